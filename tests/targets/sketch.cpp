// A sketch on the host. Its serial port is the standard input and output, and its clock and pins
// are in the file that the argument names, where the test reads and sets them.
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { LOW, OUTPUT, INPUT_PULLUP };
const int A0 = 14, A1 = 15;
static volatile struct Shared { uint32_t pins[20], clock, idle_loops; } *shared;

#define constrain(x, low, high) ((x) < (low) ? (low) : (x) > (high) ? (high) : (x))
unsigned long millis() { return shared->clock; }
void pinMode(int, int) {}
int digitalRead(int pin) { return shared->pins[pin]; }
int analogRead(int pin) { return shared->pins[pin]; }
void analogWrite(int pin, int value) { shared->pins[pin] = value; }

struct {
  void begin(long) {}
  bool available() {
    pollfd port = {0, POLLIN, 0};
    if (poll(&port, 1, 1) > 0) return true;
    shared->idle_loops = shared->idle_loops + 1;
    return false;
  }
  int read() {
    unsigned char next;
    if (::read(0, &next, 1) < 1) exit(0);
    return next;
  }
  void print(const char *text) {
    if (write(1, text, strlen(text)) < 0) exit(0);
  }
} Serial;

#include "sketch.ino"

int main(int, char **words) {
  int file = open(words[1], O_RDWR);
  shared = (Shared *)mmap(0, sizeof(Shared), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  for (setup();;) loop();
}
