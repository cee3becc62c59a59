/* The geometric weights of time-of-flight sinograms, held once and folded. A row's weights are in
 * order along its line, so that neighbours share the few time bins that they reach. */
#ifndef SYSMAT_CPU_TIME_OF_FLIGHT_ROWS_H
#define SYSMAT_CPU_TIME_OF_FLIGHT_ROWS_H

#include "sysmat/cpu/time_of_flight/lane_image.h"
#include "sysmat/operator/operator.h"
#include "sysmat/operator/timing_table.h"
#include "sysmat/operator/weight_cache.h"

typedef struct {
    int32_t first, count; /* among its block's weights */
    int64_t start;        /* of its data, among its block's */
    int32_t length;       /* floats for each time bin */
    int32_t reversed;     /* a bit for each lane whose line runs the other way */
    int32_t subset_of[SM_MOST_FOLD_LANES];
} sm_tof_row;

/* Weights of one row that follow one another in one tile. */
typedef struct {
    int32_t row; /* within the block */
    int32_t first, count;
} sm_tof_piece;

/* All zero for a block of another rank. */
typedef struct {
    sm_tof_row *rows;
    int64_t *places;        /* in the lane image */
    float *weights, *steps; /* the second is where the voxel lies along the line, in the table */
    sm_tof_piece *pieces;   /* by tile, and then in the rows' order */
    int32_t *tile_starts;   /* [tile + 1]: pieces */
    bool *is_in_subset;
    int64_t start, floats; /* in a data vector, which is [stored row][time][shift][lane] */
} sm_tof_block;

typedef struct {
    sm_tof_block *blocks;
    int64_t floats; /* in a data vector */
    sm_weight_cache memory;
} sm_tof_rows;

bool sm_hold_tof_rows(sm_context *context, sm_pool *pool, const sm_task *task,
                      const sm_timing_table *table, const sm_tof_image *image, sm_tof_rows *self);

#endif
