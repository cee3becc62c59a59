#include "recon/evidence/continuity.h"

#include "recon/evidence/statistics.h"

#include <math.h>
#include <string.h>

enum { AROUND = 15, MOST_VALUES = 2048 };
/* A jump has so many times the squared change of the steps around it, and changes the view by at
 * least this share of the contrast. */
#define TIMES_USUAL 10
#define LEAST_CHANGE 0.05

/* Its variance, so that a change of the beam alone counts for nothing. */
static float change_before(const sm_array *frames, int64_t view) {
    const int64_t area = frames->shape[1] * frames->shape[2], step = (area / MOST_VALUES) | 1;
    const float *values = frames->values + view * area;
    double count = 0, sum = 0, squares = 0;
    for (int64_t i = 0; i < area; i += step) {
        double change = values[i] - values[i - area];
        if (isfinite(change)) {
            count++;
            sum += change;
            squares += change * change;
        }
    }
    return count > 0 ? (float)(squares / count - pow(sum / count, 2)) : NAN;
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
    for (int64_t i = 0; turns && i < steps; i++) {
        changes[i] = change_before(frames, i + 1);
        turns[i] = (float)fabs(remainder(angles[i + 1] - angles[i], 360));
    }
    int64_t found = -1;
    for (int64_t i = 0; turns && i < steps && found < 0; i++)
        if (changes[i] > pow(LEAST_CHANGE * contrast, 2) &&
            changes[i] > TIMES_USUAL * median_around(changes, steps, i) &&
            turns[i] < 1.5 * median_around(turns, steps, i))
            found = i + 1;
    sm_pool_free(&scratch);
    return found;
}
