/* Arrays in files of any format. Every error here names the file. */
#ifndef SYSMAT_IO_ARRAYS_H
#define SYSMAT_IO_ARRAYS_H

#include "io/formats.h"

/* `source` is FILE[:NAME]. Counts are left as they are, with the file's frames beside them. */
sm_array *sm_read_array(sm_context *context, const char *source, const sm_reading *reading);
sm_array *sm_read_precise(sm_context *context, const char *source, const sm_reading *reading);
/* The source's window of an item, or NULL if `item` is. `text` names it in messages. */
sm_array *sm_read_item(sm_context *context, const char *text, sm_source *source,
                       const sm_item *item);
/* The same for a format that reads parts. Other threads may be reading, this source too. */
sm_array *sm_read_window(sm_context *context, const char *text, sm_source *source,
                         const sm_item *item, sm_window window);
/* A `path` such as slice_%04d.tif makes a file for each slice. */
bool sm_write_array(sm_context *context, const sm_array *array, const char *path);

/* Finds out, before any work, whether a result could be written there. */
bool sm_check_destination(sm_context *context, const char *path, bool is_matrix);
/* Whether writing `output` would replace a file that reading `source` needs. */
bool sm_would_replace(sm_context *context, const char *output, const char *source);

/* Whether that format can hold whole numbers of so many bits, unless those are 0. */
bool sm_check_codes_fit(sm_context *context, int bits, const char *path);
/* Whether the format that `path` names can hold the array, which need not have its values yet. */
bool sm_check_shape_fits(sm_context *context, const sm_array *array, const char *path);

/* Warns if an image of `matrix` would have other axes in the file `path` than it has in the matrix.
 */
void sm_warn_of_reversed_output(sm_context *context, const sysmat_matrix *matrix, const char *path);

#endif
