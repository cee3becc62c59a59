#include "io/scans/folder_angles.h"

#include "io/file/text_file.h"
#include "io/scans/keys.h"

#include <stdlib.h>
#include <string.h>

extern const sm_format sm_table_format;

typedef struct {
    sm_context *context;
    sm_source *source;
    const char *const *paths;
    int64_t count;
} frames;

static const char *name_of(const char *path) {
    return strrchr(path, '/') + 1;
}

static const char *find_list(const frames *self, const char *folder) {
    sm_pool *pool = &self->source->pool;
    const char *inside = folder ? sm_print(self->context, pool, "%s/.", folder) : NULL;
    const char *found = inside ? sm_find_beside(self->context, pool, inside, "angles.txt") : NULL;
    return found || !inside ? found : sm_find_beside(self->context, pool, inside, "angles.csv");
}

/* NULL if it is not a plain list; whoever reads the facts' angle_file will say what is amiss. */
static double *read_list(const frames *self, const char *path, int64_t *count) {
    static const sm_wanted_column columns[] = {{SM_ANGLE_COLUMN, SM_ANGLE}, {NULL}};
    sm_context quiet = {0};
    sm_source table = {.path = path, .label = path, .is_precise = true};
    table.reading = (sm_reading){.decimal = self->source->reading.decimal, .columns = columns};
    sm_array *list = sm_array_begin(&quiet, path);
    double *angles = NULL;
    if (list && sm_table_format.read_dense(&quiet, &table, NULL, list) && list->rank == 1) {
        if (list->shape[0] == self->count + 1)
            sm_drop_pandas_header(&quiet, list);
        *count = list->shape[0];
        angles = sm_new(self->context, &self->source->pool, *count, double);
    }
    if (angles)
        memcpy(angles, list->precise, (size_t)*count * sizeof *angles);
    if (quiet.status == SYSMAT_ERROR_MEMORY)
        sm_set_error(self->context, SYSMAT_ERROR_MEMORY, "%s", quiet.message);
    sysmat_array_free(list);
    sm_pool_free(&table.pool);
    return angles;
}

/* Whether a line of a list names this file, perhaps in quotes or with its folder. */
static bool names_file(const char *line, const char *name) {
    for (const char *at = line; (at = strstr(at, name)); at++)
        if ((at == line || strchr(" \t,;\"'/\\", at[-1])) && strchr(" \t,;\"'", at[strlen(name)]))
            return true;
    return false;
}

/* If the list names a file beside each angle, returns the angles in the order of the frames. */
static const double *order_by_names(const frames *self, const char *path, const double *listed) {
    sm_pool scratch = {0};
    sm_lines lines = {sm_read_text(self->context, &scratch, path), 0};
    double *angles = sm_new(self->context, &self->source->pool, self->count, double);
    bool *is_named = sm_new(self->context, &scratch, self->count, bool);
    int64_t row = 0, frame = 0;
    for (const char *line; is_named && row < self->count && (line = sm_next_line(&lines));) {
        if (!strcasestr(line, ".tif") || line[strspn(line, " \t")] == '#')
            continue;
        /* As a rule it names the frame after the last. */
        int64_t tried = 0;
        for (; tried < self->count; tried++, frame = (frame + 1) % self->count)
            if (!is_named[frame] && names_file(line, name_of(self->paths[frame])))
                break;
        if (tried == self->count) {
            sm_warn(self->context,
                    "%s: line %" PRId64 " names none of the frames, so its angles are taken in "
                    "the order of the frames' numbers; --angles gives others",
                    path, lines.number);
            break;
        }
        is_named[frame] = true;
        angles[frame] = listed[row++];
    }
    sm_pool_free(&scratch);
    return row == self->count ? angles : NULL;
}

/* The number in each name that may be an angle, as in tilt_-60.0.tif or p_007_10deg.tif; or NULL.
 * Whole numbers with no sign or unit may be a mere count, and then `*are_plain`. */
static const double *numbers_in_names(const frames *self, bool *are_plain) {
    const double *plain = NULL;
    bool dash_is_sign = sm_is_dash_a_sign(self->paths, self->count);
    for (int place = 0; place < 8; place++) {
        double *numbers = sm_new(self->context, &self->source->pool, self->count, double);
        double least = INFINITY, most = -INFINITY;
        bool is_marked = false;
        for (int64_t i = 0; numbers && i < self->count; i++) {
            sm_name_number number = sm_number_in_name(name_of(self->paths[i]), place, dash_is_sign);
            if (isnan(number.value))
                return plain;
            numbers[i] = number.value;
            is_marked |= number.value < 0 || number.has_decimals || number.is_in_degrees;
            least = fmin(least, number.value);
            most = fmax(most, number.value);
        }
        if (!(most - least >= 20) || least < -360 || most > 720)
            continue;
        *are_plain = !is_marked;
        if (is_marked)
            return numbers;
        plain = numbers;
    }
    return plain;
}

