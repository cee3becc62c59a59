/* Taking, mending, averaging and padding. */
#include "recon/prepare/frames.h"

#include "sysmat/base/gaps.h"

#include <string.h>

/* A hot pixel lies this far below both neighbours in line integral, and this many times the
 * roughness about it. */
#define HOT 0.2f
#define HOT_OVER_ROUGH 6

sm_array *sm_take(sm_context *context, sm_array *frames, sm_selection views, sm_selection bins) {
    if (!frames ||
        (views.count == frames->shape[0] && views.step == 1 && bins.count == frames->shape[2]))
        return frames;
    int64_t rows = frames->shape[1];
    sm_array *out = sm_array_new(context, 3, (int64_t[]){views.count, rows, bins.count});
    const int64_t lines = out ? views.count * rows : 0;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t line = 0; line < lines; line++)
        memcpy(out->values + line * bins.count,
               frames->values +
                   ((views.first + line / rows * views.step) * rows + line % rows) *
                       frames->shape[2] +
                   bins.first,
               (size_t)bins.count * sizeof(float));
    sysmat_array_free(frames);
    return out;
}

static int mend_hot(float *y, int bins) {
    int found = 0;
    for (int bin = 2; bin < bins - 2; bin++)
        found += SM_MIN(y[bin - 1], y[bin + 1]) - y[bin] > HOT;
    if (!found)
        return 0;
    float rough = 0;
    for (int bin = 1; bin < bins; bin++)
        rough += fabsf(y[bin] - y[bin - 1]) / (float)bins;
    found = 0;
    for (int bin = 2; bin < bins - 2; bin++) {
        float depth = SM_MIN(y[bin - 1], y[bin + 1]) - y[bin],
              level = (y[bin - 1] + y[bin + 1]) / 2;
        float near = (fabsf(y[bin - 2] - y[bin - 1]) + fabsf(y[bin + 2] - y[bin + 1])) / 2;
        if (depth > HOT && depth > HOT_OVER_ROUGH * SM_MAX(rough, near)) {
            y[bin] = level;
            found++;
        }
    }
    return found;
}

void sm_mend(sm_context *context, sm_array *frames, bool finds_hot, int64_t (*tally)[2]) {
    int64_t lines = frames ? frames->shape[0] * frames->shape[1] : 0;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t line = 0; line < lines; line++) {
        int bins = (int)frames->shape[2], found[2] = {0};
        float *values = frames->values + line * bins;
        for (int bin = 0; bin < bins; bin++)
            found[0] += isnan(values[bin]);
        /* Where most of a line is dead, it is left out instead. */
        if (found[0] > bins / 2)
            continue;
        if (found[0])
            sm_bridge_gaps(values, bins);
        found[1] = finds_hot ? mend_hot(values, bins) : 0;
        for (int kind = 0; kind < 2; kind++)
            if (found[kind])
                __atomic_fetch_add(&tally[line % frames->shape[1]][kind], found[kind],
                                   __ATOMIC_RELAXED);
    }
}

sm_array *sm_downsample(sm_context *context, sm_array *frames, int rows, int bins,
                        bool were_counts) {
    if (!frames || rows * bins == 1)
        return frames;
    const int64_t *shape = frames->shape, height = shape[1] / rows, width = shape[2] / bins;
    sm_array *out = sm_array_new(context, 3, (int64_t[]){shape[0], height, width});
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t line = 0; line < (out ? shape[0] * height : 0); line++) {
        const float *from =
            frames->values + (line / height * shape[1] + line % height * rows) * shape[2];
        for (int64_t bin = 0; bin < width; bin++, from += bins) {
            double sum = 0, count = 0;
            for (int64_t row = 0; row < rows; row++) {
                for (const float *at = from + row * shape[2], *end = at + bins; at < end; at++) {
                    sum += isnan(*at) ? 0 : were_counts ? expf(-*at) : *at;
                    count += !isnan(*at);
                }
            }
            out->values[line * width + bin] =
                (float)(were_counts ? -log(sum / count) : sum / count);
        }
    }
    sysmat_array_free(frames);
    return out;
}

sm_array *sm_pad(sm_context *context, sm_array *frames, int64_t before, int64_t after,
                 sm_padding_kind kind) {
    if (!frames || before + after == 0)
        return frames;
    int64_t bins = frames->shape[2], width = before + bins + after, longest = SM_MAX(before, after);
    sm_array *out =
        sm_array_new(context, 3, (int64_t[]){frames->shape[0], frames->shape[1], width});
    float *fade = sm_new(context, &frames->pool, longest, float);
    for (int64_t i = 0; fade && i < longest; i++)
        fade[i] = kind == SM_LEVEL_ENDS
                      ? 1
                      : (float)cos(SM_PI / 2 * (double)(i + 1) / (double)(longest + 1));
    const int64_t lines = fade && out ? frames->shape[0] * frames->shape[1] : 0;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t line = 0; line < lines; line++) {
        float *to = memcpy(out->values + line * width + before, frames->values + line * bins,
                           (size_t)bins * sizeof(float));
        for (int64_t i = 0; i < before; i++)
            to[-1 - i] = to[0] * fade[i];
        for (int64_t i = 0; i < after; i++)
            to[bins + i] = to[bins - 1] * fade[i];
    }
    sysmat_array_free(frames);
    return sm_array_finish(context, out);
}
