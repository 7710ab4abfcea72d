// The board's side of link=serial. Edit the part between the two rules.
//
// The protocol, for any other board. The computer sends one request and waits for its answer:
//
//   >NUMBER REQUEST*CHECK                 such as  >7 get level*83E2
//   <NUMBER STATUS CLOCK WORDS*CHECK      such as  <7 ok 1500 2375*CA9F
//
// Each ends with a newline. CHECK is the CRC of all between the first character and the star, as in
// crc_after below, in four capital hexadecimal digits. Ignore a line whose check is wrong, and begin
// a new one at each ">". A request has at most 63 bytes. An answer repeats the request's NUMBER.
// CLOCK is the board's time in milliseconds. Both wrap at 2^32. Values are whole counts of the last
// decimal, so 23.75 with two decimals is 2375.
//
//   REQUEST                WORDS after the STATUS "ok"
//   hello                  The channel that the watchdog watches, or "-" if there is no watchdog.
//   about NAME             "r" or "rw", the decimals, and the lowest and highest count to write.
//   get NAME NAME ...      A count for each, or "?" for a bad reading. There may be no name.
//   set NAME COUNT EXPIRY  None.
//   keep NAME              None. The watchdog leaves this channel alone until it is set again.
//
// The STATUS "no" refuses a request. The STATUS "lost" ends the connection, and answers all but
// hello from then on. Both are followed by the reason. The connection is lost at a reset, when the
// watchdog acts, when a NUMBER is not the last one plus 1, and when CLOCK is past a set's EXPIRY.

struct Channel {
  const char *name;  // The address for the link: up to 16 letters, digits and underscores.
  uint8_t decimals;
  float (*measure)();    // For a reading. It returns NAN if the sensor has failed.
  void (*drive)(float);  // For an input of the plant, with the four fields below.
  float lowest, highest;
  float safe;  // Driven after a reset, and by the watchdog.
  bool holds;  // Whether the watchdog leaves it where it is.
};

// ------------------------------------------------------------------------------------------------

const long BAUD_RATE = 115200;
// The heartbeat comes twice a second, whatever the sample time. Allow for link.timeout as well.
const uint32_t WATCHDOG_MILLISECONDS = 3000;
const int VALVE_PIN = 9, LEVEL_PIN = A0, KNOB_PIN = A1, ENABLE_PIN = 2, LOCK_PIN = 3;

void set_up_pins() {
  pinMode(VALVE_PIN, OUTPUT);
  pinMode(ENABLE_PIN, INPUT_PULLUP);
  pinMode(LOCK_PIN, INPUT_PULLUP);
}

// None of these may wait for long, since the watchdog cannot act meanwhile.
void drive_valve(float percent) { analogWrite(VALVE_PIN, lround(percent * 255 / 100)); }
float measure_knob() { return analogRead(KNOB_PIN) * 100.0 / 1023; }
float measure_enable() { return digitalRead(ENABLE_PIN) == LOW; }

// 4 to 20 mA across 250 ohms. Under 3.6 mA, the wire is broken.
float measure_level() {
  float milliamperes = analogRead(LEVEL_PIN) * 20.0 / 1023;
  return milliamperes < 3.6 ? NAN : (milliamperes - 4) * 100 / 16;
}

// While this is true, every value but the safe one is refused.
bool is_locked() { return digitalRead(LOCK_PIN) == LOW; }

const Channel CHANNELS[] = {
  // name, decimals, measure, drive, lowest, highest, safe, holds
  {"valve", 2, NULL, drive_valve, 0, 100, 0, false},
  {"level", 2, measure_level, NULL, 0, 0, 0, false},
  {"set_point", 1, measure_knob, NULL, 0, 0, 0, false},
  {"enable", 0, measure_enable, NULL, 0, 0, 0, false},
};

// ------------------------------------------------------------------------------------------------

const Channel HEARTBEAT = {"heartbeat", 0, NULL, NULL, 0, 32767, 0, true};
const int BEAT = sizeof CHANNELS / sizeof *CHANNELS;  // The heartbeat's place is after the table.
const float MOST_COUNTS = 2e9;                        // What fits 32 bits.

int32_t counts[BEAT + 1];
bool is_watched[BEAT + 1];
uint32_t last_beat, last_number;
const char *why_lost = "it was reset";  // NULL while connected.
char request[64];
int filled = -1;  // -1 between two requests.
uint16_t answer_crc;

// CRC-16 with the polynomial 0x1021. Start with 0xFFFF.
uint16_t crc_after(uint16_t crc, const char *text) {
  for (; *text; text++) {
    crc ^= (uint16_t)(uint8_t)*text << 8;
    for (int i = 0; i < 8; i++) crc = crc & 0x8000 ? crc << 1 ^ 0x1021 : crc << 1;
  }
  return crc;
}

void say(const char *word) {
  answer_crc = crc_after(crc_after(answer_crc, " "), word);
  Serial.print(" ");
  Serial.print(word);
}

void say_count(long count) {
  char text[12];
  snprintf(text, sizeof text, "%ld", count);
  say(text);
}

void begin_answer(uint32_t number, const char *status) {
  char text[28];
  snprintf(text, sizeof text, "<%lu %s %lu", (unsigned long)number, status, millis());
  answer_crc = crc_after(0xFFFF, text + 1);
  Serial.print(text);
}

