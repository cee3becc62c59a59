/* An image as a file for each slice, named by a pattern such as slice_%04d.tif. The files gather in
 * a hidden folder, and move to their places once all are there. Errors here do not name the
 * pattern. */
#ifndef SYSMAT_IO_SERIES_H
#define SYSMAT_IO_SERIES_H

#include "io/file/format.h"

#include <limits.h>

/* Whether the file's name is meant as a pattern, even a wrong one. The sign in a name such as
 * dose_50%.tif is not. */
bool sm_is_series(const char *path);
/* Refuses a pattern that has not just one %d or %0Nd. */
bool sm_check_pattern(sm_context *context, const char *pattern);
/* Whether a file that the pattern could name is `input`, or lies in the folder `input`. */
bool sm_series_would_replace(const char *pattern, const char *input);

/* One slice of `image`, with its own place and no values. It borrows all that it points to. */
sm_array sm_slice_outline(const sm_array *image, int64_t slice);

typedef struct {
    const char *pattern;
    const sm_format *format;
    const sm_array *image; /* the whole, which needs no values */
    const void *plan;      /* from the format's `plan_series`, if it has one */
    char folder[PATH_MAX]; /* the hidden one */
} sm_series;

/* Makes the folder, empty. Fails if something that is no file has a slice's name. */
bool sm_series_begin(sm_context *context, const sm_series *series);
/* Writes whole slices, from the image's element `first` on. */
bool sm_series_write(sm_context *context, const sm_series *series, int64_t first,
                     const float *values, int64_t count);
/* Moves all of the files to their places, or none. */
bool sm_series_finish(sm_context *context, const sm_series *series);
/* Removes the folder, with all that is in it. */
void sm_series_remove(const sm_series *series);

/* All of that, for an image that has its values. */
bool sm_write_series(sm_context *context, const sm_format *format, const sm_array *image,
                     const char *pattern);

#endif
