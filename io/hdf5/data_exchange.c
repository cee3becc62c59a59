#include "io/hdf5/data_exchange.h"

#include <string.h>

/* For flats, and then for darks. Where the APS takes none, it writes one frame of zeros, and states
 * the level that they would have had. */
static const struct {
    const char *frames, *level;
} references[] = {{"data_white", "process/acquisition/flat_fields/flat_field_value"},
                  {"data_dark", "process/acquisition/dark_fields/dark_field_value"}};

/* A scan's flats or darks: its frames, or else one level, or else neither. */
typedef struct {
    const sm_item *frames;
    double level;
} reference;

/* The `axes` attribute, as in y:theta:x: where the views, rows and bins are. */
static bool read_order(const sm_hdf5_scan *scan, const sm_item *item, int *order) {
    if (item->kind != SM_DENSE || item->rank != 3 || scan->source->reading.axes.is_given)
        return false;
    const sm_dataset *dataset = sm_hdf5_item(scan->context, scan->source, item);
    sm_label axes = dataset ? sm_hdf5_attribute(dataset->id, "axes") : (sm_label){""}, words = axes;
    if (!axes.text[0])
        return false;
    int seen = 0, axis = 0, found[3] = {0};
    char *rest = NULL;
    for (char *word = strtok_r(words.text, ":, ", &rest); word;
         word = strtok_r(NULL, ":, ", &rest), axis++) {
        int role = 0;
        if (sm_same_word(word, "y"))
            role = 1;
        if (sm_same_word(word, "x"))
            role = 2;
        seen |= 1 << role;
        found[role] = axis;
    }
    if (seen != 7 || axis != 3)
        return sm_bad_input(scan->context, "its axes are %s; name them with --axes", axes.text);
    memcpy(order, found, sizeof found);
    return true;
}

/* Projections or frames, as [view, row, bin] where the file says which is which. */
static void read_stack(const sm_hdf5_scan *scan, const sm_item *item, sm_window window,
                       sm_array *array) {
    int order[] = {0, 1, 2, 3};
    array->has_known_axes = read_order(scan, item, order);
    const sm_dataset *dataset = sm_hdf5_item(scan->context, scan->source, item);
    if (!dataset)
        return;
    if (dataset->rank < 3)
        window = (sm_window){0};
    window.axis = order[window.axis];
    if (sm_hdf5_read_window(scan->context, dataset, window, scan->source->is_precise, array) &&
        (order[0] != 0 || order[1] != 1))
        sm_array_permute(scan->context, array, order);
}

/* Whether there are no frames, or all are 0. As a rule the first one tells. */
static bool is_blank(const sm_hdf5_scan *scan, const sm_item *item) {
    for (int axis = 0; axis < item->rank; axis++)
        if (item->shape[axis] == 0)
            return true;
    const sm_dataset *dataset = sm_hdf5_item(scan->context, scan->source, item);
    bool are_zeros = dataset && sm_hdf5_check_size(scan->context, dataset);
    int64_t count = item->rank == 3 ? item->shape[0] : 1;
    for (int64_t frame = 0; are_zeros && frame < count; frame++) {
        sm_window window = {.first = frame, .end = item->rank == 3 ? frame + 1 : 0};
        sm_array *values = sm_array_begin(scan->context, item->name);
        are_zeros = values && sm_hdf5_read_window(scan->context, dataset, window, false, values);
        for (int64_t i = 0, size = are_zeros ? sm_array_count(values) : 0; i < size && are_zeros;
             i++)
            are_zeros = values->values[i] == 0;
        sysmat_array_free(values);
    }
    return are_zeros;
}

static reference find_reference(const sm_hdf5_scan *scan, int which) {
    const sm_item *frames = sm_hdf5_beside(scan->source, scan->item, 0, references[which].frames);
    double level = sm_hdf5_number(scan, 1, references[which].level);
    if (frames && (frames->kind != SM_DENSE || !is_blank(scan, frames)))
        return (reference){frames, NAN};
    if (level > 0)
        sm_note(scan->context, "%s: it has no %s frames, so %s is used: %g", scan->source->label,
                which ? "dark" : "flat", references[which].level, level);
    else if (frames && which == 0)
        sm_note(scan->context, "%s: its flat frames are all 0, and are not used",
                scan->source->label);
    return (reference){NULL, level > 0 ? level : NAN};
}

/* The flats and the darks, which are looked for once. NULL on failure. */
static const reference *references_of(const sm_hdf5_scan *scan) {
    sm_hdf5_memo *memo = sm_hdf5_memo_of(scan->context, scan->source, scan->item);
    if (memo && !memo->kept) {
        reference *found = sm_new(scan->context, memo->pool, 2, reference);
        for (int which = 0; found && which < 2; which++)
            found[which] = find_reference(scan, which);
        memo->kept = sm_ok(scan->context) ? found : NULL;
    }
    return memo ? memo->kept : NULL;
}

/* The frames that were taken for each volume of a time series become one stack. */
static void join_times(sm_array *frames) {
    if (frames->rank != 4)
        return;
    frames->shape[0] *= frames->shape[1];
    frames->shape[1] = frames->shape[2];
    frames->shape[2] = frames->shape[3];
    frames->rank = 3;
}

