/* Products with block-sparse rows. With one image a pack is an octet. With a stack it is the
 * slices, and only the stored weights are used. */
#define SM_PACK 8

#include "sysmat/base/common.h"
#include "sysmat/cpu/bsr/row.h"
#include "sysmat/cpu/vector.h"

#include <string.h>

#ifdef __AVX512F__
enum { LANE_VECTORS = 1 };
#else
enum { LANE_VECTORS = SM_BSR_LANES / SM_WIDTH };
#endif
typedef float lane_vector __attribute__((vector_size(4 * SM_BSR_LANES / LANE_VECTORS), aligned(4)));

enum { LINE = 64, STEP = 4, LISTED_OCTETS = 48, LOCALITY = 2 };

/* ---- An octet's weights ---- */

SM_INLINE int count_of(const sm_set_bits *set_bits, uint32_t mask) {
#ifdef __POPCNT__
    (void)set_bits;
    return __builtin_popcount(mask);
#else
    return set_bits->counts[mask];
#endif
}

/* Spreads the weights at `*next` over their octet, and moves past them. */
SM_INLINE sm_pack take_octet(const sm_set_bits *set_bits, uint32_t mask, const float **next) {
    sm_pack stored = sm_load_pack(*next, 0);
    *next += count_of(set_bits, mask);
#ifdef __AVX512VL__
    /* In place: on AMD's processors the instruction waits for its destination's last value. */
    __asm__("vexpandps %0, %0%{%1%}%{z%}" : "+v"(stored.parts[0]) : "Yk"((__mmask16)mask));
    return stored;
#elif defined(SM_NEON)
    /* The first four pixels can only have the first four weights. */
    const float *ranks = (const float *)set_bits->byte_ranks[mask];
    SM_KEEP_ADDRESS(ranks);
    const sm_pack order = sm_load_pack(ranks, 0);
    return (sm_pack){
        {(vector)vqtbl1q_u8((uint8x16_t)stored.parts[0], (uint8x16_t)order.parts[0]),
         sm_permute_bytes(stored.parts[0], stored.parts[1], (uint8x16_t)order.parts[1])}};
#else
    index_vector ranks = *(const index_vector *)set_bits->ranks[mask];
    return (sm_pack){{(vector)((index_vector)sm_permute(stored.parts[0], ranks) & ~(ranks >> 31))}};
#endif
}

SM_INLINE unsigned nonzero_mask(sm_pack weights) {
#ifdef __AVX2__
    return (unsigned)_mm256_movemask_ps((__m256)(weights.parts[0] != 0));
#else
    unsigned mask = 0;
    for (int i = 0; i < SM_OCTET; i++)
        mask |= (unsigned)(weights.parts[i / SM_WIDTH][i % SM_WIDTH] != 0) << i;
    return mask;
#endif
}

static void store_row(const sm_set_bits *set_bits, float *spread, uint32_t *places,
                      sm_bsr_row *row) {
    float *next = row->weights;
    const int count = row->octets;
    for (int i = 0; i < count; i++) {
        float *own = spread + (size_t)i * SM_OCTET;
        const sm_pack weights = sm_load_pack(own, 0);
        unsigned mask = nonzero_mask(weights);
        const index_vector *positions = (const index_vector *)set_bits->positions[mask];
        for (int part = 0; part < SM_PARTS; part++)
            ((vector *)next)[part] = sm_permute_pack(weights, positions[part]);
        next += count_of(set_bits, mask);
        sm_store_pack(own, 0, (sm_pack){0});
        places[i] = sm_bsr_entry(places[i], mask);
    }
    row->length = (int32_t)(next - row->weights);
    memcpy(sm_bsr_entries(row), places, (size_t)count * sizeof *places);
}

/* ---- Prefetching ---- */

/* While a row is multiplied, the same row of the next bundle is fetched: one half during each
 * product, so that memory is kept busy during both. */
typedef struct {
    const char *next;
    size_t stride; /* bytes for each STEP octets */
} prefetcher;

SM_INLINE prefetcher start_prefetching(bool is_back, const sm_bsr_bundle *bundle, int index) {
    const sm_bsr_row *coming = &bundle->rows[bundle->count + SM_MIN(index, bundle->following - 1)];
    uint32_t bytes = (uint32_t)(sm_bsr_row_floats(coming) * sizeof(float));
    const char *first = (const char *)coming->weights;
    if (!bundle->is_one_way) {
        bytes /= 2;
        first += is_back ? bytes : 0;
    }
    uint32_t steps = (uint32_t)bundle->rows[index].octets / STEP + 1;
    return (prefetcher){first, bytes / steps + 1};
}

SM_INLINE void prefetch_step(prefetcher *self) {
    __builtin_prefetch(self->next, 0, LOCALITY);
    __builtin_prefetch(self->next + LINE, 0, LOCALITY);
    self->next += self->stride;
}

/* ---- One image ---- */

/* A walk along a row. */
typedef struct {
    const sm_set_bits *set_bits;
    const float *weights;
    const uint32_t *entries;
    size_t place; /* of the octet that was taken last */
} walk;

