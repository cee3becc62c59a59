#include "io/hdf5/scans.h"

#include "io/file/facts.h"
#include "io/hdf5/input.h"

#include <string.h>

/* NXtomo's image keys. */
enum { PROJECTION, FLAT, DARK, INVALID };

typedef struct {
    sm_context *context;
    const sm_source *source;
    const sm_item *item;
    sm_window window; /* in the axes view, row, bin */
} reader;

/* The item `name` in the group that is `up` levels above the one which holds `item`. */
static const sm_item *beside(const sm_source *source, const sm_item *item, int up,
                             const char *name) {
    size_t length = strlen(item->name);
    for (int level = 0; level <= up && length > 0; level++)
        for (length -= level > 0; length > 0 && item->name[length - 1] != '/';)
            length--;
    const sm_item *items = source->items.bytes;
    for (const sm_item *at = items; at < items + source->item_count; at++)
        if (strncmp(at->name, item->name, length) == 0 && strcmp(at->name + length, name) == 0)
            return at;
    return NULL;
}

static bool is_named(const sm_item *item, const char *name) {
    const char *slash = strrchr(item->name, '/');
    return strcmp(slash ? slash + 1 : item->name, name) == 0;
}

const char *sm_hdf5_find_scan(const sm_source *source) {
    const sm_item *items = source->items.bytes, *found = NULL;
    bool is_one = true;
    for (const sm_item *at = items; at < items + source->item_count; at++) {
        if (strcmp(at->name, "exchange/data") == 0)
            return at->name;
        if (!is_named(at, "data") || !(at->rank == 3 || at->is_lost) ||
            !beside(source, at, 0, "image_key"))
            continue;
        is_one &= !found || found->handle == at->handle || found->is_lost || at->is_lost;
        if (found && !found->is_lost && at->is_lost)
            continue;
        found = found && found->is_lost && !at->is_lost ? NULL : found;
        found = !found || strstr(at->name, "instrument/detector/") ? at : found;
    }
    return found && is_one ? found->name : NULL;
}

static const sm_dataset *open_item(const reader *self, const sm_item *item) {
    return sm_hdf5_item(self->context, self->source, item);
}

static const sm_array *read_list(const reader *self, const sm_item *item) {
    return sm_hdf5_values(self->context, self->source, item);
}

/* The degrees in one of a dataset's units. */
static double degrees_in(const sm_dataset *dataset) {
    sm_label units = sm_hdf5_attribute(dataset->id, "units");
    units.text[3] = '\0';
    return sm_same_word(units.text, "rad") ? 180 / SM_PI : 1;
}

/* Data Exchange's `axes` attribute, as in y:theta:x: where the views, rows and bins are. */
static bool read_order(const reader *self, const sm_dataset *dataset, int *order) {
    sm_label axes = sm_hdf5_attribute(dataset->id, "axes"), words = axes;
    if (!axes.text[0] || dataset->rank != 3 || self->source->reading.axes.is_given)
        return false;
    int seen = 0, axis = 0;
    char *rest = NULL;
    for (char *word = strtok_r(words.text, ":, ", &rest); word;
         word = strtok_r(NULL, ":, ", &rest), axis++) {
        int role = sm_same_word(word, "x") ? 2 : sm_same_word(word, "y") ? 1 : 0;
        seen |= 1 << role;
        order[role] = axis;
    }
    return (seen == 7 && axis == 3) ||
           sm_bad_input(self->context, "its axes are %s; name them with --axes", axes.text);
}

/* Projections or frames, as [view, row, bin] where the file says which is which. */
static void read_stack(const reader *self, const sm_item *item, sm_window window, sm_array *array) {
    const sm_dataset *dataset = open_item(self, item);
    if (!dataset)
        return;
    int order[] = {0, 1, 2};
    bool is_stated = read_order(self, dataset, order);
    if (dataset->rank != 3)
        window = (sm_window){0};
    window.axis = order[window.axis];
    if (sm_ok(self->context))
        sm_hdf5_read_window(self->context, dataset, window, self->source->is_precise, array);
    if (sm_ok(self->context) && (order[0] != 0 || order[1] != 1))
        sm_array_permute(self->context, array, order);
    array->has_known_axes = is_stated;
}

