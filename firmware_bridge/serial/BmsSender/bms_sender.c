#include "bms_sender.h"

#include <string.h>

#define CRC_DIGITS 8
#define ENDING_BYTES (CRC_DIGITS + 3) /* The closing brace, the star and the line end. */
#define MILLI 3
#define MICRO 6
#define MOST_DECIMALS 9

static char *line(bms_sender *sender) {
    return sender->lent_line ? sender->lent_line : sender->own_line;
}

static uint32_t checksum(const char *bytes, size_t length) {
    uint32_t crc = 0xFFFFFFFFUL;
    for (size_t i = 0; i < length; i++) {
        crc ^= (uint8_t)bytes[i];
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc >> 1) ^ ((crc & 1) ? 0xEDB88320UL : 0);
        }
    }
    return ~crc;
}

static void put_char(bms_sender *sender, char character) {
    if (sender->length < sender->line_bytes) {
        line(sender)[sender->length++] = character;
    } else {
        sender->invalid = true;
    }
}

static void put_text(bms_sender *sender, const char *text, bool in_json_string) {
    for (; *text; text++) {
        if ((uint8_t)*text < ' ' && (in_json_string || *text != '\t')) {
            sender->invalid = true;
        }
        if (in_json_string && (*text == '"' || *text == '\\')) {
            put_char(sender, '\\');
        }
        put_char(sender, *text);
    }
}

static void put_number(bms_sender *sender, uint32_t value, uint8_t base, uint8_t least_digits) {
    char digits[10];
    uint8_t count = 0;
    while (value > 0 || count < least_digits) {
        digits[count++] = "0123456789ABCDEF"[value % base];
        value /= base;
    }
    while (count > 0) {
        put_char(sender, digits[--count]);
    }
}

static void put_decimal(bms_sender *sender, uint32_t value, uint8_t decimals) {
    uint32_t one = 1;
    if (decimals > MOST_DECIMALS) {
        sender->invalid = true;
        return;
    }
    for (uint8_t place = 0; place < decimals; place++) {
        one *= 10;
    }
    put_number(sender, value / one, 10, 1);
    if (decimals > 0) {
        put_char(sender, '.');
        put_number(sender, value % one, 10, decimals);
    }
}

static void put_signed_decimal(bms_sender *sender, int32_t value, uint8_t decimals) {
    if (value < 0) {
        put_char(sender, '-');
    }
    put_decimal(sender, value < 0 ? 0 - (uint32_t)value : (uint32_t)value, decimals);
}

static void put_string(bms_sender *sender, const char *text) {
    put_char(sender, '"');
    put_text(sender, text, true);
    put_char(sender, '"');
}

static void put_key(bms_sender *sender, const char *key) {
    put_char(sender, ',');
    put_string(sender, key);
    put_char(sender, ':');
}

static void put_field(bms_sender *sender, const bms_field *field) {
    put_key(sender, field->name);
    if (field->text) {
        put_string(sender, field->text);
    } else {
        put_signed_decimal(sender, field->value, field->decimals);
    }
}

static void put_curve(bms_sender *sender, const bms_point *curve, size_t count) {
    put_key(sender, "curve_v");
    for (size_t i = 0; i < count; i++) {
        put_char(sender, i == 0 ? '[' : ',');
        put_signed_decimal(sender, curve[i].voltage_mv, MILLI);
    }
    put_char(sender, ']');
    put_key(sender, "curve_ah");
    for (size_t i = 0; i < count; i++) {
        put_char(sender, i == 0 ? '[' : ',');
        put_decimal(sender, curve[i].discharged_uah, MICRO);
    }
    put_char(sender, ']');
}

/* Takes back what was put after `start` if it would cost the whole line, and says whether it did. */
static bool take_back_if_invalid(bms_sender *sender, size_t start) {
    if (!sender->invalid && sender->length + ENDING_BYTES <= sender->line_bytes) {
        return false;
    }
    sender->length = start;
    sender->invalid = false;
    return true;
}

static void begin_line(bms_sender *sender) {
    sender->invalid = false;
    put_char(sender, '@');
    put_number(sender, sender->sequence, 10, 1);
    put_char(sender, ' ');
}

static void begin_object(bms_sender *sender, const char *cell) {
    begin_line(sender);
    put_text(sender, "{\"cell\":", false);
    put_string(sender, cell);
}

