/* Folders of numbered TIFF files. */
#ifndef SYSMAT_IO_SCANS_FOLDER_H
#define SYSMAT_IO_SCANS_FOLDER_H

#include "io/file/format.h"

enum { SM_MOST_SERIES = 64 };

typedef struct {
    const char **names;
    int64_t count;
} sm_folder;

/* In the order of the numbers in their names, which may have a sign and decimals. A folder
 * that cannot be read has none. */
sm_folder sm_read_folder(sm_context *context, sm_pool *pool, const char *path);

/* Puts any names in that order. It works in `pool`. */
void sm_sort_by_number(sm_context *context, sm_pool *pool, sm_folder files);
bool sm_differ_only_in_numbers(const char *one, const char *other);

bool sm_has_tiffs(const char *path);

/* Files form a series if their names agree in all but their numbers. Returns how many series there
 * are, or one more than SM_MOST_SERIES, which is the room in `names`. */
int sm_list_series(sm_folder files, sm_label *names);

/* The paths of a series' files, in `pool`. */
const char **sm_series_paths(sm_context *context, sm_pool *pool, const char *path, sm_folder files,
                             const char *series, int64_t *count);

/* The dash of p-5 is a sign after all if another name has the same start and no dash, as p5. The
 * names may have one folder before them. */
bool sm_is_dash_a_sign(const char *const *names, int64_t count);

typedef struct {
    double value;      /* NaN if there is none */
    bool has_decimals; /* and no unit, as 2.5s has */
    bool is_in_degrees;
} sm_name_number;

/* Number `place` of a file's name, from 0. */
sm_name_number sm_number_in_name(const char *name, int place, bool dash_is_sign);

#endif