/* Frames lose only rows to a window. */
static sm_window rows_of(sm_window window) {
    return window.axis == 1 ? window : (sm_window){0};
}

static sm_array *read_frames(const reader *self, const char *name) {
    const sm_item *item =
        self->source->skips_frames ? NULL : beside(self->source, self->item, 0, name);
    sm_array *frames = item ? sm_array_begin(self->context, item->name) : NULL;
    bool is_whole = self->source->reading.axes.is_given || (item && item->shape[1] == 1);
    if (frames)
        read_stack(self, item, is_whole ? (sm_window){0} : rows_of(self->window), frames);
    return sm_array_finish(self->context, frames);
}

/* With `keys`, takes the angles of the projections only. */
static void take_angles(const reader *self, const sm_item *item, const sm_array *keys,
                        sm_array *array) {
    const sm_array *angles = read_list(self, item);
    double unit = angles ? degrees_in(open_item(self, item)) : 1;
    int64_t count = angles ? sm_array_count(angles) : 0;
    bool has_all = keys && count == sm_array_count(keys);
    array->angles = angles ? sm_new(self->context, &array->pool, count, double) : NULL;
    for (int64_t i = 0; array->angles && i < count; i++)
        if (!has_all || keys->precise[i] == PROJECTION)
            array->angles[array->angle_count++] = angles->precise[i] * unit;
}

/* Gathers the window of the frames that have one key. Returns whether there are any. */
static bool read_keyed(const reader *self, sm_dataset dataset, const sm_array *keys, int key,
                       sm_window window, sm_array *array) {
    int64_t shape[] = {0, dataset.shape[1], dataset.shape[2]}, start[3] = {0};
    for (int64_t i = 0; i < dataset.shape[0]; i++)
        shape[0] += keys->precise[i] == key;
    if (shape[0] == 0 ||
        !sm_allocate_window(self->context, &(sm_source){.window = window}, array, 3, shape))
        return false;
    start[window.axis] = window.first;
    int64_t skipped = start[0], count[] = {1, array->shape[1], array->shape[2]};
    for (int64_t i = 0, seen = 0; i < dataset.shape[0] && seen < skipped + array->shape[0]; i++) {
        if (keys->precise[i] != key || seen++ < skipped)
            continue;
        int64_t done = seen - 1 - skipped;
        start[0] = i;
        for (count[0] = 1; done + count[0] < array->shape[0] && keys->precise[i + 1] == key;
             count[0]++, seen++)
            i++;
        sm_hdf5_read_box(self->context, &dataset, start, count, H5T_NATIVE_FLOAT,
                         array->values + done * count[1] * count[2]);
    }
    return true;
}

static sm_array *read_keys(const reader *self, const sm_item *key_item) {
    sm_context *context = self->context;
    const sm_array *stored = read_list(self, key_item);
    sm_array *keys = stored ? sm_array_begin(context, key_item->name) : NULL;
    if (keys && sm_array_allocate(context, keys, stored->rank, stored->shape, true))
        memcpy(keys->precise, stored->precise, (size_t)sm_array_count(keys) * sizeof(double));
    const sm_array *control =
        read_list(self, beside(self->source, self->item, 0, "image_key_control"));
    int64_t count = keys ? sm_array_count(keys) : 0;
    if (self->item->rank == 3 && count != self->item->shape[0])
        sm_bad_input(context, "%s has %" PRId64 " keys for %" PRId64 " frames", key_item->name,
                     count, self->item->shape[0]);
    for (int64_t i = 0; i < count && sm_ok(context); i++) {
        double *key = &keys->precise[i];
        /* ESRF marks the frames that it took for alignment with -1. */
        if (*key == -1 || (control && i < sm_array_count(control) && control->precise[i] == -1))
            *key = INVALID;
        if (*key != PROJECTION && *key != FLAT && *key != DARK && *key != INVALID)
            sm_bad_input(context, "%s holds %g, which is no NXtomo key", key_item->name, *key);
    }
    return sm_array_finish(context, keys);
}

