/* Sends measurements to bms-prog over a serial line, and resends each until the gateway has stored it.
 *
 * C99, with no allocation, no floating point and no blocking. One line is in flight at a time.
 * Call every function from the same context, not from an interrupt.
 */
#ifndef BMS_SENDER_H
#define BMS_SENDER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The longest line, with its sequence number and checksum. If you change it, do so for every file of the build. */
#ifndef BMS_LINE_BYTES
#define BMS_LINE_BYTES 192
#endif

typedef void (*bms_write_fn)(const char *bytes, size_t length, void *context);

typedef enum {
    BMS_ACCEPTED, /* The sender has a copy, and bms_poll will deliver it. */
    BMS_BUSY,     /* The last line is not acknowledged yet. Keep the measurement and try again. */
    BMS_INVALID,  /* The line would not fit, or holds a control character. */
    BMS_SHORTENED /* Accepted, but without some further field or the curve, which did not fit or was invalid. */
} bms_result;

/* A further field of a cycle, under its name in the gateway's messages. */
typedef struct {
    const char *name;
    const char *text; /* NULL for a number. */
    int32_t value;
    uint8_t decimals; /* Up to 9. The value 1856 with 3 decimals is 1.856. */
} bms_field;

/* A point of the discharge curve: the charge given out on reaching a voltage. */
typedef struct {
    int32_t voltage_mv;
    uint32_t discharged_uah;
} bms_point;

typedef struct {
    uint32_t resend_ms; /* 1000 after bms_init. Keep it above the time that one line takes to send. */

    /* The rest is private. */
    bms_write_fn write;
    void *context;
    uint32_t sequence;
    uint32_t sent_ms;
    size_t length;
    bool sent;
    bool invalid;
    uint8_t matched;
    char acknowledgement[24];
    char *lent_line;
    size_t line_bytes;
    char own_line[BMS_LINE_BYTES];
} bms_sender;

void bms_init(bms_sender *sender, bms_write_fn write, void *context);

/* Room for longer lines than BMS_LINE_BYTES. Call it straight after bms_init. The buffer must outlive the sender. */
void bms_use_buffer(bms_sender *sender, char *buffer, size_t bytes);

/* One finished cycle. 1,856 mAh is 1856000 µAh. */
bms_result bms_send_cycle(bms_sender *sender, const char *cell, uint32_t cycle, uint32_t capacity_uah);

/* A finished cycle with further fields and a curve of falling voltages. Either count may be 0. */
bms_result bms_send_whole_cycle(bms_sender *sender, const char *cell, uint32_t cycle, uint32_t capacity_uah,
                                const bms_field *fields, size_t field_count, const bms_point *curve,
                                size_t point_count);

/* One raw reading. Positive current charges. */
bms_result bms_send_reading(bms_sender *sender, const char *cell, uint32_t time_s, int32_t current_ua,
                            int32_t voltage_uv);

/* Any line that the gateway reads, without its ending: a JSON object, a CSV header or a CSV row. */
bms_result bms_send_line(bms_sender *sender, const char *text);

/* Give it every byte that arrives on the port. */
void bms_receive(bms_sender *sender, char byte);

/* Call it often, with a millisecond clock, which may wrap. It is the only function that writes. */
void bms_poll(bms_sender *sender, uint32_t now_ms);

/* True until the gateway has stored the last line. */
bool bms_busy(const bms_sender *sender);

#ifdef __cplusplus
}
#endif

#endif
