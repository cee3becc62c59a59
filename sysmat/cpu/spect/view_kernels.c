#include "sysmat/cpu/spect/view.h"

#include "sysmat/cpu/vector.h"

/* NEON's vectors are short, so several share each weight and each turn of a loop. */
enum { TOGETHER = SM_WIDTH == 4 ? SM_SPECT_LANES / SM_WIDTH : 1, STEP = TOGETHER * SM_WIDTH };

typedef uint16_t narrow __attribute__((vector_size(2 * SM_WIDTH), aligned(2)));

/* The share of the photons from some voxels that leave the body. */
SM_INLINE vector surviving(const uint16_t *survival, int64_t voxel) {
    if (!survival)
        return (vector){0} + 1;
    index_vector steps = __builtin_convertvector(*(const narrow *)(survival + voxel), index_vector);
    return __builtin_convertvector(steps, vector) * (1.0f / UINT16_MAX);
}

SM_INLINE void cast_columns(const sm_spect_view *given, bool is_back, float *image,
                            float *detector) {
    const sm_spect_view view = *given;
    for (int64_t pixel = 0; pixel < view.pixels; pixel++) {
        if (view.cells[pixel] < view.first_cell || view.cells[pixel] >= view.end_cell)
            continue;
        const float *weights = view.weights + pixel * view.taps;
        int64_t start = (view.cells[pixel] - view.first_cell) * view.pitch;
        for (int64_t z = 0; z < view.depth; z += STEP) {
            vector *own = (vector *)(image + pixel * view.depth + z);
            vector shares[TOGETHER], seen[TOGETHER], sums[TOGETHER] = {0};
            SM_UNROLL(4)
            for (int64_t v = 0; v < TOGETHER; v++) {
                shares[v] = surviving(view.survival, pixel * view.depth + z + v * SM_WIDTH);
                seen[v] = own[v] * shares[v];
            }
            for (int tap = 0; tap < view.taps; tap++) {
                vector *cell = (vector *)(detector + start + tap * view.pitch + z);
                const float weight = weights[tap];
                SM_UNROLL(4)
                for (int v = 0; v < TOGETHER; v++) {
                    if (is_back)
                        sums[v] += weight * cell[v];
                    else
                        cell[v] += weight * seen[v];
                }
            }
            if (!is_back)
                continue;
            SM_UNROLL(4)
            for (int v = 0; v < TOGETHER; v++)
                own[v] += sums[v] * shares[v];
        }
    }
}

static void cast(const sm_spect_view *view, bool is_back, float *image, float *detector) {
    if (is_back)
        cast_columns(view, true, image, detector);
    else
        cast_columns(view, false, image, detector);
}

static void blur(const float *taps, int reach, int64_t stride, int64_t length, const float *in,
                 float *out, bool adds) {
    for (int64_t i = 0; i < length; i += STEP) {
        vector sums[TOGETHER], *own = (vector *)(out + i);
        SM_UNROLL(4)
        for (int v = 0; v < TOGETHER; v++)
            sums[v] = taps[0] * ((const vector *)(in + i))[v];
        for (int k = 1; k <= reach; k++) {
            SM_UNROLL(4)
            for (int v = 0; v < TOGETHER; v++)
                sums[v] += taps[k] * (((const vector *)(in + i + k * stride))[v] +
                                      ((const vector *)(in + i - k * stride))[v]);
        }
        SM_UNROLL(4)
        for (int v = 0; v < TOGETHER; v++)
            own[v] = adds ? own[v] + sums[v] : sums[v];
    }
}

const sm_spect_kernels SM_VARIANT_OF(sm_spect) = {cast, blur};
