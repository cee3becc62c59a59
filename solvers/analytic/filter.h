/* What the analytic methods share: the weights of the rays, and the ramp. */
#ifndef SYSMAT_SOLVERS_ANALYTIC_FILTER_H
#define SYSMAT_SOLVERS_ANALYTIC_FILTER_H

#include "solvers/analytic/redundancy.h"
#include "solvers/base/solver.h"
#include "sysmat/base/array.h"

enum { SM_FILTER_LINES = 2 * SM_FOURIER_LANES };

typedef struct {
    sm_pool pool;
    const sm_direct *job;
    const sm_scan *scan;
    sm_trajectory trajectory;
    int margin;     /* bins that are added at each end of a line */
    int samples[3]; /* of a pixel, along each axis */
    sm_fourier fourier;
    float *response; /* [frequency], with the transforms' scale */
    float *weights;  /* [view][bin], level with the source */
} sm_filter;

/* How many bins from the detector's middle the image's corners fall, at most. */
double sm_image_reach(const sm_scan *scan);

/* The lines are transformed at twice their length, or at `extent` bins if that is
 * more. Where the scan is not one for filtering, that is an error or, if the job `is_start`, a
 * warning. Free the filter's pool either way. */
bool sm_open_filter(sm_filter *self, const sm_direct *job, double extent);

/* For lines that have been rebinned to parallel rays, with that spacing and `length`. It has only
 * the ramp and the samples. */
bool sm_open_rebinned_filter(sm_filter *self, const sm_direct *job, double bin_width,
                             double row_height, int64_t length);

/* Fails, and says that the `obstacle` keeps filtered backprojection from the matrix of that name.
 */
bool sm_refuse_to_filter(sm_context *context, const char *name, const char *obstacle);

/* Multiplies the spectra of lines by the ramp. */
void sm_apply_response(const sm_filter *filter, sm_complexes *spectra);

/* One thread's storage. */
typedef struct {
    sm_pool pool;
    sm_complexes *spectra;
    float *lines;
} sm_filter_room;
sm_filter_room sm_new_filter_room(const sm_filter *self);

/* Writes `from`, which may be `line`, times the weights of a line's rays. A line is a number among
 * all of the job's. */
void sm_apply_ray_weights(const sm_filter *self, int64_t number, const float *from, float *line);
/* The same for the job's own data, with their gaps bridged. */
void sm_weigh_line(const sm_filter *self, int64_t number, float *line);
/* Weighs lines and transforms them, as the real and then the imaginary parts of the lanes. -1
 * stands for zeros. */
void sm_transform_lines(const sm_filter *self, const int64_t *lines, sm_filter_room *room);

/* Where the image's samples fall in a view, on a line with its margins. */
sm_projection_matrix sm_projection_matrix_of(const sm_filter *self, int view);

#endif
