/* A rig whose serial line is standard input and output. It sends each argument, and ends when all are stored:
 * "cycle CELL NUMBER UAH", "reading CELL SECONDS UA UV", "whole BUFFER_BYTES GROUP", or any other text as a line.
 * Exits 3 on BMS_INVALID, and 4 if a line was shortened. */
#define _POSIX_C_SOURCE 200809L
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "bms_sender.h"

static void write_port(const char *bytes, size_t length, void *port) {
    fwrite(bytes, 1, length, port);
    fflush(port);
}

static uint32_t clock_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)(now.tv_sec * 1000 + now.tv_nsec / 1000000);
}

static bms_result send_whole_cycle(bms_sender *sender, size_t buffer_bytes, const char *group) {
    static char buffer[1000];
    const bms_field fields[] = {
        {"group", group, 0, 0},
        {"charge_ah", NULL, 1901, 3},
        {"resistance_ohm", NULL, 21500000, 9},
        {"max_temperature_c", NULL, -55, 1},
        {"spec_cycles", NULL, 800, 0},
    };
    const bms_point curve[] = {{4100, 0}, {3700, 900000}, {2750, 1856000}};
    bms_use_buffer(sender, buffer + sizeof buffer - buffer_bytes, buffer_bytes);
    return bms_send_whole_cycle(sender, "A", 1, 1856000, fields, 5, curve, 3);
}

static bms_result send_argument(bms_sender *sender, const char *argument) {
    char cell[256];
    uint32_t number, capacity_uah;
    int32_t current_ua, voltage_uv;
    if (sscanf(argument, "cycle %255s %" SCNu32 " %" SCNu32, cell, &number, &capacity_uah) == 3) {
        return bms_send_cycle(sender, cell, number, capacity_uah);
    }
    if (sscanf(argument, "reading %255s %" SCNu32 " %" SCNd32 " %" SCNd32, cell, &number, &current_ua, &voltage_uv) == 4) {
        return bms_send_reading(sender, cell, number, current_ua, voltage_uv);
    }
    if (sscanf(argument, "whole %" SCNu32 " %255s", &number, cell) == 2) {
        return send_whole_cycle(sender, number, cell);
    }
    return bms_send_line(sender, argument);
}

int main(int count, char **arguments) {
    bms_sender sender;
    int status = 0;
    bms_init(&sender, write_port, stdout);
    sender.resend_ms = 30;
    /* The clock wraps during the run, as millis() does after 49 days. */
    uint32_t zero_ms = clock_ms() + 200;
    for (int next = 1; next < count || bms_busy(&sender);) {
        bms_result result = next < count ? send_argument(&sender, arguments[next]) : BMS_BUSY;
        if (result == BMS_INVALID) return 3;
        if (result == BMS_SHORTENED) status = 4;
        if (result != BMS_BUSY) next++;
        bms_poll(&sender, clock_ms() - zero_ms);
        struct pollfd input = {STDIN_FILENO, POLLIN, 0};
        char byte;
        if (poll(&input, 1, 5) > 0) {
            if (read(STDIN_FILENO, &byte, 1) != 1) return 1;
            bms_receive(&sender, byte);
        }
    }
    return status;
}
