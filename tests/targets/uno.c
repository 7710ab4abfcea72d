/* An ATmega328P. It reports on the serial port, and timer 1 counts its cycles. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <stdint.h>

#include "rows.h"

extern unsigned char __heap_start[];
#define STACK_BOTTOM __heap_start
#define STACK_TOP (RAMEND + 1)

static void put(char character)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = character;
}

static void start_clock(void)
{
    TCNT1 = 0;
}

static unsigned long read_clock(void)
{
    return 64UL * TCNT1;
}

#include "replay.h"

int main(void)
{
    UCSR0B = _BV(TXEN0);
    TCCR1B = _BV(CS11) | _BV(CS10);
    replay();
    /* The simulator ends when the processor sleeps for good. */
    cli();
    sleep_mode();
    return 0;
}
