// Stands in for the Arduino core and ArduinoBLE on the host, with the real signatures of what the sketch calls.
#pragma once

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <string>

using String = std::string;

inline unsigned long nowUs;
inline unsigned long micros() { return nowUs; }
inline void delay(unsigned long) { exit(1); }  // The sketch waits only once it has given up.

inline struct {
  void begin(unsigned long) {}
  void println(const char *line) { fprintf(stderr, "%s\n", line); }
} Serial;

enum BLEProperty { BLENotify = 0x10 };

struct BLECharacteristic {
  BLECharacteristic(const char *uuid, uint16_t, int valueSize, bool = false) : uuid(uuid), valueSize(valueSize) {}
  bool subscribed() { return true; }
  // Each notification is a line of hex, cut to the characteristic's size, and keeps the radio for 5 ms.
  int writeValue(const uint8_t value[], int length, bool = true) {
    for (int i = 0; i < length && i < valueSize; i++) printf("%02x", value[i]);
    puts("");
    nowUs += 5000;
    return 1;
  }
  const char *uuid;
  int valueSize;
};

struct BLEService {
  BLEService(const char *uuid) : uuid(uuid) {}
  void addCharacteristic(BLECharacteristic &characteristic) { notifies = characteristic.uuid; }
  const char *uuid, *notifies = "";
};

inline struct {
  int begin() { return 1; }
  void poll() { nowUs += 200; }
  String address() const { return "c0:ff:ee:00:1a:2b"; }
  void setLocalName(const char *localName) { name = localName; }
  void setDeviceName(const char *) {}
  void setAdvertisedService(const BLEService &service) { advertised = service.uuid; }
  void addService(BLEService &service) { notifies = service.notifies; }
  void setConnectionInterval(uint16_t, uint16_t) {}
  int advertise() { return printf("%s %s %s\n", name, advertised, notifies); }
  const char *name = "", *advertised = "", *notifies = "";
} BLE;

void setup();
void loop();

int main() {
  for (setup();;) loop();
}
