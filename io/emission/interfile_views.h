/* A SPECT camera's views in Interfile. As in version 3.3, a file holds its energy windows one after
 * another, and in each the views of one head after another. */
#ifndef SYSMAT_IO_EMISSION_INTERFILE_VIEWS_H
#define SYSMAT_IO_EMISSION_INTERFILE_VIEWS_H

#include "io/emission/interfile_header.h"
#include "io/file/format.h"

/* How many heads have views of their own: 1 where 'number of projections' counts those of all. */
int64_t sm_interfile_heads(sm_context *context, sm_interfile *header);

/* The photopeak's [view, row, bin]. */
bool sm_read_interfile_views(sm_context *context, const sm_source *source, sm_interfile *header,
                             sm_array *array);

#endif
