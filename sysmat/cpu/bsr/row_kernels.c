/* Products with block-sparse rows. With one image the vector is an octet. With a stack it is the
 * slices, and an octet's zeros are skipped. */
#define SM_WIDTH 8

#include "sysmat/base/common.h"
#include "sysmat/cpu/bsr/row.h"
#include "sysmat/cpu/vector.h"

#include <string.h>

#ifdef __AVX512F__
enum { LANE_VECTORS = 1 };
#else
enum { LANE_VECTORS = 2 };
#endif
typedef float lane_vector __attribute__((vector_size(4 * SM_BSR_LANES / LANE_VECTORS), aligned(4)));

enum { LINE = 64, STEP = 4, LISTED_OCTETS = 48 };

SM_INLINE size_t place_of(bool is_long, const void *places, int octet) {
    return is_long ? ((const uint32_t *)places)[octet] : ((const uint16_t *)places)[octet];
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
    if (is_back || bundle->is_one_way) {
        const char *places = sm_bsr_places(coming);
        size_t bytes = (size_t)coming->octets * (bundle->has_long_places ? 4 : 2);
        for (size_t done = 0; done < bytes; done += LINE)
            __builtin_prefetch(places + done, 0, 2);
    }
    prefetcher out = {(const char *)coming->weights, LINE};
    if (bundle->is_one_way)
        out.stride = (size_t)2 * LINE;
    else if (is_back)
        out.next += (size_t)coming->octets * sizeof(vector) / 2;
    return out;
}

SM_INLINE void prefetch_step(prefetcher *self) {
    __builtin_prefetch(self->next, 0, 2);
    __builtin_prefetch(self->next + self->stride - LINE, 0, 2);
    self->next += self->stride;
}

/* ---- One image ---- */

SM_INLINE float project_row(bool is_long, const sm_bsr_row *row, prefetcher ahead,
                            const vector *window) {
    const vector *weights = (const vector *)row->weights;
    const void *places = sm_bsr_places(row);
    vector sums[STEP] = {0};
    int octet = 0;
    for (; octet + STEP <= row->octets; octet += STEP) {
        prefetch_step(&ahead);
        SM_UNROLL(4)
        for (int i = 0; i < STEP; i++)
            sums[i] += weights[octet + i] * window[place_of(is_long, places, octet + i)];
    }
    prefetch_step(&ahead);
    for (; octet < row->octets; octet++)
        sums[0] += weights[octet] * window[place_of(is_long, places, octet)];
    vector sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    return ((sum[0] + sum[4]) + (sum[1] + sum[5])) + ((sum[2] + sum[6]) + (sum[3] + sum[7]));
}

SM_INLINE void backproject_row(bool is_long, const sm_bsr_row *row, prefetcher ahead, float value,
                               vector *window) {
    const vector *weights = (const vector *)row->weights;
    const void *places = sm_bsr_places(row);
    const int octets = row->octets;
    int octet = 0;
    for (; octet + STEP <= octets; octet += STEP) {
        prefetch_step(&ahead);
        SM_UNROLL(4)
        for (int i = 0; i < STEP; i++)
            window[place_of(is_long, places, octet + i)] += weights[octet + i] * value;
    }
    prefetch_step(&ahead);
    for (; octet < octets; octet++)
        window[place_of(is_long, places, octet)] += weights[octet] * value;
}

static void forward(const sm_bsr_bundle *bundle, const float *window, float *values) {
    for (int i = 0; i < bundle->count; i++) {
        prefetcher ahead = start_prefetching(false, bundle, i);
        if (bundle->has_long_places)
            values[i] = project_row(true, &bundle->rows[i], ahead, (const vector *)window);
        else
            values[i] = project_row(false, &bundle->rows[i], ahead, (const vector *)window);
    }
}

static void back(const sm_bsr_bundle *bundle, const float *values, float *window) {
    for (int i = 0; i < bundle->count; i++) {
        prefetcher ahead = start_prefetching(true, bundle, i);
        if (bundle->has_long_places)
            backproject_row(true, &bundle->rows[i], ahead, values[i], (vector *)window);
        else
            backproject_row(false, &bundle->rows[i], ahead, values[i], (vector *)window);
    }
}

/* ---- A stack ---- */

SM_INLINE unsigned nonzero_mask(vector weights) {
#ifdef __AVX2__
    return (unsigned)_mm256_movemask_ps((__m256)(weights != 0));
#else
    unsigned mask = 0;
    for (int i = 0; i < SM_OCTET; i++)
        mask |= (unsigned)(weights[i] != 0) << i;
    return mask;
#endif
}

