/* A bare Cortex-M4. It reports through semihosting, and its SysTick timer counts instructions. */
#include <stdint.h>

#include "rows.h"

extern unsigned char data_in_flash[], data_start[], data_end[], bss_end[], stack_top[];
#define STACK_BOTTOM bss_end
#define STACK_TOP stack_top
#define REGISTER(address) (*(volatile uint32_t *)(address))
#define TICKS 0xffffffu

static void ask_host(int request, const void *argument)
{
    __asm__ volatile("mov r0, %0\nmov r1, %1\nbkpt 0xab"
        : : "r"(request), "r"(argument) : "r0", "r1", "memory");
}

static void put(char character)
{
    ask_host(3, &character);
}

static uint32_t started;

static void start_clock(void)
{
    started = REGISTER(0xe000e018);
}

/* An instruction takes 64 ns of the simulation, and a tick of the 25 MHz clock 40 ns. */
static unsigned long read_clock(void)
{
    return ((started - REGISTER(0xe000e018)) & TICKS) * 40 / 64;
}

#include "replay.h"

void reset(void)
{
    volatile unsigned char *byte;
    for (byte = data_start; byte < bss_end; byte++) {
        *byte = byte < data_end ? data_in_flash[byte - data_start] : 0;
    }
    REGISTER(0xe000ed88) |= 0xfu << 20; /* Switches the floating-point unit on. */
    REGISTER(0xe000e014) = TICKS;
    REGISTER(0xe000e010) = 5;
    __asm__ volatile("dsb\nisb" : : : "memory");
    replay();
    ask_host(0x18, (const void *)0x20026); /* Ends the simulation. */
}
