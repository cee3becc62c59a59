/* Device batches: blocks that serve the same subsets, joined into one folded matrix that is large
 * enough to keep a GPU busy. */
#ifndef SYSMAT_GPU_DEVICE_BATCH_H
#define SYSMAT_GPU_DEVICE_BATCH_H

#include "gpu/launch.h"
#include "sysmat/operator/operator.h"
#include "sysmat/operator/weight_cache.h"

typedef struct {
    const int32_t *blocks;
    int32_t block_count;
    int64_t rows, entries; /* the last is exact once it has been decoded */
    int shifts;            /* the most of any row */
    /* Packed, it is one piece of memory, with each array on a 16-byte boundary. */
    int starts[SM_DEVICE_BATCH_ARRAYS]; /* in 4-byte elements */
    size_t bytes;
    /* That piece is on the device, or in the host's cache; or else it is made anew. */
    void *resident;
    sm_piece cached;
    /* What its operator knows of it: */
    int64_t columns, row_segments, jobs;
    double multiply_adds;
    void *plans[2];
} sm_device_batch;

typedef struct {
    sm_device_batch *device_batches;
    int32_t count;
    sm_lists of_subset;
} sm_device_batches;

/* Groups this rank's blocks, up to about `most_entries` weights and `most_rows` rows a device
 * batch. */
bool sm_plan_device_batches(sm_context *context, sm_pool *pool, const sm_task *task,
                            double most_entries, int64_t most_rows, sm_device_batches *plan);

/* How an operator lays device batches out. */
typedef struct {
    bool with_columns;
    double entry_bytes; /* usually enough */
    double most_entries;
    int64_t most_rows;
    /* `readers` hold the device batch's blocks, and may be changed. Sets its `starts` and `bytes`.
     */
    void (*pack)(sm_context *context, void *user, sm_device_batch *device_batch, sm_reader *readers,
                 sm_buffer *out);
    void *user;
} sm_packing;

/* Decodes a device batch's blocks on several threads, and packs them. */
bool sm_pack_device_batch(sm_context *context, const sm_matrix *matrix, const sm_packing *packing,
                          sm_device_batch *device_batch, sm_buffer *out);

/* Gives arrays of these lengths their `starts`, and zeroed memory in `out`. Returns its bytes, or
 * 0. */
size_t sm_lay_out_arrays(sm_context *context, int count, const int64_t *lengths, int *starts,
                         sm_buffer *out, int32_t **arrays);

#endif
