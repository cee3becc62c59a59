/* Matrices made elsewhere. */
#ifndef SYSMAT_IMPORT_H
#define SYSMAT_IMPORT_H

#include "sysmat/matrix/support.h"

typedef struct {
    sm_shape_settings shapes;
    sm_setting transpose, normalize_columns, symmetry, memory;
    sm_setting index_base, matrix_shape; /* of triplets */
    sm_setting join;                     /* of several parts */
    sm_support support;
    /* The data that it is opened for, whose shape may tell how an array of many axes splits. */
    const char *data_file;      /* or NULL */
    const sm_array *data_array; /* or NULL */
} sm_import_settings;

/* Takes over `entries`, even if it fails. */
sm_matrix *sm_import(sm_context *context, const char *name, sm_entries *entries,
                     const sm_import_settings *settings);

#endif
