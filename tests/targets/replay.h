/* What both boards run. A board defines put, start_clock, read_clock and the two ends of its stack. */

#ifdef DDC_DISTURBANCES
#define WIDTH (2 * DDC_OUTPUTS + DDC_INPUTS + DDC_DISTURBANCES)
#else
#define WIDTH (2 * DDC_OUTPUTS + DDC_INPUTS)
#endif

static const ddc_real rows[][WIDTH] DDC_FLASH = ROWS;
static ddc_controller c;

static void report(char letter, const void *value, unsigned size)
{
    const unsigned char *bytes = value;
    unsigned i;
    put('<');
    put(letter);
    for (i = 0; i < 2 * size; i++) {
        int digit = i % 2 ? bytes[i / 2] & 15 : bytes[i / 2] >> 4;
        put((char)(digit < 10 ? '0' + digit : 'a' + digit - 10));
    }
    put('>');
    put('\n');
}

static void __attribute__((noinline)) step(unsigned k)
{
    ddc_real row[WIDTH], u[DDC_INPUTS];
    unsigned long work;
    unsigned i;
    for (i = 0; i < WIDTH; i++) row[i] = DDC_READ(rows[k][i]);
    start_clock();
#ifdef DDC_DISTURBANCES
    ddc_step(&c, row, row + DDC_OUTPUTS, row + WIDTH - DDC_DISTURBANCES, u);
#else
    ddc_step(&c, row, row + DDC_OUTPUTS, u);
#endif
    work = read_clock();
    ddc_applied(&c, row + 2 * DDC_OUTPUTS);
    report('u', u, sizeof u);
    report('w', &work, 4);
}

static void replay(void)
{
    volatile unsigned char here = 0, *byte;
    unsigned long stack;
    unsigned k;
    /* The stack is painted, to see afterwards how deep it has been. */
    for (byte = STACK_BOTTOM; (uintptr_t)byte < (uintptr_t)&here - 32; byte++) *byte = 0xa5;
    ddc_reset(&c);
    for (k = 0; k < sizeof rows / sizeof rows[0]; k++) step(k);
    for (byte = STACK_BOTTOM; *byte == 0xa5; byte++) continue;
    stack = (uintptr_t)STACK_TOP - (uintptr_t)byte;
    report('s', &stack, 4);
}