/* The weights of some octets that are not zero, and their pixels in the window. */
typedef struct {
    float weights[(LISTED_OCTETS + 1) * SM_OCTET];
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

/* Lists a row's share, and returns the length. STEP zeros follow the list. `octet_at` turns places
 * into octets of the packed image, or is NULL. */
SM_INLINE int list_weights(const sm_bsr_bundle *bundle, int index, int round, int rounds,
                           const int32_t *octet_at, weight_list *list) {
    const sm_bsr_row *row = &bundle->rows[index];
    const sm_bsr_row *coming = &bundle->rows[SM_MIN(index + 2, bundle->count - 1)];
    const vector *weights = (const vector *)row->weights;
    const void *places = sm_bsr_places(row);
    const sm_set_bits *set_bits = bundle->set_bits;
    const bool is_long = bundle->has_long_places;
    const share own = share_of(row, round, rounds);
    size_t coming_first = (size_t)share_of(coming, round, rounds).first;
    const vector *ahead = (const vector *)coming->weights + coming_first;
    __builtin_prefetch((const char *)sm_bsr_places(coming) + coming_first * (is_long ? 4 : 2));
    int length = 0;
    for (int octet = own.first; octet < own.end; octet++) {
        __builtin_prefetch(ahead++);
        unsigned mask = nonzero_mask(weights[octet]);
        size_t place = place_of(is_long, places, octet);
        index_vector positions = *(const index_vector *)set_bits->positions[mask];
        *(vector *)(list->weights + length) = sm_permute(weights[octet], positions);
        *(index_vector *)(list->pixels + length) =
            positions + SM_OCTET * (octet_at ? octet_at[place] : (int32_t)place);
        length += __builtin_popcount(mask);
    }
    *(vector *)(list->weights + length) = (vector){0};
    *(index_vector *)(list->pixels + length) = (index_vector){0};
    return length;
}

SM_INLINE void project_list(const weight_list *list, int length, const lane_vector *image,
                            lane_vector *values) {
    lane_vector sums[STEP][LANE_VECTORS] = {0};
    for (int at = 0; at < length; at += STEP) {
        SM_UNROLL(4)
        for (int i = 0; i < STEP; i++) {
            const lane_vector *pixel = image + (size_t)list->pixels[at + i] * LANE_VECTORS;
            for (int v = 0; v < LANE_VECTORS; v++)
                sums[i][v] += list->weights[at + i] * pixel[v];
        }
    }
    for (int v = 0; v < LANE_VECTORS; v++)
        values[v] += (sums[0][v] + sums[1][v]) + (sums[2][v] + sums[3][v]);
}

SM_INLINE void backproject_list(const weight_list *list, int length, const lane_vector *values,
                                lane_vector *window) {
    lane_vector own[LANE_VECTORS];
    for (int v = 0; v < LANE_VECTORS; v++)
        own[v] = values[v];
    SM_UNROLL(4)
    for (int at = 0; at < length; at++) {
        lane_vector *pixel = window + (size_t)list->pixels[at] * LANE_VECTORS;
        float weight = list->weights[at];
        for (int v = 0; v < LANE_VECTORS; v++)
            pixel[v] += weight * own[v];
    }
}

static void forward_lanes(const sm_bsr_bundle *bundle, const float *packed, float *values) {
    weight_list list;
    memset(values, 0, (size_t)bundle->count * SM_BSR_LANES * sizeof *values);
    for (int round = 0, rounds = count_rounds(bundle); round < rounds; round++) {
        for (int i = 0; i < bundle->count; i++) {
            int length = list_weights(bundle, i, round, rounds, bundle->window, &list);
            project_list(&list, length, (const lane_vector *)packed,
                         (lane_vector *)(values + (size_t)i * SM_BSR_LANES));
        }
    }
}

static void back_lanes(const sm_bsr_bundle *bundle, const float *values, float *window) {
    weight_list list;
    for (int round = 0, rounds = count_rounds(bundle); round < rounds; round++) {
        for (int i = 0; i < bundle->count; i++) {
            int length = list_weights(bundle, i, round, rounds, NULL, &list);
            backproject_list(&list, length,
                             (const lane_vector *)(values + (size_t)i * SM_BSR_LANES),
                             (lane_vector *)window);
        }
    }
}

const sm_bsr_kernels SM_VARIANT_OF(sm_bsr) = {{forward, back}, {forward_lanes, back_lanes}};