static int ascending(const void *left, const void *right) {
    return (*(const double *)left > *(const double *)right) -
           (*(const double *)left < *(const double *)right);
}

/* A name may have its angle rounded. */
static bool are_near(const double *a, const double *b, int64_t count) {
    for (int64_t i = 0; i < count; i++)
        if (!(fabs(a[i] - b[i]) <= 0.51))
            return false;
    return true;
}

static bool are_near_in_some_order(const frames *self, const double *a, const double *b) {
    sm_pool scratch = {0};
    const size_t count = (size_t)self->count;
    double *both = sm_new(self->context, &scratch, 2 * self->count, double);
    bool are = false;
    if (both) {
        qsort(memcpy(both, a, count * sizeof *a), count, sizeof *a, ascending);
        qsort(memcpy(both + count, b, count * sizeof *b), count, sizeof *b, ascending);
        are = are_near(both, both + count, self->count);
    }
    sm_pool_free(&scratch);
    return are;
}

/* Returns the angles to use, of a list that has one for each frame. */
static const double *compare_with_names(const frames *self, const char *path,
                                        const double *listed) {
    const double *ordered = order_by_names(self, path, listed);
    if (ordered && memcmp(ordered, listed, (size_t)self->count * sizeof *listed) != 0) {
        sm_note(self->context, "%s: each angle goes to the frame that its line names", path);
        return ordered;
    }
    bool are_plain = true;
    const double *named = ordered ? NULL : numbers_in_names(self, &are_plain);
    if (!named || are_near(named, listed, self->count))
        return listed;
    bool is_shuffled = are_near_in_some_order(self, named, listed);
    if (is_shuffled && !are_plain) {
        sm_warn(self->context,
                "%s has the angles in another order than the frames' names do; the names are "
                "used, unless --angles gives a list",
                path);
        return named;
    }
    if (is_shuffled || !are_plain)
        sm_warn(self->context,
                "%s disagrees with the numbers in the frames' names, which run from %g to %g; if "
                "those are the angles, give them as --angles",
                path, named[0], named[self->count - 1]);
    return listed;
}

/* A log of the stage repeats its first and last angle for the flats and darks. */
static const double *without_repeated_ends(const double *listed, int64_t *count) {
    const double jitter = 0.002;
    while (*count > 1 && fabs(listed[*count - 1] - listed[*count - 2]) < jitter)
        --*count;
    for (; *count > 1 && fabs(listed[0] - listed[1]) < jitter; listed++)
        --*count;
    return listed;
}

void sm_find_folder_angles(sm_context *context, sm_source *source, const char *const *paths,
                           int64_t count, int64_t views, const char *parent, sm_scan_facts *facts) {
    const frames self = {context, source, paths, count};
    const char *own = find_list(&self, source->path);
    facts->angle_file = own;
    if (source->reading.states_angles || count != views)
        return;
    const char *path = own ? own : find_list(&self, parent);
    int64_t length = 0;
    const double *listed = path ? read_list(&self, path, &length) : NULL, *angles = listed;
    if (listed && length > count) {
        angles = without_repeated_ends(listed, &length);
        listed = NULL;
        if (length == count)
            sm_note(context, "%s: the repeats of its first and last angle are left out", path);
    }
    if (angles && length == count) {
        angles = compare_with_names(&self, path, angles);
        facts->angle_file = angles == listed ? path : NULL;
    } else if (!own) {
        bool are_plain = true;
        angles = numbers_in_names(&self, &are_plain);
        angles = are_plain ? NULL : angles;
        if (angles)
            sm_note(context,
                    "%s: the angles are taken from the frames' names, unless --angles or "
                    "--range gives them",
                    source->label);
        if (path)
            sm_ignore_fact(
                context, &source->pool, facts,
                sm_print(context, &source->pool, "%s, which has no angle for each frame", path));
    }
    if (!facts->angle_file && angles) {
        facts->angles = angles;
        facts->angle_count = count;
    }
}
