/* From counts to line integrals. */
#ifndef SYSMAT_RECON_PREPARE_FLAT_FIELD_H
#define SYSMAT_RECON_PREPARE_FLAT_FIELD_H

#include "recon/prepare/axes.h"

/* The quick logarithm differs in the last bit, and a checkpoint knows its data by their bits. */
enum { SM_KEEPS_COUNTS = 1, SM_QUICKLY = 2 };

/* The mean of some frames, as [row][bin]; or a blank scan, as [view][bin]. */
typedef struct {
    const double *values;
    int64_t view_stride, row_stride;
} sm_mean_frame;

/* A view's own flat lies between two mean frames, which start so many values after the first. */
typedef struct {
    int64_t earlier, later;
    double share; /* of the later one */
} sm_flat_blend;

/* {0} is no flat field. */
typedef struct {
    sm_mean_frame white, dark;
    const sm_flat_blend *blends; /* [view]; or NULL if all flats are of one time */
} sm_flats;

/* Each of `white` and `dark` is one number, one line of bins, one frame, or a stack of frames to
 * average; for one slice it may also be a blank scan, with a value for every bin. `dark` may be
 * NULL, and `counts` needs no values. Unless it `keeps_all`, frames that disagree with the others
 * are left out, and named. */
sm_flats sm_average_flats(sm_context *context, sm_pool *pool, const sm_array *counts, sm_axes axes,
                          const sm_array *white, const sm_array *dark, bool keeps_all);

/* The same flats, for the counts from that view and that row on. */
sm_flats sm_flats_from(sm_flats flats, int64_t view, int64_t row);

/* Turns counts into -ln((counts - dark) / (white - dark)), in place. */
bool sm_flat_field(sm_context *context, sm_array *counts, sm_axes axes, sm_flats flats, int ways);

#endif
