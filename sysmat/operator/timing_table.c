#include "sysmat/operator/timing_table.h"

/* So many steps in a deviation. */
enum { STEPS = 64 };
/* A bin's share of the kernel counts from this on. */
#define LEAST_SHARE 1e-4

/* A share is the Gaussian's integral over the bin. */
bool sm_make_timing_table(sm_context *context, sm_pool *pool, const sm_matrix *matrix,
                          int64_t pitch, sm_timing_table *out) {
    int times = matrix->shape.times;
    double sigma = matrix->factors.time_sigma, width = matrix->factors.time_width,
           reach = times * width / 2 + 6 * sigma;
    out->step = fmax(sigma / STEPS, reach / 8192);
    out->steps = 2 * (int)ceil(reach / out->step);
    out->shares = sm_new(context, pool, (out->steps + 2) * pitch, float);
    out->bands = sm_new(context, pool, out->steps + 1, sm_time_band);
    if (!sm_ok(context))
        return false;
    for (int i = 1; i < out->steps; i++) {
        for (int k = 0; k < times; k++) {
            double from = (k - times / 2.0) * width - (i - out->steps / 2.0) * out->step;
            double share =
                (erf((from + width) / sigma / sqrt(2)) - erf(from / sigma / sqrt(2))) / 2;
            out->shares[i * pitch + k] = share > LEAST_SHARE ? (float)share : 0;
        }
    }
    for (int i = 0; i <= out->steps; i++) {
        const float *shares = out->shares + i * pitch;
        sm_time_band *band = &out->bands[i];
        for (int k = 0; k < times; k++)
            if (shares[k] + shares[pitch + k] > 0)
                *band = (sm_time_band){band->end ? band->first : k, k + 1};
    }
    return true;
}
