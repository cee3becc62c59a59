/* Holds a mu-map against the counts: activity lies in matter, so their lines must meet some. */
#ifndef SYSMAT_SOLVERS_IMAGE_OVERLAP_H
#define SYSMAT_SOLVERS_IMAGE_OVERLAP_H

#include "sysmat/geometry/scan.h"

enum { SM_SAMPLED_LINES = 8192 };

/* Lines of response, drawn evenly from all of the counts. */
typedef struct {
    int count;
    int distinct; /* a bin with many counts is drawn more than once */
    float ends[SM_SAMPLED_LINES][2][3];
} sm_line_sample;

/* From a PET or SPECT scan's data, in which NaN counts as 0. */
void sm_sample_bins(sm_context *context, const sm_scan *scan, const float *data, int64_t count,
                    sm_line_sample *out);
/* Offers event `number` of `count`, whose first six fields are its ends. */
void sm_sample_event(sm_line_sample *sample, const float *event, int64_t number, int64_t count);

/* Warns if many of the lines miss the matter of `map`, which lies on the grid. */
void sm_check_overlap(sm_context *context, const sm_shape *shape, const float *map,
                      const sm_line_sample *sample);

#endif
