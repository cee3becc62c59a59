#include "recon/source/stored_array.h"

#include "io/arrays.h"
#include "io/scans/variables.h"
#include "recon/source/projections.h"

#include <string.h>

static sm_stored_array *new_stored(sm_context *context, const char *name) {
    sm_stored_array *self = sm_new_owner(context, sm_stored_array);
    if (!self)
        return NULL;
    self->facts = sm_silent_facts();
    self->name = sm_print(context, &self->pool, "%s", name);
    return self;
}

static sm_stored_array *finish(sm_context *context, sm_stored_array *self) {
    if (sm_ok(context))
        return self;
    sm_close_stored(self);
    return NULL;
}

static void take_outline(sm_stored_array *self, const sm_array *array) {
    self->outline = *array;
    self->outline.name = self->name;
    self->outline.values = self->outline.counts = NULL;
}

sm_stored_array *sm_open_stored_file(sm_context *context, const char *text, sm_reading reading) {
    sm_stored_array *self = new_stored(context, text);
    if (!self)
        return NULL;
    reading.slices = (sm_setting){0};
    if (sm_ok(context))
        self->source = sm_source_open(context, text, &reading);
    sm_blame(context, text);
    return finish(context, self);
}

sm_stored_array *sm_open_stored_array(sm_context *context, const sm_array *array) {
    sm_stored_array *self = new_stored(context, array->name);
    if (!self)
        return NULL;
    self->whole = array;
    take_outline(self, array);
    self->facts.angles = array->angles;
    self->facts.angle_count = array->angle_count;
    return finish(context, self);
}

static sm_stored_array *open_number(sm_context *context, sm_setting setting) {
    float value = (float)sm_number(setting);
    if (!isfinite(value))
        sm_bad_usage(context, "--%s must be finite", setting.name);
    sm_array *array = sm_array_new(context, 0, NULL);
    sm_stored_array *self = array ? sm_open_stored_array(context, array) : NULL;
    if (!self) {
        sysmat_array_free(array);
        return NULL;
    }
    array->values[0] = value;
    self->probe = array;
    return self;
}

sm_stored_array *sm_open_stored_setting(sm_context *context, sm_setting setting,
                                        sm_reading reading) {
    sm_use(setting);
    if (setting.array)
        return sm_open_stored_array(context, setting.array);
    if (!setting.text)
        return NULL;
    if (setting.count > 0)
        return open_number(context, setting);
    return sm_open_stored_file(context, setting.text, reading);
}

void sm_close_stored(sm_stored_array *self) {
    if (!self)
        return;
    sm_close_steps(self->newest_step);
    sysmat_array_free(self->probe);
    sm_source_close(self->source);
    sm_pool_free(&self->pool);
}

static sm_array *read_file(sm_context *context, sm_stored_array *self, sm_window window,
                           bool with_flats) {
    if (!self->item && sm_ok(context))
        self->item = sm_source_choose(context, self->source, false);
    if (!self->item || !sm_ok(context)) {
        sm_blame(context, self->name);
        return NULL;
    }
    sm_source source = *self->source;
    source.skips_frames = !with_flats;
    return sm_read_window(context, self->name, &source, self->item, window);
}

/* Returns whether the window was obeyed. */
static bool read_probe(sm_context *context, sm_stored_array *self, sm_window window) {
    sm_array *probe = read_file(context, self, window, true);
    if (!probe)
        return false;
    sysmat_array_free(self->probe);
    self->probe = probe;
    take_outline(self, probe);
    if (probe->whole_length == 0) {
        self->whole = probe;
        return false;
    }
    self->outline.shape[0] = probe->whole_length;
    self->outline.whole_length = 0;
    return true;
}

bool sm_probe_stored(sm_context *context, sm_stored_array *self) {
    if (self->whole || self->probe)
        return sm_ok(context);
    bool has_known_axes = self->outline.has_known_axes;
    bool reads_parts = self->source->format->reads_parts;
    read_probe(context, self, (sm_window){.axis = 0, .first = 0, .end = reads_parts ? 1 : 0});
    self->outline.has_known_axes |= has_known_axes;
    return sm_ok(context);
}

