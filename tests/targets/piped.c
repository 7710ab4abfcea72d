/* Runs an exported controller for another process: each request and each answer is a row of doubles.
 * A request is [what, y, r, u, d], where what is 0 for a step, 1 for applied and 2 for a start.
 * It has one d, which is used if the controller takes a disturbance. */
#include <stdio.h>
#include <string.h>

#include "law.c"

static ddc_controller c;

int main(void)
{
    double request[2 + 2 * DDC_OUTPUTS + DDC_INPUTS], answer[DDC_INPUTS + 5] = {0};
    ddc_real values[2 * DDC_OUTPUTS + DDC_INPUTS + 1], *y = values, *r = y + DDC_OUTPUTS;
    ddc_real *u = r + DDC_OUTPUTS;
    int i;
    /* Whatever a reset leaves alone must not be read. */
    memset(&c, 0xff, sizeof c);
    ddc_reset(&c);
    while (fread(request, sizeof request, 1, stdin)) {
        for (i = 0; i <= 2 * DDC_OUTPUTS + DDC_INPUTS; i++) values[i] = (ddc_real)request[1 + i];
#ifdef DDC_DISTURBANCES
        if (request[0] < 1) ddc_step(&c, y, r, u + DDC_INPUTS, u);
#else
        if (request[0] < 1) ddc_step(&c, y, r, u);
#endif
        else if (request[0] < 2) ddc_applied(&c, u);
        else ddc_start(&c, u, y);
        for (i = 0; i < DDC_INPUTS; i++) answer[i] = (double)u[i];
        answer[i] = ddc_status(&c);
        answer[i + 1] = (double)sizeof c;
#ifdef DDC_MAX_ITERATIONS
        answer[i + 2] = (double)c.solver_failures;
        answer[i + 3] = (double)c.iterations;
        answer[i + 4] = (double)c.softened_steps;
#endif
        fwrite(answer, sizeof answer, 1, stdout);
        fflush(stdout);
    }
    return 0;
}
