/* NumPy's .npy header, which .npz members and event tables share. */
#ifndef SYSMAT_IO_NPY_H
#define SYSMAT_IO_NPY_H

#include "io/file/format.h"

extern const sm_format sm_npy_format;

typedef struct {
    sm_number_type type; /* kind 'S' or 'U' for a string */
    const char *remark;  /* NULL for real numbers; else what it holds, as in "it is ..." */
    bool is_fortran;
    bool is_complex; /* `type` is then that of each of its two numbers */
    int rank;
    int64_t shape[SM_MOST_STREAMED_AXES + 1];
    int64_t bytes; /* of the header */
} sm_npy_header;

enum { SM_NPY_HEADER_BYTES = 192 };

bool sm_read_npy_header(sm_context *context, sm_byte_reader *read, void *source,
                        sm_npy_header *header);
/* Reads the values that follow the header. `available` is the size of the whole .npy. */
bool sm_read_npy_values(sm_context *context, sm_byte_reader *read, void *source,
                        const sm_npy_header *header, int64_t available, bool is_precise,
                        sm_array *array);

/* The same as a stream. */
bool sm_stream_npy_values(sm_context *context, sm_byte_reader *read, void *source,
                          const sm_npy_header *header, int64_t available, sm_value_sink *sink);

/* Writes SM_NPY_HEADER_BYTES for an array in C order and this machine's byte order. */
void sm_make_npy_header(char *bytes, const char *type, int rank, const int64_t *shape);

#endif
