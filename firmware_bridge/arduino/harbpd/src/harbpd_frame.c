#include "harbpd_frame.h"

#include <string.h>

enum { VERSION = 1, HEADER_SIZE = 32, MAX_SAMPLES = 255 };
enum { AT_SEQUENCE = 6, AT_TIME = 8, AT_SPAN = 16, AT_RATE = 20, AT_ACC_SCALE = 24, AT_GYRO_SCALE = 28 };

static void put16(uint8_t *at, uint16_t value) {
  at[0] = (uint8_t)value;
  at[1] = (uint8_t)(value >> 8);
}

static void put32(uint8_t *at, uint32_t value) {
  put16(at, (uint16_t)value);
  put16(at + 2, (uint16_t)(value >> 16));
}

static void put_float(uint8_t *at, float value) {
  uint32_t bits;
  memcpy(&bits, &value, sizeof bits);
  put32(at, bits);
}

/* zlib's CRC-32, a bit at a time: a table would take half of an Uno's RAM. */
static uint32_t checksum(const uint8_t *data, size_t size) {
  uint32_t crc = UINT32_MAX;
  while (size--) {
    crc ^= *data++;
    for (uint8_t bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >> 1) ^ UINT32_C(0xEDB88320) : crc >> 1;
  }
  return ~crc;
}

static uint8_t *samples_end(const harbpd_encoder *encoder) {
  return encoder->buffer + HEADER_SIZE + (size_t)2 * encoder->config.channels * encoder->count;
}

bool harbpd_begin(harbpd_encoder *encoder, const harbpd_config *config, uint8_t *buffer, size_t size) {
  if (config->channels != 3 && config->channels != 6) return false;
  if (!(config->rate_hz >= 1 && config->rate_hz <= 10000) || !config->send) return false;
  if (size < HARBPD_FRAME_SIZE(config->channels, 1)) return false;

  size_t capacity = (size - HARBPD_FRAME_SIZE(0, 0)) / (2u * config->channels);
  memset(encoder, 0, sizeof *encoder);
  encoder->config = *config;
  encoder->buffer = buffer;
  encoder->capacity = (uint8_t)(capacity < MAX_SAMPLES ? capacity : MAX_SAMPLES);
  encoder->gap_us = (uint32_t)(1.5e6f / config->rate_hz);

  buffer[0] = 0xA5;
  buffer[1] = 0x5A;
  buffer[2] = VERSION;
  buffer[3] = config->channels;
  put_float(buffer + AT_RATE, config->rate_hz);
  put_float(buffer + AT_ACC_SCALE, config->acc_scale);
  put_float(buffer + AT_GYRO_SCALE, config->gyro_scale);
  return true;
}

void harbpd_add(harbpd_encoder *encoder, uint32_t time_us, const int16_t *counts) {
  /* The receiver spreads a frame's samples evenly, so a missed sample must fall between two frames. */
  if (time_us - encoder->last_us > encoder->gap_us) harbpd_flush(encoder);
  if (time_us < encoder->last_us) encoder->wraps++;
  encoder->last_us = time_us;

  if (encoder->count == 0) {
    encoder->first_us = time_us;
    put32(encoder->buffer + AT_TIME, time_us);
    put32(encoder->buffer + AT_TIME + 4, encoder->wraps);
  }
  uint8_t *at = samples_end(encoder);
  for (uint8_t channel = 0; channel < encoder->config.channels; channel++) {
    put16(at + 2 * channel, (uint16_t)counts[channel]);
  }
  if (++encoder->count == encoder->capacity) harbpd_flush(encoder);
}

void harbpd_flush(harbpd_encoder *encoder) {
  if (encoder->count == 0) return;
  uint8_t *frame = encoder->buffer;
  size_t size = (size_t)(samples_end(encoder) - frame);
  frame[4] = encoder->count;
  frame[5] = (uint8_t)~encoder->count;
  put16(frame + AT_SEQUENCE, encoder->sequence++);
  put32(frame + AT_SPAN, encoder->last_us - encoder->first_us);
  put32(frame + size, checksum(frame, size));
  encoder->count = 0;
  encoder->config.send(frame, size + 4);
}
