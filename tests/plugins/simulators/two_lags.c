/* Two coupled lags as a co-simulation FMU of FMI 2 or 3, integrated exactly:
 *     tau[i] dy[i]/dt = -y[i] + gain (u[i] + u[1 - i] / 2) + load
 * It refuses a step once y[0] exceeds its parameter `most`, and notes each instance in the file EVENTS.
 * The gain is multiplied by `pumps`, and by -1 if `action` is 2. `trend` is 2 while y[0] falls, else 1.
 * With EULER, each call is one explicit Euler step. With INTERNAL, it takes whole steps of that size.
 * Value references are positions in `v`. In FMI 3, u and y are arrays. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { U = 0, Y = 2, GAIN = 4, MOST = 5, TIME = 6, LOAD, ACTION, TREND, PUMPS, STEPS, SIZE, OK = 0, FAILED = 3 };
static const double TAU[] = {2.0, 5.0};

static void note(const char *what) {
    FILE *file = fopen(EVENTS, "a");
    fprintf(file, "%s\n", what);
    fclose(file);
}

static void *made(void) {
    double *v = calloc(SIZE, sizeof(double));
    v[GAIN] = 1.0, v[MOST] = 1e9, v[ACTION] = v[TREND] = v[PUMPS] = 1;
    note("made");
    return v;
}

static void integrate(double *v, double h) {
    double gain = v[GAIN] * v[PUMPS] * (v[ACTION] == 2 ? -1 : 1), before = v[Y];
    for (int i = 0; i < 2; i++) {
        double share = EULER ? h / TAU[i] : -expm1(-h / TAU[i]);
        v[Y + i] += share * (gain * (v[U + i] + v[U + 1 - i] / 2) + v[LOAD] - v[Y + i]);
    }
    v[TREND] = v[Y] < before ? 2 : 1;
}

static int step(double *v, double time, double h) {
    if (fabs(time - v[TIME]) > 1e-9 || v[Y] > v[MOST]) return FAILED;
    if (!INTERNAL) integrate(v, h);
    for (; INTERNAL && (v[STEPS] + 1) * INTERNAL < time + h + 1e-9; v[STEPS]++) integrate(v, INTERNAL);
    v[TIME] = time + h;
    return OK;
}

static int copy(double *to, const double *from, size_t count) {
    while (count--) to[count] = from[count];
    return OK;
}

#if FMI == 2
const char *fmi2GetVersion() { return "2.0"; }
const char *fmi2GetTypesPlatform() { return "default"; }
void *fmi2Instantiate() { return made(); }
int fmi2SetupExperiment() { return OK; }
int fmi2EnterInitializationMode() { return OK; }
int fmi2ExitInitializationMode() { return OK; }
int fmi2Terminate() { return OK; }
void fmi2FreeInstance(void *v) { note("freed"), free(v); }
int fmi2DoStep(double *v, double time, double h, int keep) { return step(v, time, h); }
int fmi2GetReal(double *v, unsigned *at, size_t n, double *out) { return copy(out, v + *at, 1); }
int fmi2SetReal(double *v, unsigned *at, size_t n, double *in) { return copy(v + *at, in, 1); }
int fmi2GetInteger(double *v, unsigned *at, size_t n, int *out) { return *out = v[*at], OK; }
int fmi2SetInteger(double *v, unsigned *at, size_t n, int *in) { return v[*at] = *in, OK; }
#else
const char *fmi3GetVersion() { return "3.0"; }
void *fmi3InstantiateCoSimulation() { return made(); }
int fmi3EnterInitializationMode() { return OK; }
int fmi3ExitInitializationMode() { return OK; }
int fmi3Terminate() { return OK; }
void fmi3FreeInstance(void *v) { note("freed"), free(v); }
int fmi3DoStep(double *v, double time, double h) { return step(v, time, h); }
int fmi3GetFloat64(double *v, unsigned *at, size_t n, double *out, size_t values) {
    return values == (*at < GAIN ? 2 : 1) ? copy(out, v + *at, values) : FAILED;
}
int fmi3SetFloat64(double *v, unsigned *at, size_t n, double *in, size_t values) {
    return values == (*at < GAIN ? 2 : 1) ? copy(v + *at, in, values) : FAILED;
}
int fmi3GetInt64(double *v, unsigned *at, size_t n, int64_t *out) { return *out = v[*at], OK; }
int fmi3SetInt64(double *v, unsigned *at, size_t n, int64_t *in) { return v[*at] = *in, OK; }
int fmi3SetUInt8(double *v, unsigned *at, size_t n, uint8_t *in) { return v[*at] = *in, OK; }
#endif
