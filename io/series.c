#include "io/series.h"

#include "io/array_file.h"
#include "io/emission/interfile.h"
#include "io/file/attempt.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define DIGITS "0123456789"

/* ---- Names ---- */

static const char *file_name_of(const char *path) {
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

/* The length of the %d or %0Nd at `sign`; or 0. */
static size_t field_length(const char *sign) {
    if (sign[1] == 'd')
        return 2;
    return sign[1] == '0' && sign[2] >= '1' && sign[2] <= '9' && sign[3] == 'd' ? 4 : 0;
}

/* The first % from `from` on that is not a number's per cent, as in 50%.tif or 50%dose.tif. */
static const char *find_field(const char *name, const char *from) {
    for (const char *sign = strchr(from, '%'); sign; sign = strchr(sign + 1, '%')) {
        bool follows_number = sign > name && strchr(DIGITS, sign[-1]);
        bool starts_word = sign[1] == 'd' && sign[2] >= 'a' && sign[2] <= 'z';
        if (!follows_number || (field_length(sign) > 0 && !starts_word))
            return sign;
    }
    return NULL;
}

static const char *field_of(const char *pattern) {
    return find_field(file_name_of(pattern), file_name_of(pattern));
}

bool sm_is_series(const char *path) {
    return field_of(path) != NULL;
}

bool sm_check_pattern(sm_context *context, const char *pattern) {
    const char *field = field_of(pattern);
    if (field && field_length(field) == 0)
        return sm_bad_usage(context,
                            "the pattern has no number for the slice: '%.*s' is not %%d, or "
                            "%%01d to %%09d",
                            (int)strcspn(field, "._-"), field);
    if (field && find_field(file_name_of(pattern), field + 1))
        return sm_bad_usage(context, "the pattern has more than one %%, and takes one number");
    return sm_ok(context);
}

/* The file of a number, in `folder` or, if that is NULL, in its final place. */
static const char *path_of(sm_context *context, sm_pool *pool, const char *pattern,
                           const char *folder, int64_t number) {
    const char *field = field_of(pattern), *start = folder ? file_name_of(pattern) : pattern;
    if (!field)
        return pattern;
    int width = field[1] == '0' ? field[2] - '0' : 1;
    return sm_print(context, pool, "%s%s%.*s%0*" PRId64 "%s", folder ? folder : "",
                    folder ? "/" : "", (int)(field - start), start, width, number,
                    field + field_length(field));
}

bool sm_series_would_replace(const char *pattern, const char *input) {
    const char *name = file_name_of(pattern), *field = field_of(pattern);
    if (!field || field_length(field) == 0)
        return false;
    char folder[PATH_MAX], path[PATH_MAX + NAME_MAX + 1];
    sm_snprintf(folder, sizeof folder, "%.*s.", (int)(name - pattern), pattern);
    const size_t before = (size_t)(field - name);
    bool replaces = false;
    DIR *listing = opendir(folder);
    if (!listing)
        return false;
    for (const struct dirent *entry; !replaces && (entry = readdir(listing));) {
        if (strncmp(entry->d_name, name, before) != 0)
            continue;
        const char *number = entry->d_name + before;
        size_t digits = strspn(number, DIGITS);
        if (digits == 0 || strcmp(number + digits, field + field_length(field)) != 0)
            continue;
        sm_snprintf(path, sizeof path, "%s/%s", folder, entry->d_name);
        replaces = sm_same_file(path, input) || sm_same_file(folder, input);
    }
    closedir(listing);
    return replaces;
}

/* ---- Slices ---- */

static int64_t area_of(const sm_array *image) {
    return sysmat_array_size(image, image->rank - 1) * sysmat_array_size(image, image->rank - 2);
}

static int64_t slices_of(const sm_array *image) {
    return sm_array_count(image) / area_of(image);
}

sm_array sm_slice_outline(const sm_array *image, int64_t slice) {
    sm_array outline = *image;
    outline.values = NULL;
    if (image->rank < 3)
        return outline;
    int64_t sizes[3];
    sm_image_sizes(image, sizes);
    outline.rank = 2;
    outline.shape[0] = sizes[1];
    outline.shape[1] = sizes[0];
    outline.angles = NULL;
    outline.scan = NULL;
    sm_cut_image_geometry(&outline.geometry, sizes[2], slice % sizes[2], slice % sizes[2] + 1);
    return outline;
}

bool sm_series_begin(sm_context *context, const sm_series *series) {
    for (int64_t slice = 0; slice < slices_of(series->image) && sm_ok(context); slice++) {
        sm_pool scratch = {0};
        const char *path =
            path_of(context, &scratch, series->pattern, NULL, series->image->first_number + slice);
        struct stat facts;
        if (path && stat(path, &facts) == 0 && (!S_ISREG(facts.st_mode) || access(path, W_OK) != 0))
            sm_set_error(context, SYSMAT_ERROR_FILE, "%s is not a file that may be replaced", path);
        sm_pool_free(&scratch);
    }
    sm_series_remove(series);
    if (sm_ok(context) && mkdir(series->folder, 0777) != 0)
        return sm_fail_errno(context, "write it");
    return sm_ok(context);
}

typedef struct {
    const sm_series *series;
    int64_t first_slice;
    const float *values;
} slab;

static void write_planned(sm_context *context, const sm_series *series, int64_t slice,
                          const char *path) {
    sm_output output = {0};
    if (sm_output_open(context, &output, path))
        series->format->write_slice(context, &output, series->plan, slice);
    sm_output_close(context, &output);
}

static bool write_slices(sm_context *context, void *user, int64_t first, int64_t end) {
    const slab *self = user;
    const sm_series *series = self->series;
    for (int64_t i = first; i < end && sm_ok(context); i++) {
        sm_pool scratch = {0};
        sm_array slice = sm_slice_outline(series->image, self->first_slice + i);
        slice.values = (float *)self->values + i * area_of(series->image);
        const char *path = path_of(context, &scratch, series->pattern, series->folder,
                                   series->image->first_number + self->first_slice + i);
        if (path && series->plan)
            write_planned(context, series, self->first_slice + i, path);
        else if (path)
            sm_write_array_file(context, series->format, &slice, path);
        sm_pool_free(&scratch);
    }
    return sm_ok(context);
}

bool sm_series_write(sm_context *context, const sm_series *series, int64_t first,
                     const float *values, int64_t count) {
    const int64_t area = area_of(series->image), slices = count / area;
    if (first % area != 0 || count % area != 0)
        return sm_bad_usage(context, "the image has no rows and columns; give --image");
    slab all = {.series = series, .first_slice = first / area, .values = values};
    if ((series->format->least_code_bytes > 0 || series->plan) &&
        sm_attempt_in_threads(context, slices, slices, write_slices, &all))
        return true;
    return write_slices(context, &all, 0, slices);
}

/* Moves a slice's file, and any file of values beside it, out of the hidden folder or back. */
static bool move_slice(sm_context *context, const sm_series *series, int64_t slice, bool back) {
    sm_pool scratch = {0};
    int64_t number = series->image->first_number + slice;
    const char *from =
        path_of(context, &scratch, series->pattern, back ? NULL : series->folder, number);
    const char *to =
        path_of(context, &scratch, series->pattern, back ? series->folder : NULL, number);
    const char *from_values = from ? sm_interfile_companion(context, &scratch, from) : NULL;
    const char *to_values = to ? sm_interfile_companion(context, &scratch, to) : NULL;
    if (from && to && sm_ok(context) &&
        ((from_values && to_values && rename(from_values, to_values) != 0) ||
         rename(from, to) != 0))
        sm_set_error(context, SYSMAT_ERROR_FILE, "cannot write %s: %s", to, strerror(errno));
    sm_pool_free(&scratch);
    return sm_ok(context);
}

static void warn_of_older_file(sm_context *context, const sm_series *series) {
    sm_pool scratch = {0};
    const char *next = path_of(context, &scratch, series->pattern, NULL,
                               series->image->first_number + slices_of(series->image));
    if (next && access(next, F_OK) == 0)
        sm_warn(context, "%s was there before, and is no part of this series", next);
    sm_pool_free(&scratch);
}

bool sm_series_finish(sm_context *context, const sm_series *series) {
    warn_of_older_file(context, series);
    int64_t moved = 0;
    while (moved < slices_of(series->image) && move_slice(context, series, moved, false))
        moved++;
    if (sm_ok(context))
        return true;
    for (int64_t slice = 0; slice < moved; slice++)
        move_slice(&(sm_context){0}, series, slice, true);
    return false;
}

void sm_series_remove(const sm_series *series) {
    struct stat facts;
    if (lstat(series->folder, &facts) != 0 || !S_ISDIR(facts.st_mode))
        return;
    DIR *listing = opendir(series->folder);
    if (!listing)
        return;
    int descriptor = dirfd(listing);
    for (const struct dirent *entry; descriptor >= 0 && (entry = readdir(listing));)
        unlinkat(descriptor, entry->d_name, 0);
    closedir(listing);
    rmdir(series->folder);
}

bool sm_write_series(sm_context *context, const sm_format *format, const sm_array *image,
                     const char *pattern) {
    sm_series series = {.pattern = pattern, .format = format, .image = image};
    sm_snprintf(series.folder, sizeof series.folder, "%.*s.sysmat-XXXXXX",
                (int)(file_name_of(pattern) - pattern), pattern);
    if (!mkdtemp(series.folder))
        return sm_fail_errno(context, "write it");
    sm_pool scratch = {0};
    if (format->plan_series)
        series.plan = format->plan_series(context, &scratch, image);
    if (sm_series_begin(context, &series) &&
        sm_series_write(context, &series, 0, image->values, sm_array_count(image)))
        sm_series_finish(context, &series);
    sm_series_remove(&series);
    sm_pool_free(&scratch);
    return sm_ok(context);
}
