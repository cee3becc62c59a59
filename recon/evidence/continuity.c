#include "recon/evidence/continuity.h"

#include "recon/evidence/statistics.h"

#include <math.h>
#include <string.h>

enum { AROUND = 15, MOST_VALUES = 2048 };
/* A jump has so many times the change of the steps around it, and changes the view by at least this
 * share of the contrast. */
#define TIMES_USUAL 3.5
#define LEAST_CHANGE 0.03

/* The mean size of the change about its own mean, so that neither a few bad pixels nor a change of
 * the beam alone count. */
static float change_before(const sm_array *frames, int64_t view) {
    const int64_t area = frames->shape[1] * frames->shape[2], step = (area / MOST_VALUES) | 1;
    const float *values = frames->values + view * area;
    double count = 0, sum = 0, sizes = 0;
    for (int64_t i = 0; i < area; i += step) {
        if (isfinite(values[i] - values[i - area])) {
            count++;
            sum += values[i] - values[i - area];
        }
    }
    for (int64_t i = 0; i < area; i += step)
        if (isfinite(values[i] - values[i - area]))
            sizes += fabs(values[i] - values[i - area] - sum / count);
    return count > 0 ? (float)(sizes / count) : NAN;
}

static double median_around(const float *values, int64_t count, int64_t at) {
    float window[AROUND];
    int64_t first = SM_MIN(SM_MAX(at - AROUND / 2, 0), count - AROUND);
    return sm_median(memcpy(window, values + first, sizeof window), AROUND);
}

int64_t sm_find_jump(sm_context *context, const sm_array *frames, const double *angles,
                     double contrast) {
    const int64_t steps = frames->shape[0] - 1;
    if (steps < 2 * (int64_t)AROUND)
        return -1;
    sm_pool scratch = {0};
    float *changes = sm_new(context, &scratch, steps, float);
    float *turns = sm_new(context, &scratch, steps, float);
    if (!turns) {
        sm_pool_free(&scratch);
        return -1;
    }
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t i = 0; i < steps; i++) {
        changes[i] = change_before(frames, i + 1);
        turns[i] = (float)fabs(remainder(angles[i + 1] - angles[i], 360));
    }
    int64_t found = -1;
    for (int64_t i = 0; i < steps && found < 0; i++)
        if (changes[i] > LEAST_CHANGE * contrast &&
            changes[i] > TIMES_USUAL * median_around(changes, steps, i) &&
            turns[i] < 1.5 * median_around(turns, steps, i))
            found = i + 1;
    sm_pool_free(&scratch);
    return found;
}
