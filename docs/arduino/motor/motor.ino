// Speed control of a small DC motor on an Arduino Uno.
//
// Export the controller with real="float", and put controller.c into this folder. The Arduino IDE
// compiles that file by itself, so the sketch includes only its declarations. The constants below
// convert to the units of the log that the controller was designed from.

#define DDC_DECLARATIONS_ONLY
#include "controller.c"

const unsigned long SAMPLE_MICROSECONDS = 10000;  // The sample time that controller.c names.
const int TACHOMETER_PIN = A0, KNOB_PIN = A1, DRIVE_PIN = 9;
const float SPEED_PER_COUNT = 300.0 / 1023;  // rad/s
const float VOLTS_PER_COUNT = 12.0 / 255;

ddc_controller controller;
unsigned long last_sample;

void setup() {
  pinMode(DRIVE_PIN, OUTPUT);
  pinMode(LED_BUILTIN, OUTPUT);
  // The motor is off, so the controller takes over from 0 V.
  float volts = 0, speed = SPEED_PER_COUNT * analogRead(TACHOMETER_PIN);
  ddc_start(&controller, &volts, &speed);
  last_sample = micros();
}

void loop() {
  if (micros() - last_sample < SAMPLE_MICROSECONDS) return;
  last_sample += SAMPLE_MICROSECONDS;

  float speed = SPEED_PER_COUNT * analogRead(TACHOMETER_PIN);
  float set_point = SPEED_PER_COUNT * analogRead(KNOB_PIN);
  float volts;
  ddc_step(&controller, &speed, &set_point, &volts);

  int counts = constrain(volts / VOLTS_PER_COUNT + 0.5, 0, 255);
  analogWrite(DRIVE_PIN, counts);
  // If the drive cannot give what was asked for, the controller must know, or it would wind up.
  float given = counts * VOLTS_PER_COUNT;
  if (fabs(given - volts) > VOLTS_PER_COUNT) ddc_applied(&controller, &given);

  digitalWrite(LED_BUILTIN, ddc_status(&controller) != DDC_OK);
}
