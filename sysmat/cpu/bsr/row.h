/* Block-sparse rows (BSR), as their kernels see them.
 *
 * The dense blocks of this format are 1 row by 8 columns. Elsewhere a block is a run of stored
 * rows, so here eight pixels that share a vector are called an octet. A row has an entry for each
 * octet that it meets, which says where the octet is, and which of its pixels have weights. Only
 * those weights are stored, and the kernels spread them out. A dense row meets a stretch of octets:
 * it stores all their weights, and only the first one's entry. */
#ifndef SYSMAT_CPU_BSR_ROW_H
#define SYSMAT_CPU_BSR_ROW_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    SM_OCTET = 8,
    SM_MOST_BUNDLE_ROWS = 256,
    SM_MOST_OCTETS = 1 << 24, /* that an entry can tell apart */
    SM_BSR_LANES = 16         /* the slices of a stack that go through together */
};

/* The kernels may read SM_OCTET floats beyond a row. */
typedef struct {
    float *weights; /* followed by the entries */
    int32_t length; /* of the weights */
    int32_t octets;
    int32_t matrix_row;
    bool is_dense;
} sm_bsr_row;

/* An entry is an octet's place in the group's window, above a bit for each of its pixels. */
static inline uint32_t sm_bsr_entry(uint32_t place, uint32_t mask) {
    return place << SM_OCTET | mask;
}

static inline uint32_t sm_entry_place(uint32_t entry) {
    return entry >> SM_OCTET;
}

static inline uint32_t sm_entry_mask(uint32_t entry) {
    return entry & UINT8_MAX;
}

static inline uint32_t *sm_bsr_entries(const sm_bsr_row *row) {
    return (uint32_t *)(row->weights + row->length);
}

/* With its entries. Dense rows are padded, so that one after another is aligned. */
static inline size_t sm_bsr_row_floats(const sm_bsr_row *row) {
    return (size_t)row->length + (size_t)(row->is_dense ? SM_OCTET : row->octets);
}

/* For each mask of 8 bits. */
typedef struct {
    uint8_t counts[1 << SM_OCTET];
    /* For NEON, which permutes bytes: the ranks of the floats' bytes, or 255. */
    uint8_t byte_ranks[1 << SM_OCTET][SM_OCTET * sizeof(float)];
    int32_t positions[1 << SM_OCTET][SM_OCTET]; /* of those that are set */
    int32_t ranks[1 << SM_OCTET][SM_OCTET];     /* of each bit among those, or -1 if it is clear */
} sm_set_bits;

/* A few rows, which stay in cache from their projection to their backprojection. */
typedef struct {
    const sm_bsr_row *rows;
    const sm_set_bits *set_bits;
    const int32_t *window; /* the octet of the packed image at each place */
    int count;
    int following;   /* the rows of the group after these, which may be prefetched */
    bool is_one_way; /* the pass has only one of the two products */
} sm_bsr_bundle;

/* A window is [place][SM_OCTET][pitch], and values are [row][pitch]. `forward` overwrites the
 * values, and `back` adds to the window. */
typedef struct {
    void (*forward)(const sm_bsr_bundle *bundle, const float *image, float *values);
    void (*back)(const sm_bsr_bundle *bundle, const float *values, float *window);
} sm_bsr_products;

typedef struct {
    sm_bsr_products single;       /* a pitch of 1; it projects the group's window of the image */
    sm_bsr_products lanes;        /* a pitch of SM_BSR_LANES; it projects the whole packed image */
    const sm_bsr_products *dense; /* the same, for dense rows that all meet the same octets */
    /* Stores a row whose `octets` and `weights` are set, and sets its `length`. `spread` has eight
     * weights for each of the `places`, and is left zero. */
    void (*store_row)(const sm_set_bits *set_bits, float *spread, uint32_t *places,
                      sm_bsr_row *row);
} sm_bsr_kernels;

#endif
