/* How a 2D scan is cut into blocks of patches.
 *
 * One pixel of each orbit of a group of symmetries has a place in a tile, and its lanes hold the
 * orbit's members in each slice. A view meets member g of an orbit just as the view's image under
 * the inverse of g meets the first. So the kernels work on such images, here called geometries of
 * reference or `canonical_views`, and a bin of the data is the sum of one slot for each member. */
#ifndef SYSMAT_CPU_DENSE_2D_LAYOUT_H
#define SYSMAT_CPU_DENSE_2D_LAYOUT_H

#include "sysmat/cpu/dense_2d/patch.h"
#include "sysmat/matrix/fold_views.h"
#include "sysmat/operator/operator.h"

/* Bins added to every reach, for the rounding of positions in float. */
#define SM_PATCH_SLACK 2e-4

/* A view of the scan, or an image of one that the scan lacks. */
typedef struct {
    sm_view view; /* about the image's centre */
    /* A point p of the grid falls `rise . p + bin`, over `depth_rise . p + depth`, from the axis's
     * bin. */
    double bin, rise[2], depth, depth_rise[2], pitch;
    sm_patch_geometry common; /* what is the same in every tile */
    int least_bin, most_bin;  /* that some view of the data uses */
    int first_bin, bins;      /* that have slots */
    size_t slot;              /* of first_bin, among the batch's */
    int first_use;            /* the first of its list in sm_patch_plan.uses, or -1 */
    int batch, group;
} sm_canonical_view;

/* Bin b of a view takes one lane from bin offset + sign * b of a canonical view. */
typedef struct {
    int canonical_view, offset, sign;
    int next; /* the canonical view's next use, or -1 */
} sm_canonical_view_use;

/* Views that are projected, ruled and backprojected together. A group is some of their canonical
 * views. Where those are too few for many threads, the tiles are cut into shares, which are
 * projected into slots of their own and then added up. */
typedef struct {
    size_t slots; /* of one share */
    int shares;
    int first_view, end_view; /* in sm_patch_plan.views */
    int first_canonical_view, end_canonical_view, first_group, end_group;
} sm_patch_batch;

typedef struct {
    const sm_scan *scan;
    int order, elements[SM_SYMMETRIES];
    int slices, lane_group_slices, lane_groups,
        pitch;                   /* a lane is element * lane_group_slices + slice */
    int copies;                  /* of each slot: 2 where a vector takes both pixels of a patch */
    int tiles, (*corners)[2];    /* each tile's first column and row */
    int32_t *members;            /* [tile][row][column][element]: a pixel, or -1 */
    int *views, view_count;      /* this rank's, by subset and batch */
    sm_canonical_view_use *uses; /* [view of that list][element] */
    sm_canonical_view *canonical_views;
    int canonical_view_count, group_count, batch_count;
    int *group_starts; /* [group + 1]: canonical views */
    sm_patch_batch *batches;
    int *subset_starts;                  /* [subset + 1]: batches */
    sm_patch_form *forms;                /* [group][tile] */
    size_t most_slots, most_block_bytes; /* the first for all of a batch's shares */
    int most_batch_views;
    double bytes;     /* of all blocks */
    bool has_twins;   /* some rays are in the scan twice */
    bool is_vectored; /* sm_patch_weigher can compute the weights */
} sm_patch_plan;

static inline int sm_slot_pitch(const sm_patch_plan *plan) {
    return plan->pitch * plan->copies;
}

static inline sm_patch_form sm_form_of(const sm_patch_plan *plan, int group, int tile) {
    return plan->forms[(size_t)group * (size_t)plan->tiles + (size_t)tile];
}

static inline const int32_t *sm_members_at(const sm_patch_plan *plan, int tile, int place) {
    return plan->members + ((size_t)tile * SM_EDGE * SM_EDGE + (size_t)place) * (size_t)plan->order;
}

#endif
