/* The steps of preparation, in the order in which they are applied. The arithmetic is in
 * recon/prepare. A step that would change nothing returns `inner`, and all return NULL for NULL. */
#ifndef SYSMAT_RECON_SOURCE_STEPS_H
#define SYSMAT_RECON_SOURCE_STEPS_H

#include "recon/prepare/flat_field.h"
#include "recon/prepare/frames.h"
#include "recon/source/projections.h"
#include "recon/source/stored_array.h"
#include "sysmat/base/polynomial.h"

/* The first source. The array has two or three axes. */
sm_projections *sm_ordered(sm_context *context, sm_stored_array *stored, sm_axes axes);

/* ---- Within a frame: frame_steps.c ---- */

/* `ways` are those of sm_flat_field. */
sm_projections *sm_flat_fielded(sm_context *context, sm_projections *inner, sm_flats flats,
                                int ways);
/* In a time series, each volume's views lie `stride` after those of the last. Otherwise it is 0. */
sm_projections *sm_taken(sm_context *context, sm_projections *inner, sm_selection views,
                         sm_selection bins, int64_t stride);
/* Subtracts `level`, and each view's own of `air_levels`, [volume][view], unless that is NULL. */
sm_projections *sm_less_background(sm_context *context, sm_projections *inner, double level,
                                   const float *air_levels);
sm_projections *sm_mended(sm_context *context, sm_projections *inner);
sm_projections *sm_downsampled(sm_context *context, sm_projections *inner, int rows, int bins);
/* It reads windows of views only, so sm_staged must follow. */
sm_projections *sm_phase_retrieved(sm_context *context, sm_projections *inner, const double *alpha);

/* ---- From frames to rows: staging.c ---- */

/* Reads all frames once, into a scratch file, from which rows are then read. With no room for that
 * it reads rows from `inner`, unless a flag `needed_by` cannot do without. A frame of `inner` takes
 * so many stored floats to make. */
sm_projections *sm_staged(sm_context *context, sm_projections *inner, int64_t floats_per_frame,
                          const char *needed_by);

/* ---- Over all views: sinogram_steps.c, and the files of single steps ---- */

typedef struct {
    const bool *is_blank; /* [volume][view]; or NULL for none */
    const double *angles; /* [view], in degrees; or NULL if the views' order is all that is known */
    bool is_helix;        /* so a turn later is not the same view */
} sm_blank_views;

sm_projections *sm_blanks_filled(sm_context *context, sm_projections *inner,
                                 const sm_blank_views *blanks);
sm_projections *sm_without_zingers(sm_context *context, sm_projections *inner);

typedef struct {
    enum { SM_KEEP_STRIPES, SM_SUBTRACT_STRIPES, SM_SORT_STRIPES } method;
    int width; /* of the sorting method's median */
} sm_stripe_filter;

/* The axis is at bin `center`. */
sm_projections *sm_destriped(sm_context *context, sm_projections *inner, sm_stripe_filter filter,
                             double center);
sm_projections *sm_linearised(sm_context *context, sm_projections *inner, sm_polynomial polynomial);
sm_projections *sm_upright(sm_context *context, sm_projections *inner,
                           const sm_detector_pose *pose);
/* The last row comes first. */
sm_projections *sm_rows_reversed(sm_context *context, sm_projections *inner);
sm_projections *sm_padded(sm_context *context, sm_projections *inner, const int64_t *padding,
                          sm_padding_kind kind);
/* Fills the padding that `inner` has been given as sm_continue_as_disc does, unless `attenuation`
 * is 0. `center` counts from the first measured bin. */
sm_projections *sm_padded_as_disc(sm_context *context, sm_projections *inner,
                                  const int64_t *padding, double center, double attenuation);
/* Where steps have moved the pixels, gives each the counts that a typical beam would leave.
 * `flat_fielded` still has the measured ones, of which `averaged` make a pixel. */
sm_projections *sm_with_counts(sm_context *context, sm_projections *inner,
                               sm_projections *flat_fielded, int averaged);

#endif
