#include "recon/evidence/statistics.h"

#include "sysmat/base/random.h"

#include <math.h>

enum { MOST_SAMPLES = 1 << 15 };
/* The median size of a normal variable of deviation 1. */
#define MEDIAN_OF_NORMAL 0.6745

static void swap(float *a, float *b) {
    float kept = *a;
    *a = *b;
    *b = kept;
}

/* Hoare's selection: partition, and go on in the part that holds the rank. */
static float select_rank(float *values, int64_t count, int64_t rank) {
    int64_t first = 0, last = count - 1;
    while (first < last) {
        uint64_t pick = sm_scramble((uint64_t)(first + last)) % (uint64_t)(last - first + 1);
        float pivot = values[first + (int64_t)pick];
        int64_t low = first, high = last;
        while (low <= high) {
            while (values[low] < pivot)
                low++;
            while (values[high] > pivot)
                high--;
            if (low <= high)
                swap(&values[low++], &values[high--]);
        }
        if (high < rank)
            first = low;
        if (rank < low)
            last = high;
    }
    return values[rank];
}

double sm_quantile(float *values, int64_t count, double share) {
    int64_t finite = 0;
    for (int64_t i = 0; values && i < count; i++)
        if (isfinite(values[i]))
            swap(&values[finite++], &values[i]);
    if (finite == 0)
        return NAN;
    return select_rank(values, finite, SM_MIN((int64_t)(share * (double)finite), finite - 1));
}

/* All of a few things, or a random one of many: a stride could keep to one bin. */
static int64_t sampled_index(int64_t sample, int64_t count) {
    if (count <= MOST_SAMPLES)
        return sample;
    return (int64_t)(sm_scramble((uint64_t)sample) % (uint64_t)count);
}

double sm_sampled_quantile(sm_context *context, const sm_array *array, double share) {
    sm_pool scratch = {0};
    int64_t count = sm_array_count(array), taken = SM_MIN(count, MOST_SAMPLES);
    float *sample = sm_new(context, &scratch, taken, float);
    for (int64_t i = 0; sample && i < taken; i++)
        sample[i] = array->values[sampled_index(i, count)];
    double found = sm_quantile(sample, taken, share);
    sm_pool_free(&scratch);
    return found;
}

double sm_noise_level(sm_context *context, const float *values, int64_t lines, int64_t bins) {
    if (bins < 3)
        return 0;
    sm_pool scratch = {0};
    int64_t count = lines * (bins - 2), taken = SM_MIN(count, MOST_SAMPLES);
    float *bends = sm_new(context, &scratch, taken, float);
    for (int64_t i = 0; bends && i < taken; i++) {
        int64_t index = sampled_index(i, count);
        const float *at = values + index / (bins - 2) * bins + index % (bins - 2);
        bends[i] = fabsf(at[0] - 2 * at[1] + at[2]);
    }
    double typical = sm_median(bends, taken);
    sm_pool_free(&scratch);
    return isnan(typical) ? 0 : typical / MEDIAN_OF_NORMAL / sqrt(6);
}

double sm_roughness_over_views(const sm_array *frames) {
    const int64_t area = frames->shape[1] * frames->shape[2], count = (frames->shape[0] - 2) * area;
    double squares = 0, used = 0;
    for (int64_t i = 0; i < SM_MIN(count, MOST_SAMPLES); i++) {
        const float *at = frames->values + sampled_index(i, count);
        double bend = at[0] - 2 * at[area] + at[2 * area];
        if (isfinite(bend)) {
            squares += bend * bend;
            used++;
        }
    }
    return sqrt(squares / fmax(used, 1) / 6);
}
