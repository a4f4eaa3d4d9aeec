/* encode CHANNELS SAMPLES_PER_FRAME RATE: lines of "time_us count..." in, frames out. Exits with 2 if refused. */
#include <stdio.h>
#include <stdlib.h>

#include "harbpd_frame.h"

static void send(const uint8_t *frame, size_t size) { fwrite(frame, 1, size, stdout); }

int main(int argc, char **argv) {
  if (argc != 4) return 1;
  harbpd_config config = {(uint8_t)atoi(argv[1]), (float)atof(argv[3]), 0.5f, 0.25f, send};
  size_t size = HARBPD_FRAME_SIZE(config.channels, (unsigned)atoi(argv[2]));
  uint8_t *buffer = malloc(size); /* Of the exact size, so that the sanitiser sees any overrun. */
  harbpd_encoder encoder;
  bool accepted = harbpd_begin(&encoder, &config, buffer, size);
  unsigned long time_us;
  while (accepted && scanf("%lu", &time_us) == 1) {
    int16_t counts[6];
    for (int channel = 0; channel < config.channels; channel++) {
      if (scanf("%hd", &counts[channel]) != 1) return 1;
    }
    harbpd_add(&encoder, (uint32_t)time_us, counts);
  }
  if (accepted) harbpd_flush(&encoder);
  free(buffer);
  return accepted ? 0 : 2;
}
