/* The parts of the MAT format. */
#ifndef SYSMAT_IO_MAT_H
#define SYSMAT_IO_MAT_H

#include "io/format.h"

/* 4, 5 (which MATLAB's -v6 and -v7 write) or 73; 0 if the file is not a MAT-file. */
int sm_mat_version(const unsigned char *head);

/* MatIO reports success on a file that is cut short, so this walks the variables' lengths. */
bool sm_mat_check_length(sm_context *context, const char *path);

/* MatIO's log is process-wide. This collects the calling thread's complaints from now on ... */
void sm_mat_listen(void);
/* ... and this gives the first, or NULL. */
const char *sm_mat_complaint(void);

/* Reads a v7.3 sparse matrix in pieces, with 64-bit offsets, which MatIO cannot. */
bool sm_read_mat73_sparse(sm_context *context, const sm_source *source, const sm_item *item,
                          sm_collector *collector);

bool sm_write_mat_dense(sm_context *context, sm_output *output, const char *path,
                        const sm_array *array);
bool sm_write_mat_sparse(sm_context *context, sm_output *output, const sm_csr *matrix);

#endif
