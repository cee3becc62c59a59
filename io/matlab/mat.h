/* The parts of the MAT format. */
#ifndef SYSMAT_IO_MAT_H
#define SYSMAT_IO_MAT_H

#include "io/file/hdf5_access.h"

extern const sm_format sm_mat73_format;

#define SM_OBJECT_REMARK                                                                           \
    "a MATLAB object, which only MATLAB can read; copy the matrix out of it, as in "               \
    "A = sparse(double(A)) or A = obj.A, and save that with save('plain.mat', 'A')"

/* 4, 5 (which MATLAB's -v6 and -v7 write) or 73; 0 if the file is not a MAT-file. */
int sm_mat_version(const unsigned char *head);

/* MatIO reports success on a file that is cut short, so this walks the variables' lengths. */
bool sm_mat_check_length(sm_context *context, const char *path);

/* MatIO's log is process-wide. This collects the calling thread's complaints from now on ... */
void sm_mat_listen(void);
/* ... and this gives the first, or NULL. */
const char *sm_mat_complaint(void);

enum { SM_MAT4_HEADER = 20 };

typedef struct {
    sm_number_type type;
    int64_t rows, columns, name_bytes;
    double bytes; /* of the whole variable */
    bool is_sparse;
} sm_mat4_header;

/* False if the bytes are not the header of a v4 variable. */
bool sm_parse_mat4_header(const unsigned char *bytes, sm_mat4_header *out);
/* Plays a v4 sparse matrix's entries or, with no collector, fills in the item's shape and kind. */
bool sm_read_mat4_sparse(sm_context *context, const sm_source *source, sm_item *item,
                         sm_collector *collector);

/* The same for v5. The item's handle has its variable's number in the file above 32 bits, and below
 * them how many sparse arrays come before it in that variable. */
bool sm_read_mat5_sparse(sm_context *context, sm_source *source, const sm_item *item,
                         sm_collector *collector);
/* Of a MAT_T_ code. Its size is 0 if it stands for no number. */
sm_number_type sm_mat_number_type(int type, bool is_big_endian);

/* The HDF5 object of a v7.3 item, to close with sm_hdf5_close; negative on failure. */
hid_t sm_open_mat73_item(sm_context *context, const sm_source *source, const sm_item *item);

bool sm_write_mat_dense(sm_context *context, sm_output *output, const char *path,
                        const sm_array *array);
bool sm_write_mat_sparse(sm_context *context, sm_output *output, const sm_csr *matrix);

#endif
