/* An ATmega328P at 16 MHz under simavr: uno FIRMWARE.elf SECONDS...
 *
 * Its serial line is standard input and output. A simulated load draws 1 A through the shunt at A0 for each of the
 * given durations, with a rest before each. It runs until standard input ends.
 */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <avr_adc.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

#define HERTZ 16000000
#define SUPPLY_MV 5000
#define LOADED_MV 1000
#define REST_S 3
#define OUT_OF_STEP_S 0.5 /* So that the load never switches just as the sketch measures. */
#define CYCLES_A_TURN (HERTZ / 1000)

static void transmit(struct avr_irq_t *irq, uint32_t byte, void *context) {
    putchar(byte);
    fflush(stdout);
}

static uint32_t shunt_mv(double now_s, char **durations) {
    for (; *durations && now_s >= REST_S; durations++) {
        now_s -= REST_S + atof(*durations);
        if (now_s < 0) return LOADED_MV;
    }
    return 0;
}

int main(int count, char **arguments) {
    elf_firmware_t firmware = {0};
    /* simavr's own messages go to standard output, and must not reach the line. */
    int line = dup(STDOUT_FILENO);
    dup2(STDERR_FILENO, STDOUT_FILENO);
    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    if (count < 2 || !avr || elf_read_firmware(arguments[1], &firmware)) return 2;
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    fflush(stdout);
    dup2(line, STDOUT_FILENO);
    avr->frequency = HERTZ;
    avr->vcc = avr->avcc = avr->aref = SUPPLY_MV;

    uint32_t no_echo_or_sleep = 0;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_echo_or_sleep);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), transmit, NULL);
    avr_irq_t *receiver = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT);
    avr_irq_t *a0 = avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0);
    fcntl(STDIN_FILENO, F_SETFL, O_NONBLOCK);

    for (;;) {
        unsigned char byte;
        ssize_t got = read(STDIN_FILENO, &byte, 1);
        if (got == 0) return 0;
        if (got == 1) avr_raise_irq(receiver, byte);
        avr_raise_irq(a0, shunt_mv((double)avr->cycle / HERTZ + OUT_OF_STEP_S, arguments + 2));
        for (avr_cycle_count_t end = avr->cycle + CYCLES_A_TURN; avr->cycle < end;) {
            int state = avr_run(avr);
            if (state == cpu_Done || state == cpu_Crashed) return 1;
        }
    }
}
