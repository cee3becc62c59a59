/* libtiff, on a file that is open already. */
#ifndef SYSMAT_IO_ARRAYS_TIFF_INPUT_H
#define SYSMAT_IO_ARRAYS_TIFF_INPUT_H

#include "io/file/format.h"

#include <tiffio.h>

typedef struct {
    int descriptor;
    int64_t size;
    int64_t position; /* libtiff's own, so that several threads may share the descriptor */
} sm_tiff_input;

/* NULL if the file is damaged. `input` must outlive the result, and TIFFClose leaves it open. */
TIFF *sm_open_tiff(sm_tiff_input *input);

/* Whether libtiff has reported an error since this thread's last sm_open_tiff. */
bool sm_tiff_has_complained(void);

#endif
