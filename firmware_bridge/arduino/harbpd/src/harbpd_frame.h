/* Packs samples into harbpd's binary frame. C99, no heap, either byte order. docs/firmware.md gives the layout. */
#ifndef HARBPD_FRAME_H
#define HARBPD_FRAME_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define HARBPD_GRAVITY 9.80665f
#define HARBPD_RAD_PER_DEG 0.017453293f

/* The bytes that a frame of so many samples takes. */
#define HARBPD_FRAME_SIZE(channels, samples) (36u + 2u * (channels) * (samples))

typedef struct {
  uint8_t channels; /* 3: acceleration x, y, z. 6: the same, then rotation x, y, z. */
  float rate_hz;    /* The sensor's nominal rate, from 1 to 10,000. */
  float acc_scale;  /* m/s^2 per count, with gravity. */
  float gyro_scale; /* rad/s per count; unused with 3 channels. */
  void (*send)(const uint8_t *frame, size_t size); /* The frame is valid only during the call. */
} harbpd_config;

/* Private: use the functions below. */
typedef struct {
  harbpd_config config;
  uint8_t *buffer;
  uint8_t capacity, count;
  uint16_t sequence;
  uint32_t gap_us, first_us, last_us, wraps;
} harbpd_encoder;

/* Frames will hold as many samples as fit in `buffer`, and 255 at most.
 * Returns false, and the encoder must not be used, if the config is invalid or not one sample fits. */
bool harbpd_begin(harbpd_encoder *encoder, const harbpd_config *config, uint8_t *buffer, size_t size);

/* Adds one sample, taken at `time_us` on a clock that may wrap, such as micros(). Sends the frame once it is full. */
void harbpd_add(harbpd_encoder *encoder, uint32_t time_us, const int16_t *counts);

/* Sends what has been added so far, if anything. */
void harbpd_flush(harbpd_encoder *encoder);

#ifdef __cplusplus
}
#endif

#endif
