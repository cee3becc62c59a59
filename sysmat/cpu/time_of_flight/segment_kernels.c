#include "sysmat/cpu/time_of_flight/segment.h"

#include "sysmat/cpu/vector.h"

/* So many vectors of so many time bins stay in registers. */
enum { MOST = 3, BINS = SM_REGISTERS == 32 ? SM_TIME_GROUP : SM_TIME_GROUP / 2 };

typedef float group __attribute__((vector_size(4 * SM_TIME_GROUP), aligned(4)));

/* NEON multiplies by any lane of a register, so there one load brings four weights. */
SM_INLINE float weight_of(const float *weights, int bin) {
#ifdef SM_NEON
    vector four = ((const vector *)weights)[bin / 4];
    __asm__("" : "+w"(four));
    return four[bin % 4];
#else
    return weights[bin];
#endif
}

/* For `n` vectors from `lane` on, and the time bins from `first_bin` on. Meanwhile the next row
 * segment's voxels come from memory, or for a backprojection the next row's values. If this row
 * segment is met again, its next lanes come into the nearest cache instead. */
SM_INLINE void multiply_vectors(const sm_tof_row_segment *row_segment, const float *weights,
                                bool is_back, int first_bin, int n, int64_t lane, float *image,
                                float *values) {
    const bool is_again = first_bin > 0;
    const int used = row_segment->bins - first_bin;
    const int64_t length = row_segment->length, count = row_segment->count,
                  *places = row_segment->places;
    vector bins[BINS][MOST];
    SM_UNROLL(24)
    for (int k = 0; k < BINS * n; k++)
        bins[k / n][k % n] =
            k / n < used ? ((vector *)(values + k / n * length + lane))[k % n] : (vector){0};
    for (int64_t i = 0; i < count; i++) {
        vector *voxels = (vector *)(image + places[i] + lane), own[MOST];
        const vector *next = (vector *)(is_back ? values + row_segment->next_row + i * length + lane
                                                : image + row_segment->next[i] + lane);
        SM_UNROLL(3)
        for (int v = 0; v < n; v++) {
            if (is_again)
                __builtin_prefetch(voxels + n + v);
            else if (SM_WIDTH > 4 || v == 0) /* short vectors share a cache line */
                __builtin_prefetch(next + v, 0, 2);
            own[v] = voxels[v];
            SM_KEEP_IN_REGISTER(own[v]);
        }
        SM_UNROLL(24)
        for (int k = 0; k < BINS * n; k++) {
            if (is_back)
                own[k % n] += weight_of(weights + i * SM_TIME_GROUP, k / n) * bins[k / n][k % n];
            else
                bins[k / n][k % n] += weight_of(weights + i * SM_TIME_GROUP, k / n) * own[k % n];
        }
        SM_UNROLL(3)
        for (int v = 0; v < n; v++)
            if (is_back)
                voxels[v] = own[v];
    }
    SM_UNROLL(24)
    for (int k = 0; k < BINS * n; k++)
        if (!is_back && k / n < used)
            ((vector *)(values + k / n * length + lane))[k % n] = bins[k / n][k % n];
}

SM_INLINE void multiply_row_segment(const sm_tof_row_segment *row_segment, bool is_back,
                                    float *image, float *values) {
    group weights[SM_LONGEST_TOF_SEGMENT];
    for (int i = 0; i < row_segment->count; i++) {
        int low = (int)row_segment->steps[i];
        float far = (row_segment->steps[i] - (float)low) * row_segment->weights[i];
        const float *kernel = row_segment->table + low * row_segment->pitch;
        weights[i] = (row_segment->weights[i] - far) * *(const group *)kernel +
                     far * *(const group *)(kernel + row_segment->pitch);
    }
    for (int64_t lane = 0, n = 0; lane < row_segment->length; lane += n * SM_WIDTH) {
        int64_t left = (row_segment->length - lane) / SM_WIDTH;
        n = left == 1 ? 1 : left == 2 || left == 4 ? 2 : MOST;
        SM_UNROLL(2)
        for (int bin = 0; bin < SM_TIME_GROUP; bin += BINS) {
            if (bin >= row_segment->bins)
                break;
            const float *shares = (const float *)weights + bin;
            float *own = values + bin * row_segment->length;
            if (n == 1)
                multiply_vectors(row_segment, shares, is_back, bin, 1, lane, image, own);
            else if (n == 2)
                multiply_vectors(row_segment, shares, is_back, bin, 2, lane, image, own);
            else
                multiply_vectors(row_segment, shares, is_back, bin, MOST, lane, image, own);
        }
    }
}

sm_tof_product SM_VARIANT_OF(sm_multiply_tof);
void SM_VARIANT_OF(sm_multiply_tof)(const sm_tof_row_segment *row_segment, bool is_back,
                                    float *image, float *values) {
    if (is_back)
        multiply_row_segment(row_segment, true, image, values);
    else
        multiply_row_segment(row_segment, false, image, values);
}
