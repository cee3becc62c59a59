#include "sysmat/cpu/reference/held_rays.h"

#include <string.h>

typedef struct {
    int64_t first_weight, end_weight, first_value;
    int64_t next; /* in its band */
} segment;

sm_bands sm_bands_for(const sm_shape *shape, int slices, int threads) {
    sm_bands bands = {.count = 1, .slices = slices, .columns = sm_columns(shape)};
    while (bands.count < SM_MIN(2 * threads - 1, SM_MOST_BANDS))
        bands.count *= 2;
    /* Every plane has all bands, as the rays at hand may lie in one plane. */
    while ((int64_t)bands.count << (bands.stripe_bits + 1) <= sm_plane(shape))
        bands.stripe_bits++;
    return bands;
}

/* Where the run of columns in the band of the one at `first` ends. */
static int64_t end_of_segment(const sm_bands *bands, const sm_weights *weights, int64_t first) {
    enum { STEP = 8 };
    if (bands->count == 1)
        return weights->count;
    const int32_t *columns = weights->columns, start = columns[first];
    const int32_t band_bits = (bands->count - 1) << bands->stripe_bits;
    int64_t end = first + 1;
    for (; end + STEP <= weights->count; end += STEP) {
        int32_t changed = 0;
        for (int k = 0; k < STEP; k++)
            changed |= columns[end + k] ^ start;
        if (changed & band_bits)
            break;
    }
    while (end < weights->count && !((columns[end] ^ start) & band_bits))
        end++;
    return end;
}

void sm_hold_ray(sm_context *context, sm_held_rays *rays, const sm_bands *bands,
                 const sm_weights *weights, const float *values) {
    bool has_value = false;
    for (int slice = 0; slice < bands->slices; slice++)
        has_value |= values[slice] != 0;
    if (!has_value || weights->count == 0)
        return;
    const int64_t held = rays->weight_count, count = weights->count;
    int32_t *all_columns = sm_reserve(context, &rays->columns, held + count, int32_t);
    float *all_weights = sm_reserve(context, &rays->weights, held + count, float);
    float *all_values =
        sm_reserve(context, &rays->values, rays->value_count + bands->slices, float);
    segment *segments =
        sm_reserve(context, &rays->segments, rays->segment_count + count + 1, segment);
    if (!all_columns || !all_weights || !all_values || !segments)
        return;
    memcpy(all_columns + held, weights->columns, (size_t)count * sizeof *all_columns);
    memcpy(all_weights + held, weights->values, (size_t)count * sizeof *all_weights);
    memcpy(all_values + rays->value_count, values, (size_t)bands->slices * sizeof *values);

    for (int64_t first = 0, end = 0; first < count; first = end) {
        end = end_of_segment(bands, weights, first);
        int band = weights->columns[first] >> bands->stripe_bits & (bands->count - 1);
        int64_t number = ++rays->segment_count;
        segments[number] = (segment){held + first, held + end, rays->value_count};
        if (rays->last[band])
            segments[rays->last[band]].next = number;
        else
            rays->first[band] = number;
        rays->last[band] = number;
    }
    rays->weight_count += count;
    rays->value_count += bands->slices;
}

void sm_backproject_band(const sm_held_rays *rays, const sm_bands *bands, int band, float *image) {
    const segment *segments = rays->segments.bytes;
    const int32_t *columns = rays->columns.bytes;
    const float *weights = rays->weights.bytes, *values = rays->values.bytes;
    for (int64_t number = rays->first[band]; number; number = segments[number].next) {
        const segment at = segments[number];
        for (int slice = 0; slice < bands->slices; slice++) {
            float value = values[at.first_value + slice], *pixels = image + slice * bands->columns;
            if (value == 0)
                continue;
            for (int64_t i = at.first_weight; i < at.end_weight; i++)
                pixels[columns[i]] += weights[i] * value;
        }
    }
}

void sm_forget_rays(sm_held_rays *rays) {
    *rays = (sm_held_rays){rays->columns, rays->weights, rays->values, rays->segments};
}

void sm_free_held_rays(sm_held_rays *rays) {
    sm_buffer_free(&rays->columns);
    sm_buffer_free(&rays->weights);
    sm_buffer_free(&rays->values);
    sm_buffer_free(&rays->segments);
}