SM_INLINE walk start_walk(bool is_dense, const sm_bsr_bundle *bundle, const sm_bsr_row *row) {
    walk out = {bundle->set_bits, row->weights, sm_bsr_entries(row), 0};
    if (is_dense)
        out.place = (size_t)sm_entry_place(out.entries[0]) - 1;
    return out;
}

SM_INLINE sm_pack next_octet(bool is_dense, walk *self) {
    if (is_dense) {
        self->place++;
        self->weights += SM_OCTET;
        return sm_load_pack(self->weights, -1);
    }
    uint32_t entry = *self->entries++;
    self->place = sm_entry_place(entry);
    return take_octet(self->set_bits, sm_entry_mask(entry), &self->weights);
}

SM_INLINE void project_octet(bool is_dense, walk *along, const float *window, sm_pack *sum) {
    const sm_pack weights = next_octet(is_dense, along);
    const float *at = window + along->place * SM_OCTET;
    if (!is_dense)
        SM_KEEP_ADDRESS(at);
    const sm_pack pixels = sm_load_pack(at, 0);
    for (int part = 0; part < SM_PARTS; part++)
        sum->parts[part] += weights.parts[part] * pixels.parts[part];
}

SM_INLINE void backproject_octet(bool is_dense, walk *along, float value, float *window) {
    const sm_pack weights = next_octet(is_dense, along);
    float *at = window + along->place * SM_OCTET;
    if (!is_dense)
        SM_KEEP_ADDRESS(at);
    sm_store_pack(at, 0, sm_add_scaled(sm_load_pack(at, 0), value - (vector){0}, weights));
}

SM_INLINE float project_row(bool is_dense, const sm_bsr_bundle *bundle, int index,
                            const float *window) {
    prefetcher ahead = start_prefetching(false, bundle, index);
    walk along = start_walk(is_dense, bundle, &bundle->rows[index]);
    sm_pack sums[STEP] = {0};
    int left = bundle->rows[index].octets;
    for (; left >= STEP; left -= STEP) {
        prefetch_step(&ahead);
        SM_UNROLL(4)
        for (int i = 0; i < STEP; i++)
            project_octet(is_dense, &along, window, &sums[i]);
    }
    prefetch_step(&ahead);
    for (; left > 0; left--)
        project_octet(is_dense, &along, window, &sums[0]);
    sm_pack sum = sm_add_packs(sm_add_packs(sums[0], sums[1]), sm_add_packs(sums[2], sums[3]));
    float pairs[4];
    for (int i = 0; i < 4; i++)
        pairs[i] = sum.parts[0][i] + sum.parts[SM_PARTS - 1][SM_WIDTH - 4 + i];
    return (pairs[0] + pairs[1]) + (pairs[2] + pairs[3]);
}

SM_INLINE void backproject_row(bool is_dense, const sm_bsr_bundle *bundle, int index, float value,
                               float *window) {
    prefetcher ahead = start_prefetching(true, bundle, index);
    walk along = start_walk(is_dense, bundle, &bundle->rows[index]);
    int left = bundle->rows[index].octets;
    for (; left >= STEP; left -= STEP) {
        prefetch_step(&ahead);
        SM_UNROLL(4)
        for (int i = 0; i < STEP; i++)
            backproject_octet(is_dense, &along, value, window);
    }
    prefetch_step(&ahead);
    for (; left > 0; left--)
        backproject_octet(is_dense, &along, value, window);
}

static void forward(const sm_bsr_bundle *bundle, const float *window, float *values) {
    for (int i = 0; i < bundle->count; i++) {
        if (bundle->rows[i].is_dense)
            values[i] = project_row(true, bundle, i, window);
        else
            values[i] = project_row(false, bundle, i, window);
    }
}

static void back(const sm_bsr_bundle *bundle, const float *values, float *window) {
    for (int i = 0; i < bundle->count; i++) {
        if (bundle->rows[i].is_dense)
            backproject_row(true, bundle, i, values[i], window);
        else
            backproject_row(false, bundle, i, values[i], window);
    }
}

/* ---- A stack ---- */

/* The weights of some octets, and their pixels in the window. */
typedef struct {
    const float *weights;
    int32_t pixels[(LISTED_OCTETS + 1) * SM_OCTET];
} weight_list;

/* A stack's window is too large for the cache. So a bundle goes in rounds, each of which takes the
 * same share of every row; neighbouring rows meet much the same pixels in it. */
typedef struct {
    int first, end;
} share;

static int count_rounds(const sm_bsr_bundle *bundle) {
    int longest = 0;
    for (int i = 0; i < bundle->count; i++)
        longest = SM_MAX(longest, bundle->rows[i].octets);
    return (int)sm_divide_up(longest, LISTED_OCTETS);
}

SM_INLINE share share_of(const sm_bsr_row *row, int round, int rounds) {
    int each = (row->octets + rounds - 1) / rounds;
    return (share){SM_MIN(round * each, row->octets), SM_MIN((round + 1) * each, row->octets)};
}

