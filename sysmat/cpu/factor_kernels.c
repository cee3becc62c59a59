#include "sysmat/cpu/factors.h"

#ifdef __AVX512F__
#define SM_WIDTH 16
#else
#define SM_WIDTH 8
#endif
#include "sysmat/cpu/vector.h"

typedef uint16_t narrow __attribute__((vector_size(2 * SM_WIDTH), aligned(2)));

SM_INLINE void cast_columns(const sm_camera_view *given, bool is_back, float *image,
                            float *detector) {
    const sm_camera_view view = *given;
    for (int64_t pixel = 0; pixel < view.pixels; pixel++) {
        const float *weights = view.weights + pixel * view.taps;
        for (int64_t z = 0; view.starts[pixel] >= 0 && z < view.depth; z += SM_WIDTH) {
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
                vector *cell = (vector *)(detector + view.starts[pixel] + tap * view.pitch + z);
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

static void cast(const sm_camera_view *view, bool is_back, float *image, float *detector) {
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

/* A stretch of the row stays in cache while the lanes go through it. */
SM_INLINE void multiply_stretch(const sm_timed_row *row, int first, int end, bool is_back,
                                float *image, float *values) {
    const int64_t length = row->length, *places = row->places;
    for (int64_t lane = 0; lane < length; lane += SM_WIDTH) {
        vector bins[SM_TIME_GROUP];
        SM_UNROLL(8)
        for (int k = 0; k < SM_TIME_GROUP; k++)
            bins[k] = is_back || first ? *(vector *)(values + k * length + lane) : (vector){0};
        const float *weights = row->weights + (int64_t)first * SM_TIME_GROUP;
        for (int i = first; i < end; i++, weights += SM_TIME_GROUP) {
            vector *voxels = (vector *)(image + places[i] + lane), own = *voxels;
            SM_UNROLL(8)
            for (int k = 0; k < SM_TIME_GROUP; k++) {
                if (is_back)
                    own += weights[k] * bins[k];
                else
                    bins[k] += weights[k] * own;
            }
            if (is_back)
                *voxels = own;
        }
        SM_UNROLL(8)
        for (int k = 0; k < SM_TIME_GROUP; k++)
            if (!is_back)
                *(vector *)(values + k * length + lane) = bins[k];
    }
}

static void multiply_timed(const sm_timed_row *row, bool is_back, float *image, float *values) {
    enum { STRETCH = 32 };
    for (int first = 0; first == 0 || first < row->count; first += STRETCH) {
        int end = first + STRETCH < row->count ? first + STRETCH : row->count;
        if (is_back)
            multiply_stretch(row, first, end, true, image, values);
        else
            multiply_stretch(row, first, end, false, image, values);
    }
}

const sm_factor_kernels SM_VARIANT_OF(sm_factors) = {cast, blur, multiply_timed};
