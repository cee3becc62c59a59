/* Stored weights times lanes, in packs of SM_PACK floats. */
#include "sysmat/cpu/kernels.h"
#include "sysmat/cpu/vector.h"

#include <string.h>

/* The most packs that one walk over a row segment keeps in registers. */
enum { MOST = 8, UNIT = SM_WIDTH == 1 ? 1 : 2, AHEAD = 1024 };
enum { FIRST_HALF = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ };

SM_INLINE sm_pack reorder(sm_pack in, const int32_t *order) {
#if SM_WIDTH == 1
    (void)order;
    return in;
#else
    sm_pack out;
    for (int part = 0; part < SM_PARTS; part++)
        out.parts[part] = sm_permute_pack(in, ((const index_vector *)order)[part]);
    return out;
#endif
}

/* A quad, fetched with few loads: those are what limits a walk with one pack a pixel. */
typedef struct {
    size_t offsets[4];
    vector weights[4];
} fetched;

SM_INLINE fetched fetch(bool is_narrow, size_t unit, const sm_quad *quad) {
    fetched out;
    __builtin_prefetch((const char *)quad + AHEAD);
    uint32_t pairs[2];
    memcpy(pairs, quad->places, sizeof pairs);
    for (int i = 0; i < 4; i++)
        out.offsets[i] = unit * (i % 2 == FIRST_HALF ? pairs[i / 2] & 0xffff : pairs[i / 2] >> 16);
#if SM_WIDTH == 8 && defined(__AVX2__)
    int64_t narrow = 0;
    memcpy(&narrow, quad->weights, sizeof narrow);
    __m256 all = is_narrow ? _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(_mm_set1_epi64x(narrow)))
                           : _mm256_broadcast_ps((const __m128 *)(const void *)quad->weights);
    out.weights[0] = _mm256_permute_ps(all, 0x00);
    out.weights[1] = _mm256_permute_ps(all, 0x55);
    out.weights[2] = _mm256_permute_ps(all, 0xaa);
    out.weights[3] = _mm256_permute_ps(all, 0xff);
#else
    sm_four widened = is_narrow ? sm_widen(quad->weights) : (sm_four){0};
    for (int i = 0; i < 4; i++)
        out.weights[i] = (is_narrow ? widened[i] : quad->weights[i]) - (vector){0};
#endif
    return out;
}

SM_INLINE float weight_in(bool is_narrow, const sm_quad *quad, int i) {
    int16_t narrow = 0;
    memcpy(&narrow, (const char *)quad->weights + 2 * (size_t)i, sizeof narrow);
    return is_narrow ? (float)narrow : quad->weights[i];
}

SM_INLINE const sm_quad *after(bool is_narrow, const sm_quad *quad, int quads) {
    return (const sm_quad *)((const char *)quad + (size_t)quads * sm_quad_bytes(false, is_narrow));
}

/* slots += weights x tile, for `n` packs. Few packs get several sums each, to hide the latency
 * of a multiply-add. */
SM_INLINE void forward_walk(bool is_narrow, size_t unit, int n, const sm_quad *quad, int count,
                            const int32_t *order, const float *tile, float *slots) {
    const int sets = n == 1 ? 4 : n <= 4 ? 2 : 1;
    sm_pack sums[MOST] = {0};
    for (int left = n == 1 ? count : count - 3; left > 0;
         left -= 4, quad = after(is_narrow, quad, 1)) {
        fetched at = fetch(is_narrow, unit, quad);
        SM_UNROLL(4)
        for (int i = 0; i < 4; i++) {
            const float *pixel = tile + at.offsets[i];
            SM_KEEP_ADDRESS(pixel);
            SM_UNROLL(8)
            for (int v = 0; v < n; v++)
                sums[i % sets * n + v] =
                    sm_add_scaled(sums[i % sets * n + v], at.weights[i], sm_load_pack(pixel, v));
        }
    }
    for (int i = 0; n > 1 && i < count % 4; i++) {
        const float *pixel = tile + unit * quad->places[i];
        const vector weight = weight_in(is_narrow, quad, i) - (vector){0};
        SM_UNROLL(8)
        for (int v = 0; v < n; v++)
            sums[v] = sm_add_scaled(sums[v], weight, sm_load_pack(pixel, v));
    }
    SM_UNROLL(8)
    for (int v = 0; v < n; v++) {
        sm_pack sum = sums[v];
        if (sets >= 2)
            sum = sm_add_packs(sum, sums[n + v]);
        if (sets == 4)
            sum = sm_add_packs(sum, sm_add_packs(sums[2], sums[3]));
        sm_store_pack(slots, v, sm_add_packs(sm_load_pack(slots, v), reorder(sum, order)));
    }
}

