/* Recognises files, and picks the item in them that the user means. */
#ifndef SYSMAT_IO_FORMATS_H
#define SYSMAT_IO_FORMATS_H

#include "io/file/format.h"

/* Splits FILE[:NAME]. A file whose own name holds a colon is taken whole. */
const char *sm_split_source(sm_context *context, sm_pool *pool, const char *text,
                            const char **name);

/* Recognises and lists FILE[:NAME]. Errors here and below do not name the file. */
sm_source *sm_source_open(sm_context *context, const char *text, const sm_reading *reading);
void sm_source_close(sm_source *source);

/* A hash of `seed` that changes when any file that holds the source's values changes, or is another
 * file. Flats, darks and angles that sm_scan_facts names as files are sources of their own. */
uint64_t sm_source_stamp(sm_context *context, const sm_source *source, uint64_t seed);

/* The item that the source names, or its only candidate. */
const sm_item *sm_source_choose(sm_context *context, const sm_source *source, bool wants_matrix);

/* The array that the source names, or its only complex one, if that may be complex; else NULL. */
const sm_item *sm_find_complex_item(const sm_source *source);

/* The format that writes a path's extension. */
const sm_format *sm_format_to_write(sm_context *context, const char *path, bool is_matrix);

/* Whether it is an Interfile header. It sets no error. */
bool sm_is_interfile(const char *path);
/* The same for DICOM, as FILE, FOLDER or FOLDER:NAME. */
bool sm_names_dicom(const char *text);

#endif
