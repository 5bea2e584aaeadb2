// ripplerig's timestamper, for an Arduino Uno or any other 16 MHz ATmega328P.
//
//   pin 8 (ICP1): spikes, the discriminator's TTL, rising edge; timed by the capture hardware
//   pin 2 (INT0): the sync pulse, as 5 V logic, rising edge; timed by its interrupt
//
// It sends `<kind>,<value>,<microseconds>,<sequence>*<CRC-8>` at 1,000,000 baud. An event that
// finds the queue full still uses up its sequence number, so the computer sees just where it was lost.

#include <util/atomic.h>
#include <util/crc16.h>

// A call would make an interrupt save every register, while a sync edge may be waiting.
#define ALWAYS_INLINE inline __attribute__((always_inline))

const uint8_t SPIKE_PIN = 8;
const uint8_t SYNC_PIN = 2;
const uint32_t HEARTBEAT_US = 100000;
const uint8_t QUEUE_LENGTH = 128;
// From the sync edge to the timer's reading, less the capture's noise filter: about 2 us.
const uint16_t SYNC_LATENCY_COUNTS = 4;

struct Event {
  char kind;
  uint16_t sequence;
  uint32_t microseconds;
};

Event queue[QUEUE_LENGTH];
volatile uint8_t added = 0;
volatile uint8_t taken = 0;
volatile uint16_t nextSequence = 0;
volatile uint16_t dropped = 0;
// The time at which Timer1, which counts half microseconds, last overflowed.
volatile uint32_t overflowMicroseconds = 0;

// Interrupts must be off. An overflow may be waiting to be counted: a small count was taken
// after it, and a large one before it.
static ALWAYS_INLINE uint32_t toMicroseconds(uint16_t count) {
  uint32_t base = overflowMicroseconds;
  if ((TIFR1 & _BV(TOV1)) && count < 0x8000) base += 0x8000;
  return base + (count >> 1);
}

// Interrupts must be off.
static ALWAYS_INLINE void enqueue(char kind, uint32_t microseconds) {
  const uint16_t sequence = nextSequence++;
  if (static_cast<uint8_t>(added - taken) == QUEUE_LENGTH) {
    dropped++;
    return;
  }
  Event &event = queue[added % QUEUE_LENGTH];
  event.kind = kind;
  event.sequence = sequence;
  event.microseconds = microseconds;
  added++;
}

ISR(TIMER1_OVF_vect) { overflowMicroseconds += 0x8000; }

ISR(TIMER1_CAPT_vect) { enqueue('S', toMicroseconds(ICR1)); }

ISR(INT0_vect) { enqueue('Y', toMicroseconds(TCNT1) - SYNC_LATENCY_COUNTS / 2); }

// Sending polls the port, because its interrupt would delay the sync edge.
static uint8_t checksum;

static void send(char character) {
  checksum = _crc8_ccitt_update(checksum, character);
  loop_until_bit_is_set(UCSR0A, UDRE0);
  UDR0 = character;
}

// By subtraction, since a 32-bit division takes 40 us on this chip.
static void sendField(uint32_t value) {
  static const uint32_t POWERS[] = {1000000000, 100000000, 10000000, 1000000, 100000, 10000, 1000, 100, 10};
  send(',');
  bool started = false;
  for (const uint32_t power : POWERS) {
    char digit = '0';
    for (; value >= power; value -= power) digit++;
    started |= digit != '0';
    if (started) send(digit);
  }
  send('0' + value);
}

static void sendLine(const Event &event, uint16_t value) {
  static const char HEX_DIGITS[] = "0123456789ABCDEF";
  checksum = 0;
  send(event.kind);
  sendField(value);
  sendField(event.microseconds);
  sendField(event.sequence);
  const uint8_t sum = checksum;
  send('*');
  send(HEX_DIGITS[sum >> 4]);
  send(HEX_DIGITS[sum & 15]);
  send('\n');
}

void setup() {
  pinMode(SPIKE_PIN, INPUT);
  pinMode(SYNC_PIN, INPUT);
  noInterrupts();
  TIMSK0 = 0;  // millis() is not used, and its interrupt would delay the sync edge.
  UCSR0A |= _BV(U2X0);
  UBRR0 = 1;  // 1,000,000 baud at double speed; last, because simavr fixes the rate on this write
  UCSR0B = _BV(TXEN0);
  TCCR1A = 0;
  TCCR1B = _BV(ICNC1) | _BV(ICES1) | _BV(CS11);
  TIFR1 = _BV(ICF1) | _BV(TOV1);
  TIMSK1 = _BV(ICIE1) | _BV(TOIE1);
  EICRA = _BV(ISC01) | _BV(ISC00);
  EIFR = _BV(INTF0);
  EIMSK = _BV(INT0);
  interrupts();
}

void loop() {
  static uint32_t lastHeartbeat = 0;
  static uint16_t reportedDropped = 0;
  if (added != taken) {
    // The barrier keeps the compiler from reading the slot before the check.
    __asm__ volatile("" ::: "memory");
    const Event &event = queue[taken % QUEUE_LENGTH];
    sendLine(event, event.kind == 'S' ? 1 : event.kind == 'O' ? reportedDropped : 0);
    taken++;
    return;
  }
  // Short, separate stretches with interrupts off keep the sync edge's wait short.
  uint32_t now;
  uint16_t droppedNow;
  ATOMIC_BLOCK(ATOMIC_FORCEON) { now = toMicroseconds(TCNT1); }
  ATOMIC_BLOCK(ATOMIC_FORCEON) { droppedNow = dropped; }
  const bool hasDropped = droppedNow != reportedDropped;
  if (hasDropped || now - lastHeartbeat >= HEARTBEAT_US) {
    lastHeartbeat = now;
    reportedDropped = droppedNow;
    ATOMIC_BLOCK(ATOMIC_FORCEON) { enqueue(hasDropped ? 'O' : 'H', now); }
  }
}