/* The gateway answers `@7 ...*1A2B3C4D` with `ACK 7 1A2B3C4D`. */
static void expect_acknowledgement(bms_sender *sender) {
    size_t sequence_and_space = strcspn(line(sender), " ");
    char *end = sender->acknowledgement;
    memcpy(end, "ACK ", 4);
    end += 4;
    memcpy(end, line(sender) + 1, sequence_and_space);
    end += sequence_and_space;
    memcpy(end, line(sender) + sender->length - 1 - CRC_DIGITS, CRC_DIGITS);
    end[CRC_DIGITS] = '\0';
    sender->matched = 0;
}

static bms_result finish_line(bms_sender *sender) {
    uint32_t crc = checksum(line(sender), sender->length);
    put_char(sender, '*');
    put_number(sender, crc, 16, CRC_DIGITS);
    put_char(sender, '\n');
    if (sender->invalid) {
        sender->length = 0;
        return BMS_INVALID;
    }
    expect_acknowledgement(sender);
    sender->sent = false;
    sender->sequence++;
    return BMS_ACCEPTED;
}

void bms_init(bms_sender *sender, bms_write_fn write, void *context) {
    memset(sender, 0, sizeof *sender);
    sender->resend_ms = 1000;
    sender->write = write;
    sender->context = context;
    sender->line_bytes = BMS_LINE_BYTES;
}

void bms_use_buffer(bms_sender *sender, char *buffer, size_t bytes) {
    if (!bms_busy(sender)) {
        sender->lent_line = buffer;
        sender->line_bytes = bytes;
    }
}

bms_result bms_send_cycle(bms_sender *sender, const char *cell, uint32_t cycle, uint32_t capacity_uah) {
    return bms_send_whole_cycle(sender, cell, cycle, capacity_uah, NULL, 0, NULL, 0);
}

bms_result bms_send_whole_cycle(bms_sender *sender, const char *cell, uint32_t cycle, uint32_t capacity_uah,
                                const bms_field *fields, size_t field_count, const bms_point *curve,
                                size_t point_count) {
    bool shortened = false;
    if (bms_busy(sender)) {
        return BMS_BUSY;
    }
    begin_object(sender, cell);
    put_key(sender, "cycle");
    put_number(sender, cycle, 10, 1);
    put_key(sender, "capacity_ah");
    put_decimal(sender, capacity_uah, MICRO);
    for (size_t i = 0; i < field_count && !sender->invalid; i++) {
        size_t start = sender->length;
        put_field(sender, &fields[i]);
        shortened |= take_back_if_invalid(sender, start);
    }
    if (point_count > 0 && !sender->invalid) {
        size_t start = sender->length;
        put_curve(sender, curve, point_count);
        shortened |= take_back_if_invalid(sender, start);
    }
    put_char(sender, '}');
    bms_result result = finish_line(sender);
    return result == BMS_ACCEPTED && shortened ? BMS_SHORTENED : result;
}

bms_result bms_send_reading(bms_sender *sender, const char *cell, uint32_t time_s, int32_t current_ua,
                            int32_t voltage_uv) {
    if (bms_busy(sender)) {
        return BMS_BUSY;
    }
    begin_object(sender, cell);
    put_key(sender, "time_s");
    put_number(sender, time_s, 10, 1);
    put_key(sender, "current_a");
    put_signed_decimal(sender, current_ua, MICRO);
    put_key(sender, "voltage_v");
    put_signed_decimal(sender, voltage_uv, MICRO);
    put_char(sender, '}');
    return finish_line(sender);
}

bms_result bms_send_line(bms_sender *sender, const char *text) {
    if (bms_busy(sender)) {
        return BMS_BUSY;
    }
    begin_line(sender);
    put_text(sender, text, false);
    return finish_line(sender);
}

void bms_receive(bms_sender *sender, char byte) {
    if (!bms_busy(sender)) {
        return;
    }
    if (byte != sender->acknowledgement[sender->matched]) {
        sender->matched = byte == sender->acknowledgement[0];
    } else if (sender->acknowledgement[++sender->matched] == '\0') {
        sender->length = 0;
    }
}

void bms_poll(bms_sender *sender, uint32_t now_ms) {
    if (!bms_busy(sender) || (sender->sent && now_ms - sender->sent_ms < sender->resend_ms)) {
        return;
    }
    /* The first line ending closes whatever boot noise or damaged line came before. */
    sender->write("\n", 1, sender->context);
    sender->write(line(sender), sender->length, sender->context);
    sender->sent = true;
    sender->sent_ms = now_ms;
}

bool bms_busy(const bms_sender *sender) {
    return sender->length > 0;
}
