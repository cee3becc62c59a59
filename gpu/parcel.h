/* Parcels: blocks that serve the same subsets, joined into one folded matrix that is large enough
 * to keep a GPU busy. */
#ifndef SYSMAT_GPU_PARCEL_H
#define SYSMAT_GPU_PARCEL_H

#include "sysmat/operator/operator.h"

/* A parcel's arrays, all of 4-byte elements. The last four are its transpose, as in sparse.h. */
enum {
    SM_STORED_ROWS,
    SM_ROW_STARTS,
    SM_ROW_INDICES,
    SM_ROW_WEIGHTS,
    SM_COLUMN_IDS,
    SM_COLUMN_STARTS,
    SM_COLUMN_INDICES,
    SM_COLUMN_WEIGHTS,
    SM_PARCEL_ARRAYS
};

typedef struct {
    const int32_t *blocks;
    int32_t block_count;
    int64_t rows, columns, entries; /* the last two are known once it has been decoded */
    int shifts;                     /* the most of any row */
    void *arrays[SM_PARCEL_ARRAYS]; /* on the device; NULL if it streams */
    void *plans[2];                 /* for the library's two products */
} sm_parcel;

typedef struct {
    sm_parcel *parcels;
    int32_t count;
    sm_lists of_subset;
} sm_parcels;

/* Groups this rank's blocks, up to about `most_entries` weights and `most_rows` rows a parcel. */
bool sm_plan_parcels(sm_context *context, sm_pool *pool, const sm_task *task, double most_entries,
                     int64_t most_rows, sm_parcels *plan);

/* Storage for decoding parcels. Starts as {0} but for the first two fields. */
typedef struct {
    const sm_matrix *matrix;
    bool with_columns;
    sm_pool pool;
    sm_reader *readers; /* one for each block of the largest parcel */
    int32_t reader_count;
    int32_t *column_ends; /* [stored column] */
} sm_packer;

/* Decodes a parcel's blocks on several threads, and sets its sizes. */
bool sm_decode_parcel(sm_context *context, sm_packer *packer, sm_parcel *parcel);
/* Then writes its arrays. */
void sm_pack_parcel(sm_packer *packer, const sm_parcel *parcel, void *const *arrays);
void sm_packer_free(sm_packer *packer);

/* The bytes of one array or, for SM_PARCEL_ARRAYS, of all. */
size_t sm_parcel_bytes(const sm_packer *packer, const sm_parcel *parcel, int array);

#endif
