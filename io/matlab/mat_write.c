/* Writes MAT-files: v5 through MatIO, and v7.3 for what is past v5's 2 GB. */
#include "io/file/hdf5_access.h"
#include "io/matlab/mat.h"

#include <errno.h>
#include <matio.h>
#include <string.h>

/* With no date in it, the same array gives the same bytes. */
#define HEADER(version) "MATLAB " version " MAT-file, written by sysmat"
#define V5_BYTES 2.0e9

/* MatIO does not notice every failed write, so the file's length is checked afterwards. */
static bool write_v5(sm_context *context, sm_output *output, matvar_t *variable, double bytes) {
    sm_mat_listen();
    errno = 0;
    mat_t *file = variable ? Mat_CreateVer(output->temporary, HEADER("5.0"), MAT_FT_MAT5) : NULL;
    bool is_fine = file && Mat_VarWrite(file, variable, MAT_COMPRESSION_NONE) == 0;
    is_fine &= file && Mat_Close(file) == 0;
    int cause = errno;
    Mat_VarFree(variable);
    sm_context quiet = {0};
    is_fine = is_fine && fseeko(output->stream, 0, SEEK_END) == 0 &&
              (double)ftello(output->stream) >= 128 + bytes &&
              sm_mat_check_length(&quiet, output->temporary) && cause != ENOSPC && cause != EFBIG &&
              cause != EDQUOT;
    errno = cause;
    return is_fine || sm_fail_errno(context, "write it");
}

static void set_attribute(sm_context *context, hid_t file, const char *object, const char *name,
                          hid_t type, const void *value) {
    hid_t space = H5Screate(H5S_SCALAR);
    hid_t attribute =
        H5Acreate_by_name(file, object, name, type, space, H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT);
    if (attribute < 0 || H5Awrite(attribute, type, value) < 0)
        sm_set_error(context, SYSMAT_ERROR_MEMORY, "out of memory for the HDF5 file");
    sm_hdf5_close(attribute);
    sm_hdf5_close(space);
}

/* A v7.3 file is an HDF5 file behind 512 bytes that hold the MAT header. */
static bool finish_v73(sm_context *context, sm_output *output, hid_t file, const char *name,
                       const char *kind) {
    hid_t text = H5Tcopy(H5T_C_S1);
    H5Tset_size(text, strlen(kind));
    set_attribute(context, file, name, "MATLAB_class", text, kind);
    sm_hdf5_close(text);
    char block[512] = {0};
    sm_snprintf(block, 117, "%-116s", HEADER("7.3") " HDF5 schema 1.00 .");
    sm_store_little((unsigned char *)block + 124, 4, 0x4d490200);
    sm_output_write(context, output, block, sizeof block);
    return sm_hdf5_finish(context, file, output);
}

bool sm_write_mat_dense(sm_context *context, sm_output *output, const char *path,
                        const sm_array *array) {
    (void)path;
    const char *name = array->is_data ? "y" : "x";
    double bytes = 4.0 * (double)sm_array_count(array);
    sm_array *reversed = sm_array_copy(context, array);
    if (!reversed || !(array->keeps_order || sm_array_reverse(context, reversed))) {
        sysmat_array_free(reversed);
        return false;
    }
    size_t sizes[SM_MOST_AXES] = {1, 1};
    for (int axis = 0; axis < array->rank; axis++)
        sizes[axis] = (size_t)reversed->shape[array->rank - 1 - axis];
    if (bytes < V5_BYTES) {
        write_v5(context, output,
                 Mat_VarCreate(name, MAT_C_SINGLE, MAT_T_SINGLE, SM_MAX(array->rank, 2), sizes,
                               reversed->values, MAT_F_DONT_COPY_DATA),
                 bytes);
    } else if (sm_require_memory(context, 2 * bytes, "a v7.3 MAT-file")) {
        sm_hdf5_lock();
        hid_t file = sm_hdf5_create(context, NULL);
        int64_t column[] = {1, array->shape[0]};
        sm_hdf5_write(context, file, name, SM_MAX(array->rank, 2),
                      array->rank > 1 ? reversed->shape : column, H5T_NATIVE_FLOAT,
                      reversed->values);
        finish_v73(context, output, file, name, "single");
        sm_hdf5_unlock();
    }
    sysmat_array_free(reversed);
    return sm_ok(context);
}

