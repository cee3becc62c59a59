/* Products with block-sparse rows. With one image the vector is an octet. With a stack it is the
 * slices, and an octet's zeros are skipped. */
#define SM_WIDTH 8

#include "sysmat/base/common.h"
#include "sysmat/cpu/bsr/row.h"
#include "sysmat/cpu/vector.h"

#ifdef __AVX512F__
enum { LANE_VECTORS = 1 };
#else
enum { LANE_VECTORS = 2 };
#endif
typedef float lane_vector __attribute__((vector_size(4 * SM_BSR_LANES / LANE_VECTORS), aligned(4)));

enum { LINE = 64, STEP = 4, LISTED_OCTETS = 64 };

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

/* Lists the octets from `first` on, and returns the length. STEP zeros follow the list. */
SM_INLINE int list_weights(const sm_bsr_bundle *bundle, const sm_bsr_row *row, int first,
                           prefetcher *ahead, weight_list *list) {
    const vector *weights = (const vector *)row->weights;
    const void *places = sm_bsr_places(row);
    const sm_set_bits *set_bits = bundle->set_bits;
    const bool is_long = bundle->has_long_places;
    int end = SM_MIN(first + LISTED_OCTETS, row->octets), length = 0;
    for (int octet = first; octet < end; octet++) {
        if (octet % STEP == 0)
            prefetch_step(ahead);
        unsigned mask = nonzero_mask(weights[octet]);
        index_vector positions = *(const index_vector *)set_bits->positions[mask];
        *(vector *)(list->weights + length) = sm_permute(weights[octet], positions);
        *(index_vector *)(list->pixels + length) =
            positions + SM_OCTET * (int32_t)place_of(is_long, places, octet);
        length += __builtin_popcount(mask);
    }
    *(vector *)(list->weights + length) = (vector){0};
    *(index_vector *)(list->pixels + length) = (index_vector){0} + list->pixels[0];
    return length;
}

static void project_lanes(const sm_bsr_bundle *bundle, const sm_bsr_row *row, prefetcher ahead,
                          const lane_vector *window, lane_vector *values) {
    weight_list list;
    lane_vector sums[STEP][LANE_VECTORS] = {0};
    for (int first = 0; first < row->octets; first += LISTED_OCTETS) {
        int length = list_weights(bundle, row, first, &ahead, &list);
        for (int at = 0; at < length; at += STEP) {
            SM_UNROLL(4)
            for (int i = 0; i < STEP; i++) {
                const lane_vector *pixel = window + (size_t)list.pixels[at + i] * LANE_VECTORS;
                for (int v = 0; v < LANE_VECTORS; v++)
                    sums[i][v] += list.weights[at + i] * pixel[v];
            }
        }
    }
    for (int v = 0; v < LANE_VECTORS; v++)
        values[v] = (sums[0][v] + sums[1][v]) + (sums[2][v] + sums[3][v]);
}

static void backproject_lanes(const sm_bsr_bundle *bundle, const sm_bsr_row *row, prefetcher ahead,
                              const lane_vector *values, lane_vector *window) {
    weight_list list;
    lane_vector own[LANE_VECTORS];
    for (int v = 0; v < LANE_VECTORS; v++)
        own[v] = values[v];
    for (int first = 0; first < row->octets; first += LISTED_OCTETS) {
        int length = list_weights(bundle, row, first, &ahead, &list);
        SM_UNROLL(4)
        for (int at = 0; at < length; at++) {
            lane_vector *pixel = window + (size_t)list.pixels[at] * LANE_VECTORS;
            float weight = list.weights[at];
            for (int v = 0; v < LANE_VECTORS; v++)
                pixel[v] += weight * own[v];
        }
    }
}

/* ---- Bundles ---- */

static void forward(const sm_bsr_bundle *bundle, const float *window, float *values) {
    for (int i = 0; i < bundle->count; i++) {
        const sm_bsr_row *row = &bundle->rows[i];
        prefetcher ahead = start_prefetching(false, bundle, i);
        if (bundle->pitch > 1)
            project_lanes(bundle, row, ahead, (const lane_vector *)window,
                          (lane_vector *)(values + (size_t)i * SM_BSR_LANES));
        else if (bundle->has_long_places)
            values[i] = project_row(true, row, ahead, (const vector *)window);
        else
            values[i] = project_row(false, row, ahead, (const vector *)window);
    }
}

static void back(const sm_bsr_bundle *bundle, const float *values, float *window) {
    for (int i = 0; i < bundle->count; i++) {
        const sm_bsr_row *row = &bundle->rows[i];
        prefetcher ahead = start_prefetching(true, bundle, i);
        if (bundle->pitch > 1)
            backproject_lanes(bundle, row, ahead,
                              (const lane_vector *)(values + (size_t)i * SM_BSR_LANES),
                              (lane_vector *)window);
        else if (bundle->has_long_places)
            backproject_row(true, row, ahead, values[i], (vector *)window);
        else
            backproject_row(false, row, ahead, values[i], (vector *)window);
    }
}

const sm_bsr_kernels SM_VARIANT_OF(sm_bsr) = {forward, back};
