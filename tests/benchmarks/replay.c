/* Reads rows [y, u], and answers each with the seconds that a step took and with its move. */
#include <stdio.h>
#include <string.h>
#include <time.h>

#ifdef OURS
#include "law.c"
#define CHANNELS DDC_INPUTS

static ddc_controller c;
static void begin(void) { ddc_reset(&c); }
static void step(const double *y, double *u) { ddc_step(&c, y, NULL, u); }
static void applied(const double *u) { ddc_applied(&c, u); }

#else
#include "osqp.h"
#include "problem.h"
#include "workspace.h"

static double history[KNOWN], *const last_u = history + KNOWN - CHANNELS;
static void begin(void) {}
static void applied(const double *u) { memcpy(last_u, u, CHANNELS * sizeof *u); }

static double from_history(int row)
{
    double sum = 0;
    for (int j = 0; j < KNOWN; j++) sum += by_history[row * KNOWN + j] * history[j];
    return sum;
}

static void step(const double *y, double *u)
{
    for (int i = 0; i < PLANNED; i++) gradient[i] = from_history(i);
    for (int i = 0; i < PREDICTED; i++) {
        double unforced = from_history(PLANNED + i);
        lower[ROWS - PREDICTED + i] = -y_bound[i] - unforced;
        upper[ROWS - PREDICTED + i] = y_bound[i] - unforced;
    }
    for (int i = 0; i < CHANNELS && RATE > 0; i++) {
        lower[i] = last_u[i] - RATE > -BOUND ? last_u[i] - RATE : -BOUND;
        upper[i] = last_u[i] + RATE < BOUND ? last_u[i] + RATE : BOUND;
    }
    if (PREDICTED || RATE > 0) osqp_update_data_vec(&solver, gradient, lower, upper);
    else osqp_update_data_vec(&solver, gradient, NULL, NULL);
    osqp_solve(&solver);
    memcpy(u, solver.solution->x, CHANNELS * sizeof *u);
    memmove(history, history + 2 * CHANNELS, (KNOWN - 2 * CHANNELS) * sizeof *u);
    memcpy(last_u - CHANNELS, y, CHANNELS * sizeof *y);
}
#endif

int main(void)
{
    double row[2 * CHANNELS], answer[1 + CHANNELS];
    struct timespec before, after;
    begin();
    while (fread(row, sizeof row, 1, stdin)) {
        clock_gettime(CLOCK_MONOTONIC, &before);
        step(row, answer + 1);
        clock_gettime(CLOCK_MONOTONIC, &after);
        applied(row + CHANNELS);
        answer[0] = after.tv_sec - before.tv_sec + 1e-9 * (after.tv_nsec - before.tv_nsec);
        fwrite(answer, sizeof answer, 1, stdout);
    }
    return 0;
}