/* Compressed columns, with indices of 4 bytes for v5 and 8 for v7.3. */
typedef struct {
    void *starts, *rows;
    double *weights;
} columns;

static void put_index(void *indices, bool is_wide, int64_t at, int64_t value) {
    if (is_wide)
        ((uint64_t *)indices)[at] = (uint64_t)value;
    else
        ((uint32_t *)indices)[at] = (uint32_t)value;
}

static columns to_columns(sm_context *context, sm_pool *pool, const sm_csr *matrix, bool is_wide) {
    int64_t entries = matrix->starts[matrix->rows];
    columns out = {sm_allocate(context, pool, (size_t)matrix->columns + 1, is_wide ? 8 : 4),
                   sm_allocate(context, pool, (size_t)entries + 1, is_wide ? 8 : 4),
                   sm_new(context, pool, entries + 1, double)};
    int64_t *next = sm_new(context, pool, matrix->columns + 1, int64_t);
    if (!next)
        return out;
    for (int64_t i = 0; i < entries; i++)
        next[matrix->indices[i] + 1]++;
    for (int64_t column = 1; column <= matrix->columns; column++)
        put_index(out.starts, is_wide, column, next[column] += next[column - 1]);
    for (int64_t row = 0; row < matrix->rows; row++) {
        for (int64_t i = matrix->starts[row]; i < matrix->starts[row + 1]; i++) {
            int64_t to = next[matrix->indices[i]]++;
            put_index(out.rows, is_wide, to, row);
            out.weights[to] = matrix->weights[i];
        }
    }
    return out;
}

static void write_sparse_v73(sm_context *context, sm_output *output, const sm_csr *matrix,
                             columns csc) {
    int64_t entries = matrix->starts[matrix->rows], starts = matrix->columns + 1;
    sm_hdf5_lock();
    hid_t file = sm_hdf5_create(context, NULL), creation = H5Pcreate(H5P_GROUP_CREATE);
    H5Pset_obj_track_times(creation, false);
    hid_t group = H5Gcreate2(file, "A", H5P_DEFAULT, creation, H5P_DEFAULT);
    sm_hdf5_write(context, group, "jc", 1, &starts, H5T_NATIVE_UINT64, csc.starts);
    sm_hdf5_write(context, group, "ir", 1, &entries, H5T_NATIVE_UINT64, csc.rows);
    sm_hdf5_write(context, group, "data", 1, &entries, H5T_NATIVE_DOUBLE, csc.weights);
    set_attribute(context, file, "A", "MATLAB_sparse", H5T_NATIVE_UINT64, &matrix->rows);
    sm_hdf5_close(group);
    sm_hdf5_close(creation);
    finish_v73(context, output, file, "A", "double");
    sm_hdf5_unlock();
}

bool sm_write_mat_sparse(sm_context *context, sm_output *output, const sm_csr *matrix) {
    sm_pool scratch = {0};
    int64_t entries = matrix->starts[matrix->rows];
    double bytes = 12.0 * (double)entries + 4.0 * (double)matrix->columns;
    bool is_wide = bytes >= V5_BYTES;
    sm_require_memory(context, (is_wide ? 4 : 1) * bytes, "the matrix as a MAT-file");
    columns csc = to_columns(context, &scratch, matrix, is_wide);
    if (sm_ok(context) && is_wide) {
        write_sparse_v73(context, output, matrix, csc);
    } else if (sm_ok(context)) {
        uint32_t room = (uint32_t)SM_MAX(entries, 1);
        mat_sparse_t sparse = {room,
                               csc.rows,
                               room,
                               csc.starts,
                               (uint32_t)matrix->columns + 1,
                               (uint32_t)entries,
                               csc.weights};
        size_t sizes[] = {(size_t)matrix->rows, (size_t)matrix->columns};
        write_v5(
            context, output,
            Mat_VarCreate("A", MAT_C_SPARSE, MAT_T_DOUBLE, 2, sizes, &sparse, MAT_F_DONT_COPY_DATA),
            bytes);
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}
