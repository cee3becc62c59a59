/* Patches: the form in which the kernels take the weights of a 2D scan, stored or computed.
 *
 * A patch is two neighbouring pixels and the few neighbouring bins of one view that they meet, as
 * a dense block. The two lie along the rays, so they share their bins. A kernel keeps the pixels'
 * lanes in registers while it goes through several views. */
#ifndef SYSMAT_CPU_DENSE_2D_PATCH_H
#define SYSMAT_CPU_DENSE_2D_PATCH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A tile is a square of pixels. A strip of it is two rows, or two columns, and so has an edge's
 * worth of patches. */
enum { SM_EDGE = 16, SM_STRIPS = SM_EDGE / 2, SM_MOST_PATCH_BINS = 64, SM_MOST_GROUP_VIEWS = 8 };

/* The patches of one strip in one view. */
typedef struct {
    int32_t slots[SM_EDGE];      /* the first float of each patch's first bin */
    float weights[][SM_EDGE][2]; /* [bin][patch][pixel of the two] */
} sm_patches;

/* A block is one tile in a group of views, as sm_patches [strip][view]. */
typedef struct {
    uint8_t views, bins; /* `bins` is 0 if no ray of these views meets the tile */
    bool is_across;      /* the two pixels lie side by side, and not one above the other */
} sm_patch_form;

static inline size_t sm_patches_bytes(int bins) {
    return sizeof(sm_patches) * (size_t)(1 + 2 * bins);
}

static inline size_t sm_patch_block_bytes(sm_patch_form form) {
    return form.bins ? sm_patches_bytes(form.bins) * form.views * SM_STRIPS : 0;
}

static inline sm_patches *sm_patches_at(const void *block, sm_patch_form form, int strip,
                                        int view) {
    return (sm_patches *)((const char *)block +
                          sm_patches_bytes(form.bins) * (size_t)(strip * form.views + view));
}

/* A tile is [row][column][pitch], and slots are [bin][pitch]. Where a vector holds two pitches, it
 * takes both pixels in alternate lanes, and slots are [bin][pitch][2]: two parts of a projection,
 * or twice the value to backproject. Both products add to their output. */
typedef struct {
    const void *block;
    sm_patch_form form;
    int first_view, end_view, pitch;
    float *tile, *slots;
} sm_patch_job;

typedef struct {
    void (*forward)(const sm_patch_job *job);
    void (*back)(const sm_patch_job *job);
} sm_patch_products;

/* A view as one tile sees it, in floats that are small there. Positions are in pixels from the
 * tile's centre, and in bins from the bin nearest to it. Pairs are [column, row]. */
typedef struct {
    int32_t slot;       /* of that bin */
    float half;         /* more than half the bins that a patch covers */
    float bin, rise[2]; /* a point falls on bin + rise . point, over depth if the rays diverge */
    float faintest;
    bool needs_double; /* the model is too touchy here for the float code */
    /* Parallel rays, but that for a fan `step` is a pixel's mean size: */
    bool is_diagonal;
    float spacing, slope, step, width;
    /* A fan. The ray to position f runs along ahead + f aside; these two are [along, across]. */
    float depth, depth_rise[2], ahead[2], aside[2], stretch[2], spread, pitch;
    float from_source[2][3]; /* takes (column, row, 1) to [along, across] from the source */
} sm_patch_geometry;

/* Computes one view's part of a block. */
typedef void sm_patch_weigher(int model, bool diverges, const sm_patch_geometry *geometry,
                              sm_patch_form form, int view, int pitch, void *block);

#endif
