/* Products for a single image and a matrix with no symmetry, where there are no lanes to share a
 * weight. The vector is then four neighbouring pixels, along whichever axis the ray follows. */
#include "sysmat/cpu/kernels.h"

typedef float vector __attribute__((vector_size(4 * SM_RUN), aligned(4)));

enum { AHEAD = 2048 };

static void forward(const sm_lanes *lanes, const sm_chunk *chunk, const float *tile, float *slots) {
    (void)lanes;
    const sm_run_quad *quad = chunk->quads;
    for (const sm_stretch *at = chunk->stretches, *end = at + chunk->count; at < end; at++) {
        vector sums[4] = {0};
        for (int left = at->count; left > 0; left -= 4, quad++) {
            __builtin_prefetch((const char *)quad + AHEAD);
            __builtin_prefetch((const char *)quad + AHEAD + sizeof *quad / 2);
#pragma GCC unroll 4
            for (int i = 0; i < 4; i++)
                sums[i] +=
                    *(const vector *)quad->weights[i] * *(const vector *)(tile + quad->places[i]);
        }
        vector sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        slots[at->slot] += (sum[0] + sum[1]) + (sum[2] + sum[3]);
    }
}

static void back(const sm_lanes *lanes, const sm_chunk *chunk, const float *slots, float *tile) {
    (void)lanes;
    const sm_run_quad *quad = chunk->quads;
    for (const sm_stretch *at = chunk->stretches, *end = at + chunk->count; at < end; at++) {
        float value = slots[at->slot];
        for (int left = at->count; left > 0; left -= 4, quad++) {
            __builtin_prefetch((const char *)quad + AHEAD);
            __builtin_prefetch((const char *)quad + AHEAD + sizeof *quad / 2);
            size_t places[] = {quad->places[0], quad->places[1], quad->places[2], quad->places[3]};
#pragma GCC unroll 4
            for (int i = 0; i < 4; i++)
                *(vector *)(tile + places[i]) += *(const vector *)quad->weights[i] * value;
        }
    }
}

const sm_products SM_VARIANT_OF(sm_runs) = {forward, back};
