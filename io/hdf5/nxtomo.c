#include "io/hdf5/nxtomo.h"

#include "io/hdf5/direct.h"
#include "io/hdf5/monitor.h"

#include <string.h>

/* What is worked out once for a scan. */
typedef struct {
    sm_image_keys keys;
    const double *angles;
    int64_t angle_count;
    sm_beam_monitor monitor;
} layout;

/* NXtomo's; or else the one list with a value for each frame that is named like a rotation. */
static const sm_item *find_angles(const sm_hdf5_scan *scan, int64_t frames) {
    const sm_source *source = scan->source;
    const sm_item *found = sm_hdf5_beside(source, scan->item, 0, "rotation_angle"),
                  *items = source->items.bytes;
    for (int up = 1; up <= 2 && !found; up++)
        found = sm_hdf5_beside(source, scan->item, up, "sample/rotation_angle");
    if (found)
        return found;
    for (const sm_item *at = items; at < items + source->item_count; at++) {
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

double *sm_nxtomo_angles(const sm_hdf5_scan *scan, const sm_image_keys *keys, sm_pool *pool,
                         int64_t *count, bool *has_unit) {
    const sm_item *item = find_angles(scan, keys->frames);
    double *angles = sm_hdf5_angles(scan, item, pool, count);
    *has_unit = angles && sm_hdf5_degrees_in(scan, item) > 0;
    if (!angles || *count != keys->frames)
        return angles;
    *count = 0;
    for (int64_t i = 0; i < keys->frames; i++)
        if (keys->keys[i] == SM_PROJECTIONS)
            angles[(*count)++] = angles[i];
    return angles;
}

static const layout *layout_of(const sm_hdf5_scan *scan) {
    sm_hdf5_memo *memo = sm_hdf5_memo_of(scan->context, scan->source, scan->item);
    if (!memo || memo->kept)
        return memo ? memo->kept : NULL;
    layout *self = sm_new(scan->context, memo->pool, 1, layout);
    if (!self || !sm_read_image_keys(scan, memo->pool, &self->keys))
        return NULL;
    if (self->keys.count[SM_PROJECTIONS] > 0 && scan->source->reading.frames == SM_PROJECTIONS) {
        bool has_unit = false;
        self->angles =
            sm_nxtomo_angles(scan, &self->keys, memo->pool, &self->angle_count, &has_unit);
        self->monitor = sm_read_beam_monitor(scan, &self->keys, memo->pool);
    }
    memo->kept = sm_ok(scan->context) ? self : NULL;
    return memo->kept;
}

/* Gathers a window of the frames of one kind. Those that follow one another are read together. */
static void read_frames(const sm_hdf5_scan *scan, const layout *self, sm_frame_kind kind,
                        sm_window window, sm_array *array) {
    sm_context *context = scan->context;
    const sm_dataset *dataset = sm_hdf5_item(context, scan->source, scan->item);
    const unsigned char *keys = self->keys.keys;
    int64_t shape[] = {self->keys.count[kind], scan->item->shape[1], scan->item->shape[2]};
    if (!dataset || (window.end == 0 && !sm_hdf5_check_size(context, dataset)) ||
        !sm_allocate_window(context, &(sm_source){.window = window}, array, 3, shape))
        return;
    int64_t start[3] = {0}, size[] = {0, array->shape[1], array->shape[2]};
    start[window.axis] = window.first;
    int64_t to_skip = start[0], frame = 0;
    for (int64_t done = 0; done < array->shape[0] && sm_ok(context); done += size[0]) {
        for (; keys[frame] != kind || to_skip > 0; frame++)
            if (keys[frame] == kind)
                to_skip--;
        start[0] = frame;
        for (size[0] = 0; done + size[0] < array->shape[0] && keys[frame] == kind; frame++)
            size[0]++;
        float *values = array->values + done * size[1] * size[2];
        if (sm_hdf5_read_floats(context, dataset, start, size, values) && kind != SM_DARKS)
            sm_apply_beam_monitor(&self->monitor, start, size, values);
    }
    array->has_known_axes = true;
}

static sm_array *read_references(const sm_hdf5_scan *scan, const layout *self, sm_frame_kind kind) {
    if (self->keys.count[kind] == 0 || scan->source->skips_frames)
        return NULL;
    sm_array *frames =
        sm_array_begin(scan->context, kind == SM_FLATS ? "its flat frames" : "its dark frames");
    if (frames)
        read_frames(scan, self, kind, sm_rows_of(scan->window), frames);
    return sm_array_finish(scan->context, frames);
}

/* A file of flats or darks alone may key them as what they are, or as projections. */
static sm_frame_kind kind_to_read(const sm_hdf5_scan *scan, const int64_t *count) {
    static const char *const names[] = {"projection", "flat", "dark"};
    sm_frame_kind wanted = scan->source->reading.frames;
    bool has_flats = count[SM_FLATS] > 0, has_darks = count[SM_DARKS] > 0;
    if (count[wanted] > 0)
        return wanted;
    if (count[SM_PROJECTIONS] > 0 && !has_flats && !has_darks)
        return SM_PROJECTIONS;
    if (wanted == SM_PROJECTIONS && has_flats != has_darks)
        return has_flats ? SM_FLATS : SM_DARKS;
    sm_bad_input(scan->context, "its image_key marks no frame as a %s", names[wanted]);
    return wanted;
}

void sm_read_nxtomo(sm_hdf5_scan scan, sm_array *array) {
    const layout *self = layout_of(&scan);
    if (!self)
        return;
    sm_frame_kind kind = kind_to_read(&scan, self->keys.count);
    sm_hdf5_narrow_to_slices(&scan, scan.item->shape[1], array);
    read_frames(&scan, self, kind, scan.window, array);
    if (kind != SM_PROJECTIONS)
        return;
    array->white = read_references(&scan, self, SM_FLATS);
    array->dark = read_references(&scan, self, SM_DARKS);
    if (self->angles)
        array->angles = sm_new(scan.context, &array->pool, self->angle_count, double);
    if (self->angles && array->angles) {
        array->angle_count = self->angle_count;
        memcpy(array->angles, self->angles, (size_t)self->angle_count * sizeof(double));
    }
}
