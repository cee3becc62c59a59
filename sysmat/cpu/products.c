/* Stored weights times lanes, on vectors of SM_WIDTH floats. */
#include "sysmat/cpu/kernels.h"

#if SM_WIDTH == 1
typedef float vector;
#else
typedef float vector __attribute__((vector_size(4 * SM_WIDTH), aligned(4)));
typedef int32_t index_vector __attribute__((vector_size(4 * SM_WIDTH), aligned(4)));
#endif

/* The most vectors that one walk over a stretch keeps in registers. */
enum { MOST = 8, UNIT = SM_WIDTH == 1 ? 1 : 2, AHEAD = 1024 };

SM_INLINE vector permute(vector in, const int32_t *order) {
#if SM_WIDTH == 1
    (void)order;
    return in;
#elif defined(__clang__)
    vector out = in;
    for (int lane = 0; lane < SM_WIDTH; lane++)
        out[lane] = in[order[lane]];
    return out;
#else
    return __builtin_shuffle(in, *(const index_vector *)order);
#endif
}

/* slots += weights x tile, for `n` vectors. Few vectors get several sums each, to hide the latency
 * of a multiply-add. */
SM_INLINE void forward_walk(int n, const sm_quad *quad, int count, const int32_t *order,
                            const float *tile, float *slots) {
    const int sets = n == 1 ? 4 : n <= 4 ? 2 : 1;
    vector sums[MOST] = {0};
    const sm_quad *end = quad + (n == 1 ? count + 3 : count) / 4;
    for (; quad < end; quad++) {
        __builtin_prefetch((const char *)quad + AHEAD);
#pragma GCC unroll 4
        for (int i = 0; i < 4; i++) {
            const vector *pixel = (const vector *)(tile + (size_t)UNIT * quad->places[i]);
#pragma GCC unroll 8
            for (int v = 0; v < n; v++)
                sums[i % sets * n + v] += quad->weights[i] * pixel[v];
        }
    }
    for (int i = 0; n > 1 && i < count % 4; i++) {
        const vector *pixel = (const vector *)(tile + (size_t)UNIT * quad->places[i]);
#pragma GCC unroll 8
        for (int v = 0; v < n; v++)
            sums[v] += quad->weights[i] * pixel[v];
    }
#pragma GCC unroll 8
    for (int v = 0; v < n; v++) {
        vector sum = sets == 4   ? (sums[0] + sums[1]) + (sums[2] + sums[3])
                     : sets == 2 ? sums[v] + sums[n + v]
                                 : sums[v];
        ((vector *)slots)[v] += permute(sum, order);
    }
}

SM_INLINE void scatter(int n, const sm_quad *quad, int i, const vector *values, float *tile) {
    vector *pixel = (vector *)(tile + (size_t)UNIT * quad->places[i]);
    float weight = quad->weights[i];
#pragma GCC unroll 8
    for (int v = 0; v < n; v++)
        pixel[v] += weight * values[v];
}

/* tile += weights x slots, for `n` vectors. */
SM_INLINE void back_walk(int n, const sm_quad *quad, int count, const int32_t *order,
                         const float *slots, float *tile) {
    vector values[MOST];
#pragma GCC unroll 8
    for (int v = 0; v < n; v++)
        values[v] = permute(((const vector *)slots)[v], order);
    const sm_quad *end = quad + (n == 1 ? count + 3 : count) / 4;
    for (; quad < end; quad++) {
        __builtin_prefetch((const char *)quad + AHEAD);
#pragma GCC unroll 4
        for (int i = 0; i < 4; i++)
            scatter(n, quad, i, values, tile);
    }
    for (int i = 0; n > 1 && i < count % 4; i++)
        scatter(n, quad, i, values, tile);
}

SM_INLINE void walk(bool is_back, int n, const sm_quad *quad, int count, const int32_t *order,
                    float *tile, float *slots) {
    if (is_back)
        back_walk(n, quad, count, order, slots, tile);
    else
        forward_walk(n, quad, count, order, tile, slots);
}

/* Makes `n` a constant, so that the sums stay in registers. */
SM_INLINE void walk_any(bool is_back, int n, const sm_quad *quad, int count, const int32_t *order,
                        float *tile, float *slots) {
#define WALK(constant)                                                                             \
    case constant:                                                                                 \
        walk(is_back, constant, quad, count, order, tile, slots);                                  \
        break
    switch (n) {
        WALK(1);
        WALK(2);
        WALK(3);
        WALK(4);
        WALK(5);
        WALK(6);
        WALK(7);
    default:
        walk(is_back, MOST, quad, count, order, tile, slots);
    }
}

/* A shift moves a row to the next place in the tile, so all of a row's shifts are one long pixel.
 */
SM_INLINE void multiply(bool is_back, const sm_lanes *lanes, const sm_chunk *chunk, float *tile,
                        float *slots) {
    const sm_quad *quad = chunk->quads;
    const int per_shift = lanes->pitch / SM_WIDTH;
    for (const sm_stretch *at = chunk->stretches, *end = at + chunk->count; at < end; at++) {
        int sector = at->shifts_and_sector % 8, vectors = at->shifts_and_sector / 8 * per_shift;
        int count = at->count;
        const int32_t *order = is_back ? lanes->to_tile[sector] : lanes->to_row[sector];
        if (vectors == 1)
            walk(is_back, 1, quad, count, order, tile, slots + at->slot);
        else
            for (size_t done = 0; done < (size_t)vectors; done += MOST)
                walk_any(is_back, vectors - (int)done, quad, count, order, tile + done * SM_WIDTH,
                         slots + at->slot + done * SM_WIDTH);
        quad += (count + 3) / 4;
    }
}

static void forward(const sm_lanes *lanes, const sm_chunk *chunk, const float *tile, float *slots) {
    multiply(false, lanes, chunk, (float *)tile, slots);
}

static void back(const sm_lanes *lanes, const sm_chunk *chunk, const float *slots, float *tile) {
    multiply(true, lanes, chunk, tile, (float *)slots);
}

const sm_products SM_VARIANT_OF(sm_products) = {forward, back};
