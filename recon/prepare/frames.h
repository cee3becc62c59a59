/* Steps that prepare projections. Each takes line integrals as [view, row, bin]. One that returns
 * an array has freed the one that it was given; all do nothing with NULL. */
#ifndef SYSMAT_RECON_PREPARE_FRAMES_H
#define SYSMAT_RECON_PREPARE_FRAMES_H

#include "sysmat/base/array.h"
#include "sysmat/cpu/kernels.h"
#include "sysmat/geometry/geometry.h"

/* Keeps some views and bins. */
sm_array *sm_take(sm_context *context, sm_array *frames, sm_selection views, sm_selection bins);

/* Fills in what is NaN and, if it `finds_hot`, lone pixels that are far too bright. Adds how many
 * of each there were to `tally`, which has a pair for each row. */
void sm_mend(sm_context *context, sm_array *frames, bool finds_hot, int64_t (*tally)[2]);

/* Averages the values or, if they `were_counts`, the transmission. What is left over is dropped. */
sm_array *sm_downsample(sm_context *context, sm_array *frames, int rows, int bins,
                        bool were_counts);

/* Adds bins, in which each end's value fades to 0, as a line integral's should, or stays. */
typedef enum { SM_FADING_ENDS, SM_LEVEL_ENDS } sm_padding_kind;
sm_array *sm_pad(sm_context *context, sm_array *frames, int64_t before, int64_t after,
                 sm_padding_kind kind);

/* Paganin's filter, on whole frames. `alpha` is in square rows, and in square bins. */
void sm_retrieve_phase(sm_context *context, const sm_kernels *kernels, sm_array *frames,
                       const double *alpha);

/* Vo's sorting method, with a median of `width` bins. It takes all views. */
void sm_destripe(sm_context *context, sm_array *frames, int width);

/* How the detector stands: its steps are negative along a reversed axis, and `distance` from the
 * source is 0 for parallel rays. */
typedef struct {
    double center, center_row, width, height, distance, angles[SM_POSE_ANGLES];
} sm_detector_pose;

static inline bool sm_is_posed(const sm_detector_pose *pose) {
    return pose->angles[SM_ROLL] != 0 || pose->angles[SM_TILT] != 0 || pose->angles[SM_YAW] != 0;
}

/* Where (bin, row, 1) of an upright detector lies on the turned one: bin, row and their divisor. */
typedef struct {
    double m[3][3];
} sm_warp;
sm_warp sm_warp_of(const sm_detector_pose *pose);
/* Widens a range of upright rows to those, of `rows`, that they are read from. */
void sm_rows_to_warp(const sm_warp *warp, int64_t rows, int64_t bins, int64_t *first, int64_t *end);
/* The upright rows from `first` up to `end`, of frames that start at row `own_first`. */
sm_array *sm_set_upright(sm_context *context, sm_array *frames, int64_t own_first,
                         const sm_warp *warp, int64_t first, int64_t end);

#endif