/* NXtomo's; or else the one list with a value for each frame that is named like a rotation. */
static const sm_item *find_angles(const reader *self, int64_t frames) {
    const sm_item *found = beside(self->source, self->item, 0, "rotation_angle"),
                  *items = self->source->items.bytes;
    for (int up = 1; up <= 2 && !found; up++)
        found = beside(self->source, self->item, up, "sample/rotation_angle");
    if (found)
        return found;
    for (const sm_item *at = items; at < items + self->source->item_count; at++) {
        bool is_turn = strcasestr(at->name, "theta") || strcasestr(at->name, "angle") ||
                       strcasestr(at->name, "omega") || strcasestr(at->name, "_rot");
        if (!is_turn || at->kind != SM_DENSE || at->rank != 1 || at->shape[0] != frames ||
            !(sm_ends_with(at->name, "value") || sm_ends_with(at->name, "theta") ||
              sm_ends_with(at->name, "angle") || sm_ends_with(at->name, "omega") ||
              sm_ends_with(at->name, "_rot")))
            continue;
        if (found && found->handle != at->handle)
            return NULL;
        found = at;
    }
    return found;
}

static void read_nxtomo(const reader *self, const sm_item *key_item, sm_array *array) {
    sm_context *context = self->context;
    sm_array *keys = read_keys(self, key_item);
    const sm_dataset *opened = open_item(self, self->item);
    if (!opened || (self->window.end == 0 && !sm_hdf5_check_size(context, opened))) {
        sysmat_array_free(keys);
        return;
    }
    sm_dataset dataset = *opened;
    if (keys && sm_ok(context) && !read_keyed(self, dataset, keys, PROJECTION, self->window, array))
        sm_bad_input(context, "%s marks no frame as a projection", key_item->name);
    sm_array **frames[] = {&array->white, &array->dark};
    for (int i = 0; i < 2 && keys && sm_ok(context) && !self->source->skips_frames; i++) {
        *frames[i] = sm_array_begin(context, i ? "its dark frames" : "its flat frames");
        if (*frames[i] &&
            !read_keyed(self, dataset, keys, FLAT + i, rows_of(self->window), *frames[i])) {
            sysmat_array_free(*frames[i]);
            *frames[i] = NULL;
        }
    }
    take_angles(self, find_angles(self, dataset.shape[0]), keys, array);
    array->has_known_axes = true;
    sysmat_array_free(keys);
}

/* Of projections, only the rows that --slices names are read. */
static void narrow_to_slices(reader *self, sm_array *array) {
    const sm_reading *reading = &self->source->reading;
    if (self->window.end > 0 || !reading->slices.is_given || reading->axes.is_given)
        return;
    const sm_dataset *dataset = open_item(self, self->item);
    int order[] = {0, 1, 2};
    if (dataset)
        read_order(self, dataset, order);
    self->window.axis = 1;
    array->is_sliced = sm_ok(self->context) &&
                       sm_slice_range(self->context, reading->slices, self->item->shape[order[1]],
                                      &self->window.first, &self->window.end);
}

static void read_plain(const reader *self, sm_array *array) {
    const sm_wanted_column *wanted = self->source->reading.columns;
    const sm_dataset *dataset = open_item(self, self->item);
    if (!dataset ||
        !sm_hdf5_read_window(self->context, dataset, self->window, self->source->is_precise, array))
        return;
    if (array->precise &&
        ((wanted && wanted->quantity == SM_ANGLE) || is_named(self->item, "theta"))) {
        double unit = degrees_in(dataset);
        for (int64_t i = 0; i < sm_array_count(array); i++)
            array->precise[i] *= unit;
    }
    sm_facts facts = {""};
    sm_hdf5_text(dataset->id, "sysmat", facts.text, sizeof facts.text);
    sm_read_facts(facts.text, &array->geometry);
}

