// Streams an MPU-6050 at 50 Hz over USB serial. Read it with: harbpd-live --source serial --model waist
//
// Wiring of a GY-521 module on an Uno: VCC to 5V, GND to GND, SDA to A4, SCL to A5, AD0 open.

#include <Wire.h>
#include <harbpd_frame.h>

const uint8_t MPU_ADDRESS = 0x68;
const uint8_t SMPLRT_DIV = 0x19, CONFIG = 0x1A, GYRO_CONFIG = 0x1B, ACCEL_CONFIG = 0x1C;
const uint8_t INT_ENABLE = 0x38, INT_STATUS = 0x3A, ACCEL_XOUT_H = 0x3B, PWR_MGMT_1 = 0x6B;
const uint8_t DATA_READY = 0x01;

const uint8_t RATE_HZ = 50;
const unsigned long SILENCE_MS = 1000;

uint8_t frame[HARBPD_FRAME_SIZE(6, 10)];
harbpd_encoder encoder;
unsigned long lastSampleMs;

void sendFrame(const uint8_t *bytes, size_t size) { Serial.write(bytes, size); }

bool writeRegister(uint8_t address, uint8_t value) {
  Wire.beginTransmission(MPU_ADDRESS);
  Wire.write(address);
  Wire.write(value);
  return Wire.endTransmission() == 0;
}

bool readRegisters(uint8_t address, uint8_t *values, uint8_t count) {
  Wire.beginTransmission(MPU_ADDRESS);
  Wire.write(address);
  if (Wire.endTransmission(false) != 0 || Wire.requestFrom(MPU_ADDRESS, count) != count) return false;
  while (count--) *values++ = Wire.read();
  return true;
}

bool configureSensor() {
  return writeRegister(PWR_MGMT_1, 0x01)    // Wake, on the gyroscope's clock.
      && writeRegister(CONFIG, 0x04)        // A low-pass at 20 Hz, against aliasing.
      && writeRegister(SMPLRT_DIV, 1000 / RATE_HZ - 1)
      && writeRegister(GYRO_CONFIG, 0x18)   // 2000 deg/s: 16.4 counts each.
      && writeRegister(ACCEL_CONFIG, 0x10)  // 8 g: 4096 counts each.
      && writeRegister(INT_ENABLE, DATA_READY);
}

void startSensor() {
  // harbpd shows this line in the device's status.
  if (!configureSensor()) Serial.println(F("No MPU-6050 answers. Check SDA, SCL and power."));
  lastSampleMs = millis();
}

void setup() {
  Serial.begin(115200);
  Wire.begin();
  Wire.setWireTimeout(25000, true);  // Or a loose wire would hang the board.
  const harbpd_config config = {6, RATE_HZ, HARBPD_GRAVITY / 4096, HARBPD_RAD_PER_DEG / 16.4f, sendFrame};
  harbpd_begin(&encoder, &config, frame, sizeof frame);
  startSensor();
}

void loop() {
  // A sensor that lost power for a moment comes back asleep.
  if (millis() - lastSampleMs > SILENCE_MS) startSensor();

  uint8_t status, raw[14];
  if (!readRegisters(INT_STATUS, &status, 1) || !(status & DATA_READY)) return;
  const uint32_t takenUs = micros();
  if (!readRegisters(ACCEL_XOUT_H, raw, sizeof raw)) return;

  int16_t counts[6];
  for (uint8_t channel = 0; channel < 6; channel++) {
    const uint8_t *at = raw + 2 * channel + (channel < 3 ? 0 : 2);  // The temperature lies between the two sensors.
    counts[channel] = (int16_t)((uint16_t)at[0] << 8 | at[1]);
  }
  harbpd_add(&encoder, takenUs, counts);
  lastSampleMs = millis();
}
