/* Products for a single image and a matrix with no symmetry, where there are no lanes to share a
 * weight. The vector is then four neighbouring pixels, along whichever axis the ray follows. */
#define SM_WIDTH 4

#include "sysmat/cpu/kernels.h"
#include "sysmat/cpu/vector.h"

enum { AHEAD = 2048 };

SM_INLINE void multiply(bool is_back, bool is_narrow, const sm_chunk *chunk, float *tile,
                        float *slots) {
    const char *next = chunk->quads;
    const size_t bytes = sm_quad_bytes(true, is_narrow);
    for (const sm_row_segment *at = chunk->row_segments, *end = at + chunk->count; at < end; at++) {
        vector sums[4] = {0};
        float value = slots[at->slot];
        for (int left = at->count; left > 0; left -= 4, next += bytes) {
            const sm_run_quad *quad = (const sm_run_quad *)next;
            __builtin_prefetch(next + AHEAD);
            if (!is_narrow)
                __builtin_prefetch(next + AHEAD + bytes / 2);
            size_t places[] = {quad->places[0], quad->places[1], quad->places[2], quad->places[3]};
#pragma GCC unroll 4
            for (size_t i = 0; i < 4; i++) {
                vector weights =
                    is_narrow ? sm_widen(next + 8 + 8 * i) : *(const vector *)quad->weights[i];
                if (is_back)
                    *(vector *)(tile + places[i]) += weights * value;
                else
                    sums[i] += weights * *(const vector *)(tile + places[i]);
            }
        }
        vector sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        if (!is_back)
            slots[at->slot] = value + ((sum[0] + sum[1]) + (sum[2] + sum[3]));
    }
}

static void forward(const sm_lanes *lanes, const sm_chunk *chunk, const float *tile, float *slots) {
    if (lanes->is_narrow)
        multiply(false, true, chunk, (float *)tile, slots);
    else
        multiply(false, false, chunk, (float *)tile, slots);
}

static void back(const sm_lanes *lanes, const sm_chunk *chunk, const float *slots, float *tile) {
    if (lanes->is_narrow)
        multiply(true, true, chunk, tile, (float *)slots);
    else
        multiply(true, false, chunk, tile, (float *)slots);
}

const sm_products SM_VARIANT_OF(sm_runs) = {forward, back};
