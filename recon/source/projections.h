/* A source of projections: their sizes, and a way to read a window of them as [view, row, bin].
 *
 * The first source puts a stored array in that order. Each step of preparation is a source that
 * wraps another. All belong to the stored array, and close with it. */
#ifndef SYSMAT_RECON_SOURCE_PROJECTIONS_H
#define SYSMAT_RECON_SOURCE_PROJECTIONS_H

#include "sysmat/base/array.h"

/* The axes of a window. */
enum { SM_VIEW_AXIS, SM_ROW_AXIS };

typedef struct sm_projections sm_projections;
struct sm_projections {
    int64_t views, rows, bins;
    bool are_from_counts; /* the values are logarithms, so averages are taken of the transmission */
    /* A new array. Every source takes a window of rows, and those that work within a frame also
     * one of views. One thread at a time may call it, unless no step counts or stages, and
     * something has been read before. */
    sm_array *(*read)(sm_projections *self, sm_context *context, sm_window window);
    /* Says what the step has done to all that was read. May be NULL. */
    void (*report)(const sm_projections *self, sm_context *context);
    /* What it has counted, for that report: so many counts for each row, which are 0 until the row
     * is read. May be NULL. */
    int64_t *counts;
    int counts_per_row;
    void (*close)(sm_projections *self); /* may be NULL */
    /* The volume of a time series that it serves, and what it does as that changes; or NULL. */
    int64_t volume;
    void (*change_volume)(sm_projections *self, sm_context *context);

    sm_projections *inner; /* NULL for the first */
    sm_pool *pool;
    sm_projections **newest, *older; /* the list of all that are to be closed */
};

/* A zeroed step of `size` bytes, whose struct begins with a copy of `inner`'s description. NULL if
 * `inner` is. */
sm_projections *sm_wrap_projections(sm_context *context, sm_projections *inner, size_t size);
#define sm_new_step(context, inner, type)                                                          \
    ((type *)sm_wrap_projections(context, inner, sizeof(type)))
void sm_close_steps(sm_projections *newest);

/* NULL after an error, also an earlier one. */
sm_array *sm_read_projections(sm_context *context, sm_projections *self, sm_window window);
sm_array *sm_read_rows_of(sm_context *context, sm_projections *self, int64_t first, int64_t end);

/* Makes all of the steps serve that volume of a time series. They start with the first. */
void sm_turn_to_volume(sm_context *context, sm_projections *self, int64_t volume);

/* Lets each step, from the first on, say what it has done. */
void sm_report_steps(sm_context *context, const sm_projections *self);

#endif