SM_INLINE void scatter(int n, vector weight, const sm_pack *values, const float *from, float *to) {
    SM_UNROLL(8)
    for (int v = 0; v < n; v++)
        sm_store_pack(to, v, sm_add_scaled(sm_load_pack(from, v), weight, values[v]));
}

/* tile += weights x slots, for `n` packs. */
SM_INLINE void back_walk(bool is_narrow, size_t unit, int n, const sm_quad *quad, int count,
                         const int32_t *order, const float *slots, float *tile) {
    sm_pack values[MOST];
    /* Under two names, the load and the store each index the tile, and no address is computed. */
    float *same_tile = tile;
    if (n == 1)
        __asm__("" : "+r"(same_tile));
    SM_UNROLL(8)
    for (int v = 0; v < n; v++)
        values[v] = reorder(sm_load_pack(slots, v), order);
    for (int left = n == 1 ? count : count - 3; left > 0;
         left -= 4, quad = after(is_narrow, quad, 1)) {
        fetched at = fetch(is_narrow, unit, quad);
        SM_UNROLL(4)
        for (int i = 0; i < 4; i++) {
            float *pixel = tile + at.offsets[i];
            SM_KEEP_ADDRESS(pixel);
            scatter(n, at.weights[i], values, pixel,
                    SM_PARTS > 1 ? pixel : same_tile + at.offsets[i]);
        }
    }
    for (int i = 0; n > 1 && i < count % 4; i++) {
        float *pixel = tile + unit * quad->places[i];
        scatter(n, weight_in(is_narrow, quad, i) - (vector){0}, values, pixel, pixel);
    }
}

SM_INLINE void walk(bool is_back, bool is_narrow, size_t unit, int n, const sm_quad *quad,
                    int count, const int32_t *order, float *tile, float *slots) {
    if (is_back)
        back_walk(is_narrow, unit, n, quad, count, order, slots, tile);
    else
        forward_walk(is_narrow, unit, n, quad, count, order, tile, slots);
}

/* Makes `n` a constant, so that the sums stay in registers. */
SM_INLINE void walk_any(bool is_back, bool is_narrow, size_t unit, int n, const sm_quad *quad,
                        int count, const int32_t *order, float *tile, float *slots) {
#define WALK(constant)                                                                             \
    case constant:                                                                                 \
        walk(is_back, is_narrow, unit, constant, quad, count, order, tile, slots);                 \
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
        walk(is_back, is_narrow, unit, MOST, quad, count, order, tile, slots);
    }
}

/* A shift moves a row to the next place in the tile, so all of a row's shifts are one long pixel.
 */
SM_INLINE void multiply(bool is_back, bool is_single, bool is_narrow, const sm_lanes *lanes,
                        const sm_chunk *chunk, float *tile, float *slots) {
    const sm_quad *quad = chunk->quads;
    const size_t unit = (size_t)lanes->place_floats;
    const size_t widening = is_single ? 1 : (size_t)lanes->widening;
    const int per_shift = lanes->pitch / SM_PACK;
    const int32_t(*orders)[16] = is_back ? lanes->to_tile : lanes->to_row;
    for (const sm_row_segment *at = chunk->row_segments, *end = at + chunk->count; at < end; at++) {
        int count = at->count, packs = at->shifts_and_sector / 8 * per_shift;
        const int32_t *order = orders[at->shifts_and_sector % 8];
        if (is_back && at + 4 < end)
            __builtin_prefetch(slots + at[4].slot * widening);
        if (is_single)
            walk(is_back, is_narrow, UNIT, 1, quad, count, order, tile, slots + at->slot);
        for (size_t done = 0; !is_single && done < (size_t)packs; done += MOST)
            walk_any(is_back, is_narrow, unit, packs - (int)done, quad, count, order,
                     tile + done * SM_PACK, slots + at->slot * widening + done * SM_PACK);
        quad = after(is_narrow, quad, (count + 3) / 4);
    }
}

SM_INLINE void multiply_any(bool is_back, const sm_lanes *lanes, const sm_chunk *chunk, float *tile,
                            float *slots) {
    if (lanes->pitch != SM_PACK || lanes->has_shifts || lanes->widening > 1)
        multiply(is_back, false, lanes->is_narrow, lanes, chunk, tile, slots);
    else if (lanes->is_narrow)
        multiply(is_back, true, true, lanes, chunk, tile, slots);
    else
        multiply(is_back, true, false, lanes, chunk, tile, slots);
}

static void forward(const sm_lanes *lanes, const sm_chunk *chunk, const float *tile, float *slots) {
    multiply_any(false, lanes, chunk, (float *)tile, slots);
}

static void back(const sm_lanes *lanes, const sm_chunk *chunk, const float *slots, float *tile) {
    multiply_any(true, lanes, chunk, tile, (float *)slots);
}

const sm_products SM_VARIANT_OF(sm_products) = {forward, back};