/* Lists a row's share, and returns the length. `done` counts each row's weights in earlier rounds.
 * `octet_at` turns places into octets of the packed image, or is NULL. */
SM_INLINE int list_weights(const sm_bsr_bundle *bundle, int index, int round, int rounds,
                           const int32_t *octet_at, int32_t *done, weight_list *list) {
    const sm_bsr_row *row = &bundle->rows[index];
    const uint32_t *entries = sm_bsr_entries(row);
    const sm_set_bits *set_bits = bundle->set_bits;
    const bool is_dense = row->is_dense;
    const share own = share_of(row, round, rounds);
    const int later = SM_MIN(index + 2, bundle->count - 1);
    const sm_bsr_row *coming = &bundle->rows[later];
    const float *ahead = coming->weights + done[later];
    for (int i = 0; !coming->is_dense && i < LISTED_OCTETS; i += LINE / sizeof *entries)
        __builtin_prefetch(sm_bsr_entries(coming) + share_of(coming, round, rounds).first + i);
    int length = 0;
    for (int i = own.first; i < own.end; i++) {
        __builtin_prefetch(ahead + length);
        uint32_t entry = is_dense ? entries[0] + sm_bsr_entry((uint32_t)i, 0) : entries[i];
        uint32_t place = sm_entry_place(entry), mask = sm_entry_mask(entry);
        const int32_t first_pixel = SM_OCTET * (octet_at ? octet_at[place] : (int32_t)place);
        for (int part = 0; part < SM_PARTS; part++)
            ((index_vector *)(list->pixels + length))[part] =
                ((const index_vector *)set_bits->positions[mask])[part] + first_pixel;
        length += count_of(set_bits, mask);
    }
    list->weights = row->weights + done[index];
    done[index] += length;
    return length;
}

SM_INLINE void project_list(const weight_list *list, int length, const lane_vector *image,
                            lane_vector *values) {
    lane_vector sums[STEP][LANE_VECTORS] = {0};
    int at = 0;
    for (; at + STEP <= length; at += STEP) {
        SM_UNROLL(4)
        for (int i = 0; i < STEP; i++) {
            const lane_vector *pixel = image + (size_t)list->pixels[at + i] * LANE_VECTORS;
            SM_KEEP_ADDRESS(pixel);
            for (int v = 0; v < LANE_VECTORS; v++)
                sums[i][v] += list->weights[at + i] * pixel[v];
        }
    }
    for (; at < length; at++)
        for (int v = 0; v < LANE_VECTORS; v++)
            sums[0][v] +=
                list->weights[at] * image[(size_t)list->pixels[at] * LANE_VECTORS + (size_t)v];
    for (int v = 0; v < LANE_VECTORS; v++)
        values[v] += (sums[0][v] + sums[1][v]) + (sums[2][v] + sums[3][v]);
}

SM_INLINE void backproject_list(const weight_list *list, int length, const lane_vector *values,
                                lane_vector *window) {
    const float *weights = list->weights;
    lane_vector own[LANE_VECTORS];
    for (int v = 0; v < LANE_VECTORS; v++)
        own[v] = values[v];
    SM_UNROLL(4)
    for (int at = 0; at < length; at++) {
        lane_vector *pixel = window + (size_t)list->pixels[at] * LANE_VECTORS;
        SM_KEEP_ADDRESS(pixel);
        float weight = weights[at];
        for (int v = 0; v < LANE_VECTORS; v++)
            pixel[v] += weight * own[v];
    }
}

static void forward_lanes(const sm_bsr_bundle *bundle, const float *packed, float *values) {
    weight_list list;
    int32_t done[SM_MOST_BUNDLE_ROWS] = {0};
    memset(values, 0, (size_t)bundle->count * SM_BSR_LANES * sizeof *values);
    for (int round = 0, rounds = count_rounds(bundle); round < rounds; round++) {
        for (int i = 0; i < bundle->count; i++) {
            int length = list_weights(bundle, i, round, rounds, bundle->window, done, &list);
            project_list(&list, length, (const lane_vector *)packed,
                         (lane_vector *)(values + (size_t)i * SM_BSR_LANES));
        }
    }
}

static void back_lanes(const sm_bsr_bundle *bundle, const float *values, float *window) {
    weight_list list;
    int32_t done[SM_MOST_BUNDLE_ROWS] = {0};
    for (int round = 0, rounds = count_rounds(bundle); round < rounds; round++) {
        for (int i = 0; i < bundle->count; i++) {
            int length = list_weights(bundle, i, round, rounds, NULL, done, &list);
            backproject_list(&list, length,
                             (const lane_vector *)(values + (size_t)i * SM_BSR_LANES),
                             (lane_vector *)window);
        }
    }
}

extern const sm_bsr_products SM_VARIANT_OF(sm_bsr_dense);
const sm_bsr_kernels SM_VARIANT_OF(sm_bsr) = {
    {forward, back}, {forward_lanes, back_lanes}, &SM_VARIANT_OF(sm_bsr_dense), store_row};
