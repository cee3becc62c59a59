/* Some rows of a matrix, by their columns alone. The same are taken on any threads and ranks. */
#ifndef SYSMAT_CPU_BSR_SAMPLE_H
#define SYSMAT_CPU_BSR_SAMPLE_H

#include "sysmat/matrix/matrix.h"

/* Those of one block. Row i has columns[starts[i]] up to columns[starts[i + 1]]. */
typedef struct {
    int32_t *starts, *columns;
    int32_t rows, entries;
} sm_sampled_block;

typedef struct {
    sm_sampled_block *blocks;
    int64_t count;
} sm_row_sample;

/* About so many `entries` in all, from up to `most_blocks` that are spread over the matrix. */
bool sm_take_row_sample(sm_context *context, sm_pool *pool, const sm_matrix *matrix,
                        int64_t most_blocks, double entries, sm_row_sample *sample);

#endif
