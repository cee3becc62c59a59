/* A rank's share of a matrix, loaded as block-sparse rows. Nothing here depends on the count of
 * slices or of threads, and memory decides only where a row is kept.
 *
 * Each subset's rows are sorted so that neighbours meet much the same pixels, and are cut into
 * groups of equal work. The octets that a group meets are its window. It is small beside the
 * group's weights, so each group can have one of its own to backproject into.
 *
 * Blocks that memory will not hold wait in a scratch file until the groups are known. Each group's
 * rows then go from there into the cache's own file as one piece, and have no `weights`. */
#ifndef SYSMAT_CPU_BSR_WEIGHTS_H
#define SYSMAT_CPU_BSR_WEIGHTS_H

#include "sysmat/cpu/bsr/choice.h"
#include "sysmat/operator/weight_cache.h"

/* The groups for each thread whose windows are in memory at once. */
enum { SM_BSR_WAVE_GROUPS = 8 };

typedef struct {
    int32_t *window;       /* its octets in the packed image, ascending */
    int32_t *piece_places; /* [pieces + 1]: where each piece of that image starts in it */
    sm_piece spilled;      /* those of its rows that stream, in order */
    int64_t window_start;  /* among the windows of its subset */
    int32_t window_octets;
    int32_t first_row, rows;
    int32_t bundle_rows;
} sm_bsr_group;

/* Whether the window is one stretch of the packed image, as that of dense rows is. */
static inline bool sm_is_stretch(const sm_bsr_group *group) {
    return group->window_octets > 0 &&
           group->window[group->window_octets - 1] - group->window[0] < group->window_octets;
}

typedef struct {
    int32_t first_group, groups;
    unsigned copies; /* a bit for each that its rows use */
} sm_bsr_subset;

typedef struct {
    sm_pool pool;
    sm_weight_cache cache;
    sm_bsr_layout layout;
    sm_set_bits *set_bits;
    sm_bsr_row *rows; /* by subset and group; data vectors have this order */
    sm_bsr_group *groups;
    sm_bsr_subset *subsets;
    int32_t row_count, group_count;
    int pieces;              /* of the packed image, for threads to share; as many in each copy */
    int64_t blocks;          /* of the matrix, that were read */
    int64_t streamed_blocks; /* of those */
    int64_t entries, octets; /* in all rows */
    int64_t window_octets;   /* in all windows */
    int64_t most_copied_octets; /* in one window that is not a stretch */
} sm_bsr_weights;

/* In octets. */
static inline int32_t sm_bsr_piece_start(const sm_bsr_weights *weights, int piece) {
    int64_t octets = (int64_t)weights->layout.copies * weights->layout.copy_octets;
    return (int32_t)(octets * piece / weights->pieces);
}

/* The rows as they were read, by their number among the stored rows. */
typedef struct {
    sm_bsr_row *rows; /* whose places are still octets of the packed image */
    sm_point *points;
    sm_lists by_copy;        /* this rank's: a list for each copy, in each subset */
    sm_weight_cache waiting; /* the blocks that are not held */
    size_t *offsets;         /* of their rows, in its file */
} sm_read_bsr_rows;

/* Holds up to `budget` bytes. False, with no error, if the disk has no room for the rest. Close
 * them in either case. */
bool sm_load_bsr(sm_context *context, const sm_task *task, const sm_bsr_choice *choice,
                 const sm_bsr_kernels *kernels, double budget, sm_bsr_weights *weights);
void sm_close_bsr(sm_bsr_weights *weights);

/* The second half of loading. */
bool sm_group_bsr_rows(sm_context *context, const sm_read_bsr_rows *read, int subsets,
                       sm_bsr_weights *weights);

#endif
