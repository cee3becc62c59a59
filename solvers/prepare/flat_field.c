#include "solvers/prepare/flat_field.h"

/* The mean of a stack of frames of `length` values, or one number repeated. */
static double *mean_frame(sm_context *context, sm_pool *pool, const sm_array *frames,
                          const sm_array *counts, int64_t length) {
    double *mean = sm_new(context, pool, length, double);
    int64_t count = frames ? sm_array_count(frames) : 0;
    if (count > 1 &&
        (count % length || frames->shape[frames->rank - 1] != counts->shape[counts->rank - 1]))
        sm_bad_input(context, "%s: frames of shape %s do not fit counts of shape %s", frames->name,
                     sm_array_label(frames).text, sm_array_label(counts).text);
    if (!sm_ok(context) || !frames)
        return mean;
    for (int64_t i = 0; i < SM_MAX(count, length); i++)
        mean[i % length] += sm_array_at(frames, i % count);
    for (int64_t i = 0, stacked = SM_MAX(count / length, 1); i < length; i++)
        mean[i] /= (double)stacked;
    return mean;
}

bool sm_flat_field(sm_context *context, sm_array *counts, const sm_array *white,
                   const sm_array *dark) {
    sm_pool scratch = {0};
    int64_t count = sm_array_count(counts);
    int64_t length = counts->rank > 1 ? count / counts->shape[0] : count;
    /* A blank scan has a value for every bin. A stack of frames that happens to have as many is
     * told from it by having three axes. */
    if (sm_array_count(white) == count && counts->rank < 3)
        length = count;
    const double *bright = mean_frame(context, &scratch, white, counts, length);
    const double *dim = mean_frame(context, &scratch, dark, counts, length);
    if (sm_ok(context)) {
#pragma omp parallel for num_threads(sm_threads(context))
        for (int64_t i = 0; i < count; i++) {
            double open = bright[i % length] - dim[i % length];
            double seen = sm_array_at(counts, i) - dim[i % length];
            double integral = open > 0 && seen > 0 ? -log(seen / open) : NAN;
            if (counts->precise)
                counts->precise[i] = integral;
            else
                counts->values[i] = (float)integral;
        }
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}