bool sm_describe_stored(sm_context *context, sm_stored_array *self, bool may_choose) {
    if (!self->source)
        return sm_ok(context);
    const char *name = self->source->name;
    if (may_choose || self->source->format->reads_parts)
        sm_describe_scan(context, self->source, &self->facts);
    if (!may_choose)
        self->source->name = name;
    sm_blame(context, self->name);
    const int64_t *shape = self->facts.shape;
    if (!self->facts.kind || shape[0] <= 0 || shape[1] <= 0 || shape[2] <= 0)
        return sm_probe_stored(context, self);
    self->outline = (sm_array){.name = self->name, .rank = 3, .has_known_axes = true};
    memcpy(self->outline.shape, shape, sizeof self->facts.shape);
    return sm_ok(context);
}

void sm_merge_first_axes(sm_array *array) {
    array->shape[0] *= array->shape[1];
    array->shape[1] = array->shape[2];
    array->shape[2] = array->shape[3];
    array->rank = 3;
    array->part_first = array->whole_length = 0;
}

bool sm_merge_time_axis(sm_context *context, sm_stored_array *self) {
    if (self->outline.rank != 4 || !sm_probe_stored(context, self))
        return sm_ok(context);
    self->views_per_volume = self->outline.shape[1];
    sm_merge_first_axes(&self->outline);
    return true;
}

/* A window of the merged array, from `volumes` that are in memory and begin at its view `first`. */
static sm_array *cut_merged(sm_context *context, const sm_array *volumes, int64_t first,
                            sm_window window) {
    sm_array merged = *volumes;
    sm_merge_first_axes(&merged);
    if (window.axis == 0) {
        window.first -= first;
        window.end -= first;
    }
    return sm_array_part(context, &merged, window);
}

/* A file's window of views takes whole volumes. The probe has the first, which is read most. */
static sm_array *read_merged(sm_context *context, sm_stored_array *self, sm_window window) {
    const int64_t each = self->views_per_volume;
    const bool is_of_views = window.axis == 0 && window.end > 0;
    if (self->whole)
        return cut_merged(context, self->whole, 0, window);
    if (is_of_views && window.end <= each)
        return cut_merged(context, self->probe, 0, window);
    sm_window stored = {0, window.first / each, sm_divide_up(window.end, each)};
    if (window.axis > 0)
        stored = (sm_window){window.axis + 1, window.first, window.end};
    sm_array *volumes = read_file(context, self, stored, false);
    if (!volumes)
        return NULL;
    if (!is_of_views || (window.first % each == 0 && window.end % each == 0)) {
        sm_merge_first_axes(volumes);
        return volumes;
    }
    sm_array *views = cut_merged(context, volumes, stored.first * each, window);
    sysmat_array_free(volumes);
    return views;
}

sm_array *sm_read_stored(sm_context *context, sm_stored_array *self, sm_window window) {
    if (window.first == 0 && window.end == self->outline.shape[window.axis])
        window = (sm_window){0};
    if (self->views_per_volume > 0)
        return read_merged(context, self, window);
    if (self->whole)
        return sm_array_part(context, self->whole, window);
    return read_file(context, self, window, false);
}

const sm_array *sm_load_stored(sm_context *context, sm_stored_array *self) {
    if (!self->whole)
        read_probe(context, self, (sm_window){0});
    return sm_ok(context) ? self->whole : NULL;
}

void sm_unload_stored(sm_stored_array *self) {
    sm_array shape_alone = {.name = self->name, .rank = self->outline.rank};
    memcpy(shape_alone.shape, self->outline.shape, sizeof shape_alone.shape);
    self->outline = shape_alone;
    sysmat_array_free(self->probe);
    self->probe = NULL;
    self->whole = NULL;
}
