#include "recon/prepare/overhang.h"

#include <math.h>

/* `end` is the last measured bin, `distance` bins from the axis, and `step` leads outwards. */
static void continue_line(float *end, int64_t step, int64_t count, double distance,
                          double attenuation) {
    const double value = *end, farthest = distance + (double)count + 1;
    const double thinning = fmax(4 * attenuation * attenuation,
                                 value * value / (farthest * farthest - distance * distance));
    for (int64_t i = 1; i <= count; i++) {
        double t = distance + (double)i;
        double square = value * value - thinning * (t * t - distance * distance);
        end[i * step] = square > 0 ? (float)copysign(sqrt(square), value) : 0;
    }
}

void sm_continue_as_disc(sm_context *context, sm_array *frames, int64_t before, int64_t after,
                         double center, double attenuation) {
    const int64_t bins = frames->shape[2], last = bins - after - 1;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t line = 0; line < frames->shape[0] * frames->shape[1]; line++) {
        float *values = frames->values + line * bins;
        continue_line(values + before, -1, before, fmax(center - (double)before, 0), attenuation);
        continue_line(values + last, 1, after, fmax((double)last - center, 0), attenuation);
    }
}
