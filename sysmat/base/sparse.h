/* A block of a stored matrix in memory, as compressed rows or as compressed columns. */
#ifndef SYSMAT_SPARSE_H
#define SYSMAT_SPARSE_H

#include "sysmat/base/pool.h"

/* Starts as {0}, and keeps its storage when it is filled again.
 *
 * By rows, list i is the block's row i, and its indices are columns. By columns, only those that
 * hold a weight have a list: list i is column ids[i], and its indices are the block's rows. Indices
 * ascend within a list. */
typedef struct {
    int32_t lists, entries;
    int32_t *ids;     /* [lists]; by columns only */
    int32_t *starts;  /* [lists + 1] */
    int32_t *indices; /* [entries] */
    float *weights;   /* [entries] */
    sm_buffer storage[4];
} sm_sparse;

/* Sets both counts, and keeps what the arrays held. */
bool sm_sparse_resize(sm_context *context, sm_sparse *sparse, int64_t lists, int64_t entries);
void sm_sparse_free(sm_sparse *sparse);

/* Each overwrites its output. `scratch` is working storage. */
bool sm_sparse_to_columns(sm_context *context, const sm_sparse *rows, sm_sparse *columns,
                          sm_buffer *scratch);
bool sm_sparse_to_rows(sm_context *context, const sm_sparse *columns, int32_t row_count,
                       sm_sparse *rows);

/* Sorts one list by index, adds up duplicates and drops zeros. Returns its new length. */
int64_t sm_tidy_list(sm_context *context, int32_t *indices, float *weights, int64_t length,
                     sm_buffer *scratch);

/* A stable sort by the upper 32 bits. `spare` is as long as `keys`; returns the one that holds the
 * result. */
uint64_t *sm_sort_keys(uint64_t *keys, uint64_t *spare, int64_t count);

#endif
