#include "io/scans/frames.h"

#include "io/arrays/tiff_stack.h"
#include "io/scans/folder.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

sm_frame_set *sm_new_frame_set(sm_context *context, sm_source *source) {
    sm_frame_set *set = sm_new(context, &source->pool, 1, sm_frame_set);
    if (set)
        set->facts = sm_silent_facts();
    source->kept_part = set;
    return set;
}

/* The path of each frame. One more may follow the last: scanners take it to check for movement. */
static const char **find_frames(sm_context *context, sm_pool *pool, const sm_frame_set *set) {
    sm_folder files = sm_read_folder(context, pool, set->folder);
    int64_t views = set->facts.shape[0], found = 0;
    const char **paths = sm_new(context, pool, views, const char *);
    size_t length = set->prefix ? strlen(set->prefix) : 0;
    for (int64_t i = 0; paths && set->prefix && i < files.count; i++) {
        const char *name = files.names[i];
        size_t digits =
            strncasecmp(name, set->prefix, length) == 0 ? strspn(name + length, "0123456789") : 0;
        if (digits == 0 || digits > 15 || name + length + digits != strrchr(name, '.'))
            continue;
        int64_t view = strtoll(name + length, NULL, 10) - set->first;
        found++;
        if (view >= 0 && view < views && !paths[view])
            paths[view] = sm_print(context, pool, "%s/%s", set->folder, name);
        else if (view != views)
            sm_bad_input(context,
                         "it states %" PRId64
                         " frames, numbered from %d, and %s does not fit among them",
                         views, set->first, name);
    }
    for (int64_t view = 0; paths && view < views; view++)
        if (!paths[view])
            sm_bad_input(context,
                         "its frame %s%0*" PRId64 ".tif is missing; it states %" PRId64
                         " frames, and %s has %" PRId64,
                         set->prefix, set->digits, view + set->first, views, set->folder, found);
    return sm_ok(context) ? paths : NULL;
}

bool sm_list_frame_set(sm_context *context, sm_source *source, sm_frame_set *set,
                       double first_angle, double step) {
    sm_scan_facts *facts = &set->facts;
    double *angles = sm_new(context, &source->pool, facts->shape[0], double);
    for (int64_t view = 0; angles && view < facts->shape[0]; view++)
        angles[view] = first_angle + step * (facts->angles ? facts->angles[view] : (double)view);
    facts->angles = angles;
    facts->angle_count = facts->shape[0];
    facts->kind = source->format->name;
    facts->geometry = "cone";
    facts->has_length_unit = facts->has_angle_unit = facts->are_counts = true;
    if (!sm_ok(context))
        return false;
    sm_context quiet = {0};
    set->paths = find_frames(&quiet, &source->pool, set);
    if (quiet.status == SYSMAT_ERROR_MEMORY)
        return sm_fail(context, SYSMAT_ERROR_MEMORY, "%s", quiet.message);
    set->complaint = sm_print(context, &source->pool, "%s", quiet.message);
    return sm_add_item(context, source, "", SM_DENSE, 3, facts->shape);
}

bool sm_describe_frame_set(sm_context *context, sm_source *source, sm_scan_facts *facts) {
    *facts = ((const sm_frame_set *)source->kept_part)->facts;
    return sm_ok(context);
}

uint64_t sm_stamp_frame_set(sm_context *context, const sm_source *source, uint64_t stamp) {
    (void)context;
    const sm_frame_set *set = source->kept_part;
    for (int64_t view = 0; set->paths && view < set->facts.shape[0]; view++)
        stamp = sm_stamp_path(stamp, set->paths[view]);
    return sm_stamp_path(stamp, set->angle_file);
}

bool sm_read_frame_set(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    const sm_frame_set *set = source->kept_part;
    if (!set->paths)
        return sm_bad_input(context, "%s", set->complaint);
    sm_read_tiff_files(context, source, item, set->paths, item->shape[0], true, array);
    const int64_t count = sm_ok(context) && array->values ? sm_array_count(array) : 0;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t i = 0; i < count; i++)
        array->values[i] = array->values[i] == 0 ? 1 : array->values[i];
    array->has_known_axes = true;
    array->angle_count = set->facts.angle_count;
    if ((array->angles = sm_new(context, &array->pool, array->angle_count, double)))
        memcpy(array->angles, set->facts.angles, (size_t)array->angle_count * sizeof(double));
    if (set->facts.white > 0 && (array->white = sm_array_new(context, 0, NULL)))
        array->white->values[0] = (float)set->facts.white;
    return sm_ok(context);
}
