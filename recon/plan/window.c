#include "recon/plan/window.h"

#include "io/file/codes.h"
#include "sysmat/base/hash.h"
#include "sysmat/base/tuning.h"

#include <stdlib.h>

enum { MOST_SAMPLES = 1 << 17 };
/* The share of the samples that is left out at each end; the share of what remains of the range
 * that is then added at each end; and the share of clipped values that draws a warning. */
#define OUTLIERS 0.0005
#define MARGIN 0.05
#define MUCH_CLIPPING 0.005

/* Each sample lies anywhere in its stretch, as even steps could stay in a few columns. */
int64_t sm_sample_values(const sm_array *array, int64_t most, float *samples) {
    const int64_t count = sm_array_count(array), stretch = sm_divide_up(count, most);
    int64_t used = 0;
    for (int64_t start = 0; start < count; start += stretch) {
        uint64_t length = (uint64_t)SM_MIN(stretch, count - start);
        float value =
            array->values[start + (int64_t)(sm_fingerprint(1, &start, sizeof start) % length)];
        if (isfinite(value))
            samples[used++] = value;
    }
    return used;
}

static int ascending(const void *a, const void *b) {
    return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

/* The double nearest to units * 10^exponent, which prints in few digits. */
static double decimal(double units, double exponent) {
    return exponent < 0 ? units / pow(10, -exponent) : units * pow(10, exponent);
}

void sm_window_of_samples(float *samples, int64_t count, double *window) {
    window[0] = 0;
    window[1] = 1;
    if (count == 0)
        return;
    qsort(samples, (size_t)count, sizeof *samples, ascending);
    int64_t cut = (int64_t)(OUTLIERS * (double)count);
    /* In an image that is flat but for a few voxels, those are the object. */
    if (samples[cut] == samples[count - 1 - cut])
        cut = 0;
    double low = samples[cut], high = samples[count - 1 - cut];
    if (low == high) {
        window[0] = low;
        window[1] = low + fmax(fabs(low), 1);
        return;
    }
    double margin = MARGIN * (high - low), exponent = floor(log10(high - low)) - 2;
    low = low >= 0 ? fmax(low - margin, 0) : low - margin;
    window[0] = decimal(floor(decimal(low, -exponent)), exponent);
    window[1] = decimal(ceil(decimal(high + margin, -exponent)), exponent);
}

int64_t sm_count_clipped(sm_context *context, const sm_array *array, const double *window) {
    const int64_t count = sm_array_count(array);
    const double low = window[0], high = window[1];
    int64_t inside = 0;
#pragma omp parallel for reduction(+ : inside)                                                     \
    num_threads(sm_threads(context)) if (count > SM_PARALLEL_LENGTH)
    for (int64_t i = 0; i < count; i++)
        inside += (array->values[i] >= low) & (array->values[i] <= high);
    return count - inside;
}

void sm_tell_of_window(sm_context *context, const sm_array *image, double share, bool is_given) {
    sm_codes coding = sm_codes_of(image, 1);
    sm_note(context,
            "uint%d: --window %s:%s is stored as 0 to %d; %.2g%% of the values are clipped",
            image->code_bits, sm_number_label(coding.low).text, sm_number_label(coding.high).text,
            coding.greatest, 100 * share);
    if (!is_given && share > MUCH_CLIPPING)
        sm_warn(context,
                "the window that was found leaves out %.2g%% of the values; give a wider --window",
                100 * share);
}

bool sm_settle_window(sm_context *context, sm_array *image, bool is_given) {
    if (image->code_bits == 0 || !sm_ok(context))
        return sm_ok(context);
    if (!sm_has_window(image)) {
        sm_pool scratch = {0};
        float *samples = sm_new(context, &scratch, MOST_SAMPLES, float);
        if (!samples)
            return false;
        sm_window_of_samples(samples, sm_sample_values(image, MOST_SAMPLES, samples),
                             image->window);
        sm_pool_free(&scratch);
    }
    double clipped = (double)sm_count_clipped(context, image, image->window);
    sm_tell_of_window(context, image, clipped / (double)sm_array_count(image), is_given);
    return true;
}
