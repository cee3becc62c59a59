/* A v7.3 sparse matrix is an HDF5 group of compressed columns:
 * jc, ir and data. */
#include "io/file/hdf5_access.h"
#include "io/matlab/mat.h"

enum { PIECE = 1 << 20 };

typedef struct {
    sm_dataset starts, rows, weights;
    int64_t *start_piece, *row_piece;
    double *weight_piece;
} columns;

static bool fits(const sm_dataset *dataset, int64_t count) {
    return dataset->id >= 0 && !dataset->remark && dataset->rank == 1 && dataset->shape[0] >= count;
}

static bool play(sm_context *context, const columns *from, int64_t count, sm_collector *collector) {
    int64_t entries = -1, done = 0;
    if (fits(&from->starts, count + 1))
        sm_hdf5_read(context, &from->starts, 0, count, count + 1, H5T_NATIVE_INT64, &entries);
    bool is_sound = entries == 0 ||
                    (entries > 0 && fits(&from->rows, entries) && fits(&from->weights, entries));
    for (int64_t column = -1; is_sound && column < count && sm_ok(context); column++) {
        if ((column + 1) % PIECE == 0)
            sm_hdf5_read(context, &from->starts, 0, column + 1,
                         SM_MIN(column + 1 + PIECE, count + 1), H5T_NATIVE_INT64,
                         from->start_piece);
        int64_t end = from->start_piece[(column + 1) % PIECE];
        is_sound = end >= done && end <= (column < 0 ? 0 : entries);
        for (; is_sound && done < end; done++) {
            int64_t at = done % PIECE, last = SM_MIN(done + PIECE, entries);
            if (at == 0 && !(sm_collect_progress(collector, done, entries) &&
                             sm_hdf5_read(context, &from->rows, 0, done, last, H5T_NATIVE_INT64,
                                          from->row_piece) &&
                             sm_hdf5_read(context, &from->weights, 0, done, last, H5T_NATIVE_DOUBLE,
                                          from->weight_piece)))
                return false;
            if (!sm_collect(collector, from->row_piece[at], column, from->weight_piece[at]))
                return false;
        }
    }
    return is_sound ? sm_ok(context)
                    : sm_bad_input(context,
                                   "the MAT-file is damaged: a sparse matrix's arrays do not fit");
}

bool sm_read_mat73_sparse(sm_context *context, sm_source *source, const sm_item *item,
                          sm_collector *collector) {
    sm_pool scratch = {0};
    columns from = {.start_piece = sm_new(context, &scratch, PIECE, int64_t),
                    .row_piece = sm_new(context, &scratch, PIECE, int64_t),
                    .weight_piece = sm_new(context, &scratch, PIECE, double)};
    bool is_sized = sm_ok(context) && sm_collect_size(collector, item->shape[0], item->shape[1]);
    sm_hdf5_lock();
    hid_t group = is_sized ? sm_open_mat73_item(context, source, item) : -1;
    if (group >= 0) {
        from.starts = sm_hdf5_dataset(group, "jc");
        from.rows = sm_hdf5_dataset(group, "ir");
        from.weights = sm_hdf5_dataset(group, "data");
        sm_hdf5_unlock(); /* for the progress; each read takes the lock */
        if (sm_check_claim(context, 1, from.starts.shape, 1, source->size, true) &&
            sm_check_claim(context, 1, from.rows.shape, 1, source->size, true))
            play(context, &from, item->shape[1], collector);
        sm_hdf5_lock();
        hid_t opened[] = {from.weights.id, from.rows.id, from.starts.id, group};
        for (int i = 0; i < SM_COUNT(opened); i++)
            sm_hdf5_close(opened[i]);
    }
    sm_hdf5_unlock();
    sm_pool_free(&scratch);
    return sm_ok(context);
}