static sm_array *read_reference(const sm_hdf5_scan *scan, reference from) {
    if (!from.frames && isnan(from.level))
        return NULL;
    sm_array *array = sm_array_begin(scan->context, from.frames ? from.frames->name : "its level");
    if (array && from.frames) {
        bool is_whole = scan->source->reading.axes.is_given || from.frames->shape[1] == 1 ||
                        scan->item->rank == 4 || from.frames->rank == 4;
        read_stack(scan, from.frames, is_whole ? (sm_window){0} : sm_rows_of(scan->window), array);
        join_times(array);
    } else if (array && sm_array_allocate(scan->context, array, 0, NULL, false)) {
        array->values[0] = (float)from.level;
    }
    return sm_array_finish(scan->context, array);
}

/* Those of `theta`; or else the even steps that the scan was set to take. */
static double *read_angles(const sm_hdf5_scan *scan, int64_t views, sm_pool *pool, int64_t *count) {
    const sm_item *theta = sm_hdf5_beside(scan->source, scan->item, 0, "theta");
    if (theta)
        return sm_hdf5_angles(scan, theta, pool, count);
    double first = sm_hdf5_number(scan, 1, "process/acquisition/rotation/rotation_start"),
           step = sm_hdf5_number(scan, 1, "process/acquisition/rotation/rotation_step");
    if (isnan(first) || !(fabs(step) > 0) || views < 1 || views > 1 << 28)
        return NULL;
    double *angles = sm_new(scan->context, pool, views, double);
    for (int64_t view = 0; angles && view < views; view++)
        angles[view] = first + step * (double)view;
    *count = angles ? views : 0;
    return angles;
}

void sm_read_data_exchange(sm_hdf5_scan scan, sm_array *array) {
    const sm_source *source = scan.source;
    const reference *found = references_of(&scan);
    if (!found)
        return;
    sm_frame_kind wanted = source->name ? SM_PROJECTIONS : source->reading.frames;
    if (wanted != SM_PROJECTIONS && found[wanted - SM_FLATS].frames) {
        read_stack(&scan, found[wanted - SM_FLATS].frames, scan.window, array);
        if (scan.window.end == 0)
            join_times(array);
        return;
    }
    int order[] = {0, 1, 2};
    read_order(&scan, scan.item, order);
    const bool is_series = scan.item->rank == 4;
    if (!is_series)
        sm_hdf5_narrow_to_slices(&scan, scan.item->shape[order[1]], array);
    read_stack(&scan, scan.item, scan.window, array);
    if (!source->skips_frames) {
        array->white = read_reference(&scan, found[0]);
        array->dark = read_reference(&scan, found[1]);
    }
    const int64_t views = scan.item->shape[is_series ? 1 : order[0]];
    array->angles = read_angles(&scan, views, &array->pool, &array->angle_count);
}

static int64_t count_frames(const sm_item *frames, int view_axis) {
    if (!frames)
        return 0;
    if (frames->rank == 4)
        return frames->shape[0] * frames->shape[1];
    return frames->rank == 3 ? frames->shape[view_axis] : 1;
}

void sm_describe_data_exchange(const sm_hdf5_scan *scan, sm_pool *pool, sm_scan_facts *facts) {
    static const char *const pixels[] = {
        "measurement/instrument/detector/actual_pixel_size_x",
        "measurement/instrument/detector/x_actual_pixel_size",
        "measurement/instrument/detection_system/objective/resolution"};
    const sm_item *white = sm_hdf5_beside(scan->source, scan->item, 0, "data_white"),
                  *dark = sm_hdf5_beside(scan->source, scan->item, 0, "data_dark"),
                  *theta = sm_hdf5_beside(scan->source, scan->item, 0, "theta");
    int order[] = {0, 1, 2};
    read_order(scan, scan->item, order);
    const bool is_series = scan->item->rank == 4;
    const int64_t *shape = scan->item->shape + (is_series ? 1 : 0);
    for (int axis = 0; axis < 3; axis++)
        facts->shape[axis] = shape[order[axis]];
    const reference *found = scan->item->kind == SM_DENSE ? references_of(scan) : NULL;
    facts->flats = count_frames(found ? found[0].frames : white, order[0]);
    facts->darks = count_frames(found ? found[1].frames : dark, order[0]);
    facts->white = found ? found[0].level : NAN;
    facts->angles = read_angles(scan, facts->shape[0], pool, &facts->angle_count);
    /* Three sizes cannot describe a series, so its views are counted when it is read. */
    if (is_series)
        facts->shape[0] = 0;
    facts->has_angle_unit = theta ? sm_hdf5_degrees_in(scan, theta) > 0 : facts->angles != NULL;
    if (white || dark || facts->angles || facts->white > 0) {
        facts->kind = "Data Exchange";
        facts->geometry = "parallel";
    }
    for (int i = 0; i < SM_COUNT(pixels) && isnan(facts->bin_width); i++)
        facts->bin_width = sm_hdf5_length(scan, 1, pixels[i]);
    facts->energy = sm_hdf5_energy(scan, 1, "measurement/instrument/monochromator/energy");
    facts->propagation_distance =
        sm_hdf5_length(scan, 1, "measurement/instrument/camera_motor_stack/setup/camera_distance");
    facts->row_height =
        sm_hdf5_length(scan, 1, "measurement/instrument/detector/actual_pixel_size_y");
    if (isnan(facts->row_height) || isnan(facts->bin_width))
        facts->row_height = facts->bin_width;
}
