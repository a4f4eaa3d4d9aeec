/* uno FIRMWARE.elf: an Uno in simavr with an MPU-6050 on its I2C bus. Its UART goes to standard output.
 *
 * Standard input holds what the sensor feels, as rows of six doubles in g and deg/s. The sensor converts them at the
 * rate and range that the sketch sets. With no rows, there is no sensor. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include <simavr/avr_twi.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { ADDRESS = 0x68, CLOCK_HZ = 16000000 };
enum { SMPLRT_DIV = 0x19, CONFIG, GYRO_CONFIG, ACCEL_CONFIG };
enum { INT_ENABLE = 0x38, INT_STATUS = 0x3A, ACCEL_OUT, GYRO_OUT = 0x43, PWR_MGMT_1 = 0x6B, ASLEEP = 0x40 };

static uint8_t registers[256] = {[PWR_MGMT_1] = ASLEEP};
static uint8_t pointer, selected, pointer_is_set;
static avr_irq_t *to_master;
static avr_cycle_count_t end_cycle = CLOCK_HZ / 10;

static void put(int address, double value) {
  int count = (int)fmax(-32768, fmin(32767, round(value)));
  registers[address] = (uint8_t)(count >> 8);
  registers[address + 1] = (uint8_t)count;
}

static avr_cycle_count_t convert(avr_t *avr, avr_cycle_count_t when, void *unused) {
  if (registers[PWR_MGMT_1] & ASLEEP) return when + CLOCK_HZ / 100;
  double row[6];
  if (fread(row, sizeof row, 1, stdin) != 1) return 0;
  const double per_deg_s[] = {131, 65.5, 32.8, 16.4};
  for (int axis = 0; axis < 3; axis++) {
    put(ACCEL_OUT + 2 * axis, row[axis] * (16384 >> (registers[ACCEL_CONFIG] >> 3 & 3)));
    put(GYRO_OUT + 2 * axis, row[3 + axis] * per_deg_s[registers[GYRO_CONFIG] >> 3 & 3]);
  }
  registers[INT_STATUS] |= registers[INT_ENABLE] & 1;
  end_cycle = when + CLOCK_HZ / 10;
  int base_hz = registers[CONFIG] & 7 ? 1000 : 8000;
  return when + (avr_cycle_count_t)CLOCK_HZ / base_hz * (1 + registers[SMPLRT_DIV]);
}

static void on_i2c(avr_irq_t *irq, uint32_t value, void *unused) {
  avr_twi_msg_irq_t message = {.u.v = value};
  uint8_t kind = message.u.twi.msg;
  if (kind & TWI_COND_STOP) selected = 0;
  if (kind & TWI_COND_START) {
    selected = message.u.twi.addr >> 1 == ADDRESS ? message.u.twi.addr : 0;
    pointer_is_set = 0;
  }
  if (!selected) return;
  if (kind & (TWI_COND_START | TWI_COND_WRITE)) avr_raise_irq(to_master, avr_twi_irq_msg(TWI_COND_ACK, selected, 1));
  if (kind & TWI_COND_WRITE) {
    if (pointer_is_set++) registers[pointer++] = message.u.twi.data;
    else pointer = message.u.twi.data;
  }
  if (kind & TWI_COND_READ) {
    avr_raise_irq(to_master, avr_twi_irq_msg(TWI_COND_READ, selected, registers[pointer]));
    if (pointer++ == INT_STATUS) registers[INT_STATUS] = 0;
  }
}

static void on_uart(avr_irq_t *irq, uint32_t value, void *unused) { putchar((int)value); }

static void keep_quiet(avr_t *avr, const int level, const char *format, va_list arguments) {}

int main(int argc, char **argv) {
  static elf_firmware_t firmware;
  avr_global_logger_set(keep_quiet);
  if (argc != 2 || elf_read_firmware(argv[1], &firmware) != 0) return 1;
  avr_t *avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  firmware.frequency = CLOCK_HZ;
  avr_load_firmware(avr, &firmware);

  uint32_t no_flags = 0; /* Or simavr would print the UART's lines itself, and sleep while it is polled. */
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_uart, NULL);

  if (ungetc(getchar(), stdin) != EOF) {
    to_master = avr_io_getirq(avr, AVR_IOCTL_TWI_GETIRQ(0), TWI_IRQ_INPUT);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_TWI_GETIRQ(0), TWI_IRQ_OUTPUT), on_i2c, NULL);
    avr_cycle_timer_register(avr, CLOCK_HZ / 100, convert, NULL);
  }
  while (avr->cycle < end_cycle) {
    int state = avr_run(avr);
    if (state == cpu_Done || state == cpu_Crashed) return 1;
  }
  return 0;
}
