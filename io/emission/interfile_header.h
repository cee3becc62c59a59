/* The keys of an Interfile header. */
#ifndef SYSMAT_IO_EMISSION_INTERFILE_HEADER_H
#define SYSMAT_IO_EMISSION_INTERFILE_HEADER_H

#include "sysmat/base/print.h"
#include "sysmat/base/shape.h"

typedef struct {
    const char *key, *value;
    bool is_read; /* something has looked it up */
} sm_interfile_line;

/* Keys are in lower case, with single spaces, and none before an index: "matrix size[1]". */
typedef struct {
    sm_pool pool;
    const char *path;
    const char *facts, *value_facts; /* our own comments on an image, or NULL */
    sm_interfile_line *lines;
    int64_t count;
} sm_interfile;

/* Free `header->pool` afterwards, even on failure. */
bool sm_read_interfile(sm_context *context, sm_interfile *header, const char *path);

/* With an `index` above 0, looks up "key[index]". NULL, or `otherwise`, if absent or empty. */
const char *sm_interfile_text(const sm_interfile *header, const char *key, int index);
double sm_interfile_number(sm_context *context, const sm_interfile *header, const char *key,
                           int index, double otherwise);
/* One that must be positive; NaN if absent. */
double sm_interfile_length(sm_context *context, const sm_interfile *header, const char *key);
/* The numbers of a list in braces. NULL, with no error, if it is absent or something else. */
const double *sm_interfile_list(sm_context *context, sm_interfile *header, const char *key,
                                int index, int64_t *count);

/* Once a reader has looked up all that it uses. */
void sm_name_unread_interfile_keys(sm_context *context, const sm_interfile *header);

/* Whether it is the header of Siemens' list mode. */
static inline bool sm_is_petlink(const sm_interfile *header) {
    return sm_interfile_text(header, "%lm event and tag words format (bits)", 0);
}

const char *sm_interfile_data_file(sm_context *context, sm_pool *pool, const sm_interfile *header);

/* How projection data are laid out. */
typedef struct {
    int times, views, bins, sinograms, segment_count;
    sm_segment *segments;
    bool is_by_view; /* each segment is [view][sinogram][bin], and not [sinogram][view][bin] */
    bool is_arc_corrected;
} sm_interfile_layout;

/* Whether it holds a SPECT camera's views. */
bool sm_interfile_has_views(const sm_interfile *header);
/* The key that has the radius, or the radii, of its orbit. */
const char *sm_interfile_orbit_key(const sm_interfile *header);
bool sm_interfile_has_projections(const sm_interfile *header);
bool sm_interfile_read_layout(sm_context *context, sm_interfile *header,
                              sm_interfile_layout *layout);

/* The values' file that goes with a header that we write; else NULL. */
const char *sm_interfile_companion(sm_context *context, sm_pool *pool, const char *path);

#endif
