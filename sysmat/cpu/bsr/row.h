/* Block-sparse rows (BSR), as their kernels see them.
 *
 * The dense blocks of this format are 1 row by 8 columns. Elsewhere a block is a run of stored
 * rows, so here eight pixels that share a vector are called an octet. A row holds eight weights,
 * some of them zero, for each octet that it meets. */
#ifndef SYSMAT_CPU_BSR_ROW_H
#define SYSMAT_CPU_BSR_ROW_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    SM_OCTET = 8,
    SM_BSR_LANES = 16 /* the slices of a stack that go through together */
};

typedef struct {
    float *weights; /* [octets][SM_OCTET], followed by each octet's place in the group's window */
    int32_t octets;
    int32_t matrix_row;
} sm_bsr_row;

static inline void *sm_bsr_places(const sm_bsr_row *row) {
    return row->weights + (int64_t)row->octets * SM_OCTET;
}

/* With its places, and padded so that the next row is aligned. */
static inline size_t sm_bsr_row_floats(const sm_bsr_row *row) {
    size_t octets = (size_t)row->octets;
    return (octets + (octets + SM_OCTET - 1) / SM_OCTET) * SM_OCTET;
}

/* For each mask of 8 bits, the positions of those that are set. */
typedef struct {
    int32_t positions[1 << SM_OCTET][SM_OCTET];
} sm_set_bits;

/* A few rows, which stay in cache from their projection to their backprojection. */
typedef struct {
    const sm_bsr_row *rows;
    const sm_set_bits *set_bits;
    const int32_t *window; /* the octet of the packed image at each place */
    int count;
    int following;        /* the rows of the group after these, which may be prefetched */
    bool has_long_places; /* of 32 bits, and not 16 */
    bool is_one_way;      /* the pass has only one of the two products */
} sm_bsr_bundle;

/* A window is [place][SM_OCTET][pitch], and values are [row][pitch]. `forward` overwrites the
 * values, and `back` adds to the window. */
typedef struct {
    void (*forward)(const sm_bsr_bundle *bundle, const float *image, float *values);
    void (*back)(const sm_bsr_bundle *bundle, const float *values, float *window);
} sm_bsr_products;

typedef struct {
    sm_bsr_products single; /* a pitch of 1; it projects the group's window of the image */
    sm_bsr_products lanes;  /* a pitch of SM_BSR_LANES; it projects the whole packed image */
} sm_bsr_kernels;

#endif
