#include "sysmat/cpu/spect/view.h"

#ifdef __AVX512F__
#define SM_WIDTH 16
#else
#define SM_WIDTH 8
#endif
#include "sysmat/cpu/vector.h"

typedef uint16_t narrow __attribute__((vector_size(2 * SM_WIDTH), aligned(2)));

SM_INLINE void cast_columns(const sm_spect_view *given, bool is_back, float *image,
                            float *detector) {
    const sm_spect_view view = *given;
    for (int64_t pixel = 0; pixel < view.pixels; pixel++) {
        if (view.cells[pixel] < view.first_cell || view.cells[pixel] >= view.end_cell)
            continue;
        const float *weights = view.weights + pixel * view.taps;
        int64_t start = (view.cells[pixel] - view.first_cell) * view.pitch;
        for (int64_t z = 0; z < view.depth; z += SM_WIDTH) {
            vector *own = (vector *)(image + pixel * view.depth + z), share = (vector){0} + 1,
                   sum = {0};
            if (view.survival)
                share = __builtin_convertvector(
                            __builtin_convertvector(
                                *(const narrow *)(view.survival + pixel * view.depth + z),
                                index_vector),
                            vector) *
                        (1.0f / UINT16_MAX);
            vector seen = *own * share;
            for (int tap = 0; tap < view.taps; tap++) {
                vector *cell = (vector *)(detector + start + tap * view.pitch + z);
                if (is_back)
                    sum += weights[tap] * *cell;
                else
                    *cell += weights[tap] * seen;
            }
            if (is_back)
                *own += sum * share;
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
    for (int64_t i = 0; i < length; i += SM_WIDTH) {
        vector sum = taps[0] * *(const vector *)(in + i);
        for (int k = 1; k <= reach; k++)
            sum += taps[k] * (*(const vector *)(in + i + k * stride) +
                              *(const vector *)(in + i - k * stride));
        *(vector *)(out + i) = adds ? *(vector *)(out + i) + sum : sum;
    }
}

const sm_spect_kernels SM_VARIANT_OF(sm_spect) = {cast, blur};
