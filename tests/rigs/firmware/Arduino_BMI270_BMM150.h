// Stands in for the IMU's library. It feels rows of six doubles from standard input, in g and deg/s, at 100 Hz.
#pragma once

#include "ArduinoBLE.h"

inline struct {
  int begin() { return 1; }
  float accelerationSampleRate() { return 99.84f; }
  int accelerationAvailable() {
    bool fresh = false;
    // As in the real sensor, a sample that is not fetched in time is overwritten.
    for (; dueUs <= micros(); dueUs += 10000) {
      if (fread(row, sizeof row, 1, stdin) != 1) exit(0);
      fresh = true;
    }
    return fresh;
  }
  int readAcceleration(float &x, float &y, float &z) { return x = row[0], y = row[1], z = row[2], 1; }
  int readGyroscope(float &x, float &y, float &z) { return x = row[3], y = row[4], z = row[5], 1; }
  double row[6];
  unsigned long dueUs = 0;
} IMU;