bool sm_hdf5_read_item(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    reader self = {context, source, item, source->window};
    bool is_stack = item->rank == 3 && is_named(item, "data");
    const sm_item *keys =
        is_stack && !source->is_precise ? beside(source, item, 0, "image_key") : NULL;
    const sm_item *theta = beside(source, item, 0, "theta");
    bool is_exchange = is_stack && strncmp(item->name, "exchange", 8) == 0;
    bool is_scan =
        theta || beside(source, item, 0, "data_white") || beside(source, item, 0, "data_dark") ||
        H5Aexists_by_name(sm_hdf5_file_of(source), item->name, "sysmat", H5P_DEFAULT) <= 0;
    if (!keys && !(is_exchange && is_scan)) {
        read_plain(&self, array);
        return sm_ok(context);
    }
    narrow_to_slices(&self, array);
    if (keys) {
        read_nxtomo(&self, keys, array);
        return sm_ok(context);
    }
    read_stack(&self, item, self.window, array);
    array->white = read_frames(&self, "data_white");
    array->dark = read_frames(&self, "data_dark");
    take_angles(&self, theta, NULL, array);
    return sm_ok(context);
}

/* One number near the frames, from so many groups up; with a unit, in mm. NaN if it is not usable.
 */
static double read_number(const reader *self, int up, const char *name, bool is_length) {
    const sm_item *item = beside(self->source, self->item, up, name);
    const sm_array *list =
        item && item->kind == SM_DENSE && item->rank <= 1 && (!item->rank || item->shape[0])
            ? read_list(self, item)
            : NULL;
    if (!list)
        return NAN;
    const sm_dataset *dataset = open_item(self, item);
    double value = list->precise[0] *
                   (is_length ? sm_millimetres(sm_hdf5_attribute(dataset->id, "units").text) : 1);
    if (is_length && value == 0 && list->precise[0] != 0)
        sm_note(self->context, "%s has no unit of length, and is ignored", item->name);
    return isfinite(value) && value != 0 ? value : NAN;
}

static double either(double first, double second) {
    return first > 0 ? first : second > 0 ? second : NAN;
}

static void describe_nxtomo(const reader *self, const sm_item *key_item, sm_array *angles,
                            sm_scan_facts *facts) {
    sm_array *keys = read_keys(self, key_item);
    int64_t *counts[] = {&facts->shape[0], &facts->flats, &facts->darks},
            frames = keys ? sm_array_count(keys) : 0;
    facts->shape[0] = 0;
    for (int64_t i = 0; i < frames; i++)
        if (keys->precise[i] != INVALID)
            ++*counts[(int)keys->precise[i]];
    take_angles(self, find_angles(self, frames), keys, angles);
    sysmat_array_free(keys);
    facts->kind = "NeXus";
    facts->center = read_number(self, 0, "x_rotation_axis_pixel_position", false);
    facts->bin_width = either(read_number(self, 0, "x_pixel_size", true), NAN);
    facts->row_height = either(read_number(self, 0, "y_pixel_size", true), facts->bin_width);
    double behind = read_number(self, 0, "distance", true),
           before = fabs(read_number(self, 1, "source/distance", true));
    /* A synchrotron's beam diverges by far less than a degree. */
    if (behind > 0 && (double)facts->shape[2] * facts->bin_width / (before + behind) > 0.01) {
        facts->geometry = "cone";
        facts->source_origin = before;
        facts->source_detector = before + behind;
        return;
    }
    facts->bin_width = either(read_number(self, 2, "sample/x_pixel_size", true), facts->bin_width);
    facts->row_height =
        either(read_number(self, 2, "sample/y_pixel_size", true),
               either(read_number(self, 2, "sample/x_pixel_size", true), facts->row_height));
}

