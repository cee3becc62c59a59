/* Complex arrays, which are the data of a complex matrix. */
#ifndef SYSMAT_IO_COMPLEX_ARRAYS_H
#define SYSMAT_IO_COMPLEX_ARRAYS_H

#include "io/formats.h"

/* Reads the real and the imaginary parts of the source's array into `halves`, which the caller
 * frees even after an error. Returns false, with no error, if it is not complex. */
bool sm_read_complex(sm_context *context, const char *text, sm_source *source, sm_array **halves);

#endif
