// Runs the firmware under simavr, for tests only.
//
//   harness FIRMWARE.elf [ADDRESS VALUE] < edges > serial bytes
//
// Each input line is `<cycle> <S|Y> <0|1>`, in order. With ADDRESS, the 32-bit VALUE is stored
// there after start-up, which brings the wrap of the microsecond counter within reach.
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static const unsigned long long START_UP_CYCLES = 20000, DRAIN_CYCLES = 4000000;

enum { UCSR0A = 0xC0, UDRE0 = 5 };

static void on_byte(avr_irq_t *irq, uint32_t value, void *serial) {
  (void)irq;
  fputc((int)value, serial);
}

static void run_until(avr_t *avr, unsigned long long cycle) {
  while (avr->cycle < cycle) {
    const int state = avr_run(avr);
    if (state == cpu_Done || state == cpu_Crashed) exit(2);
  }
}

int main(int argc, char **argv) {
  // simavr prints on standard output, so that becomes standard error.
  FILE *serial = fdopen(dup(STDOUT_FILENO), "w");
  dup2(STDERR_FILENO, STDOUT_FILENO);
  static elf_firmware_t firmware;
  avr_t *avr = avr_make_mcu_by_name("atmega328p");
  if (!serial || !avr || argc < 2 || elf_read_firmware(argv[1], &firmware)) exit(1);
  firmware.frequency = 16000000;
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  uint32_t no_echo_or_sleep = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_echo_or_sleep);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_byte, serial);
  avr_irq_t *spike = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), 0);
  avr_irq_t *sync_pin = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('D'), 2);
  avr_raise_irq(spike, 0);
  avr_raise_irq(sync_pin, 0);

  run_until(avr, START_UP_CYCLES);
  // Unlike the chip, simavr clears "data register empty" when Arduino's start-up code resets the port.
  avr->data[UCSR0A] |= 1 << UDRE0;
  for (int byte = 0; argc == 4 && byte < 4; byte++) {
    avr->data[(strtoul(argv[2], NULL, 16) & 0xFFFF) + byte] = (uint8_t)(strtoul(argv[3], NULL, 10) >> (8 * byte));
  }
  unsigned long long cycle;
  char pin;
  unsigned level;
  while (scanf("%llu %c %u", &cycle, &pin, &level) == 3) {
    run_until(avr, cycle);
    avr_raise_irq(pin == 'S' ? spike : sync_pin, level);
  }
  run_until(avr, avr->cycle + DRAIN_CYCLES);
  return fclose(serial);
}