static void describe_exchange(const reader *self, sm_array *angles, sm_scan_facts *facts) {
    static const char *const pixels[] = {
        "measurement/instrument/detector/actual_pixel_size_x",
        "measurement/instrument/detector/x_actual_pixel_size",
        "measurement/instrument/detection_system/objective/resolution"};
    const sm_item *white = beside(self->source, self->item, 0, "data_white"),
                  *dark = beside(self->source, self->item, 0, "data_dark"),
                  *theta = beside(self->source, self->item, 0, "theta");
    int order[] = {0, 1, 2};
    sm_dataset dataset = sm_hdf5_dataset(sm_hdf5_file_of(self->source), self->item->name);
    if (dataset.id >= 0 && read_order(self, &dataset, order))
        for (int axis = 0; axis < 3; axis++)
            facts->shape[axis] = self->item->shape[order[axis]];
    sm_hdf5_close(dataset.id);
    facts->flats = !white ? 0 : white->rank == 3 ? white->shape[order[0]] : 1;
    facts->darks = !dark ? 0 : dark->rank == 3 ? dark->shape[order[0]] : 1;
    facts->kind = white || dark || theta ? "Data Exchange" : NULL;
    take_angles(self, theta, NULL, angles);
    for (int i = 0; i < SM_COUNT(pixels); i++)
        facts->bin_width = facts->row_height =
            either(facts->bin_width, read_number(self, 1, pixels[i], true));
}

static bool is_packed_by_frame(const reader *self) {
    sm_dataset dataset = sm_hdf5_dataset(sm_hdf5_file_of(self->source), self->item->name);
    hid_t creation = dataset.id >= 0 ? H5Dget_create_plist(dataset.id) : -1;
    hsize_t chunk[3] = {0};
    bool is_packed = creation >= 0 && H5Pget_nfilters(creation) > 0 &&
                     H5Pget_chunk(creation, 3, chunk) == 3 && chunk[1] > 64;
    sm_hdf5_close(creation);
    sm_hdf5_close(dataset.id);
    return is_packed;
}

void sm_hdf5_describe_scan(sm_context *context, sm_source *source, sm_scan_facts *facts) {
    const char *name = source->name ? source->name + (*source->name == '/') : source->preferred;
    const sm_item *items = source->items.bytes;
    reader self = {context, source};
    for (const sm_item *at = items; name && at < items + source->item_count; at++)
        if (strcmp(at->name, name) == 0 && is_named(at, "data") && (at->rank == 3 || at->is_lost))
            self.item = at;
    sm_array *angles = self.item ? sm_array_begin(context, name) : NULL;
    if (!angles)
        return;
    memcpy(facts->shape, self.item->shape, sizeof facts->shape);
    const sm_item *keys = beside(source, self.item, 0, "image_key");
    if (keys)
        describe_nxtomo(&self, keys, angles, facts);
    else if (strncmp(name, "exchange", 8) == 0)
        describe_exchange(&self, angles, facts);
    facts->geometry = facts->geometry ? facts->geometry : facts->kind ? "parallel" : NULL;
    for (int axis = 0; axis < self.item->rank; axis++)
        if (self.item->shape[axis] == 0)
            sm_bad_input(context, "%s is empty: its shape is %s", name,
                         sm_shape_label(3, self.item->shape).text);
    facts->is_packed_by_frame = is_packed_by_frame(&self);
    facts->angle_count = angles->angle_count;
    double *kept =
        angles->angles ? sm_new(context, &source->pool, angles->angle_count, double) : NULL;
    facts->angles =
        kept ? memcpy(kept, angles->angles, (size_t)angles->angle_count * sizeof(double)) : NULL;
    sysmat_array_free(angles);
}