void end_answer() {
  char text[8];
  snprintf(text, sizeof text, "*%04X\n", answer_crc);
  Serial.print(text);
}

const Channel &channel(int at) { return at == BEAT ? HEARTBEAT : CHANNELS[at]; }

int place_of(const char *name) {
  for (int at = 0; name && at <= BEAT; at++) {
    if (!strcmp(name, channel(at).name)) return at;
  }
  return -1;
}

float counts_per_unit(int at) {
  float factor = 1;
  for (int i = 0; i < channel(at).decimals; i++) factor *= 10;
  return factor;
}

long count_of(int at, float value) {
  return lround(constrain(value * counts_per_unit(at), -MOST_COUNTS, MOST_COUNTS));
}

bool is_writable(int at) { return at == BEAT || channel(at).drive; }

void apply(int at, long count) {
  counts[at] = count;
  if (channel(at).drive) channel(at).drive(count / counts_per_unit(at));
}

bool watches_any() {
  for (int at = 0; at < BEAT; at++) {
    if (is_watched[at]) return true;
  }
  return false;
}

void say_value(int at) {
  if (at >= 0 && is_writable(at)) return say_count(counts[at]);
  float value = at >= 0 && channel(at).measure ? channel(at).measure() : NAN;
  if (isnan(value) || fabs(value * counts_per_unit(at)) > MOST_COUNTS) return say("?");
  say_count(count_of(at, value));
}

const char *next_word() { return strtok(NULL, " "); }

// Carries out the rest of a set, and returns NULL, or else why not.
const char *set_channel(int at) {
  const char *count_word = next_word(), *expiry_word = next_word();
  if (!expiry_word || next_word()) return "malformed";
  char *count_end, *expiry_end;
  long count = strtol(count_word, &count_end, 10);
  uint32_t expiry = strtoul(expiry_word, &expiry_end, 10);
  if (*count_end || *expiry_end) return "malformed";
  if ((int32_t)(millis() - expiry) > 0) return why_lost = "a write came too late";

  const Channel &it = channel(at);
  if (!is_writable(at)) return "read only";
  if (count < count_of(at, it.lowest) || count > count_of(at, it.highest)) return "out of bounds";
  if (at != BEAT && is_locked() && count != count_of(at, it.safe)) return "locked";
  if (at == BEAT || !watches_any()) last_beat = millis();
  is_watched[at] = !it.holds;
  apply(at, count);
  return NULL;
}

void answer(uint32_t number, const char *verb) {
  bool is_hello = !strcmp(verb, "hello"), is_get = !strcmp(verb, "get");
  bool is_about = !strcmp(verb, "about");
  if (is_hello) why_lost = NULL;
  else if (!why_lost && number != last_number + 1) why_lost = "a request was out of turn";
  last_number = number;

  const char *why_not = why_lost;
  int at = -1;
  if (!why_not && !is_hello && !is_get) {
    at = place_of(next_word());
    if (at < 0) why_not = "no such channel, only";
    else if (!strcmp(verb, "set")) why_not = set_channel(at);
    else if (!strcmp(verb, "keep")) is_watched[at] = false;
    else if (!is_about) why_not = "no such request";
  }

  begin_answer(number, why_lost ? "lost" : why_not ? "no" : "ok");
  if (why_not) {
    say(why_not);
    for (int each = 0; !why_lost && at < 0 && each <= BEAT; each++) say(channel(each).name);
  } else if (is_hello) {
    say(HEARTBEAT.name);
  } else if (is_get) {
    while (const char *name = next_word()) say_value(place_of(name));
  } else if (is_about) {
    say(is_writable(at) ? "rw" : "r");
    say_count(channel(at).decimals);
    say_count(count_of(at, channel(at).lowest));
    say_count(count_of(at, channel(at).highest));
  }
  end_answer();
}

void answer_if_intact() {
  char *star = strchr(request, '*'), check[5];
  if (!star) return;
  *star = 0;
  snprintf(check, sizeof check, "%04X", crc_after(0xFFFF, request));
  if (strcmp(check, star + 1)) return;
  const char *number = strtok(request, " "), *verb = next_word();
  if (verb) answer(strtoul(number, NULL, 10), verb);
}

void receive(char next) {
  if (next == '>') {
    filled = 0;
  } else if (filled >= 0 && (next == '\n' || next == '\r')) {
    request[filled] = 0;
    filled = -1;
    answer_if_intact();
  } else if (filled >= 0 && filled < (int)sizeof request - 1) {
    request[filled++] = next;
  } else {
    filled = -1;
  }
}

void watch_heartbeat() {
  if (!watches_any() || (uint32_t)(millis() - last_beat) < WATCHDOG_MILLISECONDS) return;
  for (int at = 0; at < BEAT; at++) {
    if (is_watched[at]) apply(at, count_of(at, channel(at).safe));
    is_watched[at] = false;
  }
  why_lost = "its watchdog set the safe values";
}

void setup() {
  set_up_pins();
  for (int at = 0; at < BEAT; at++) apply(at, count_of(at, channel(at).safe));
  Serial.begin(BAUD_RATE);
  // A computer that is waiting need not wait for its timeout.
  begin_answer(0, "lost");
  say(why_lost);
  end_answer();
}

void loop() {
  watch_heartbeat();
  if (Serial.available()) receive(Serial.read());
}
