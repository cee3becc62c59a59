/* The timing kernel of time-of-flight sinograms, as the table that every back end applies: each
 * time bin's share of a voxel, by the voxel's place along the line. Between steps it is linear. */
#ifndef SYSMAT_OPERATOR_TIMING_TABLE_H
#define SYSMAT_OPERATOR_TIMING_TABLE_H

#include "sysmat/matrix/matrix.h"

typedef struct {
    int32_t first, end;
} sm_time_band;

typedef struct {
    int steps;
    double step;         /* as a length */
    float *shares;       /* [steps + 2][pitch]; 0 at both ends */
    sm_time_band *bands; /* [steps + 1]: the bins that a step and the next one reach */
} sm_timing_table;

/* `pitch` is at least the count of time bins. */
bool sm_make_timing_table(sm_context *context, sm_pool *pool, const sm_matrix *matrix,
                          int64_t pitch, sm_timing_table *out);

#endif
