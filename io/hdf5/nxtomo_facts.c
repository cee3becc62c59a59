#include "io/hdf5/nxtomo_facts.h"

#include "io/file/facts.h"
#include "io/hdf5/nxtomo.h"

#include <string.h>
#include <unistd.h>

/* The frames lie in entry/instrument/detector. */
enum { DETECTOR, INSTRUMENT, ENTRY };
/* Flips, as bits of a position in --reversed. */
enum { BINS = 1, ROWS = 2 };

static double either(double first, double second) {
    return isnan(first) ? second : first;
}

static void read_lengths(const sm_hdf5_scan *scan, sm_scan_facts *facts) {
    facts->bin_width = sm_hdf5_length(scan, DETECTOR, "x_pixel_size");
    facts->row_height = either(sm_hdf5_length(scan, DETECTOR, "y_pixel_size"), facts->bin_width);
    double behind = sm_hdf5_length(scan, DETECTOR, "distance"),
           before = sm_hdf5_length(scan, INSTRUMENT, "source/distance");
    /* A synchrotron's beam diverges by far less than a degree. */
    if ((double)facts->shape[2] * facts->bin_width / (before + behind) > 0.01) {
        facts->geometry = "cone";
        facts->source_origin = before;
        facts->source_detector = before + behind;
        return;
    }
    facts->geometry = "parallel";
    facts->propagation_distance = either(sm_hdf5_length(scan, ENTRY, "sample/propagation_distance"),
                                         either(before * behind / (before + behind), behind));
    double width = sm_hdf5_length(scan, ENTRY, "sample/x_pixel_size"),
           height = either(sm_hdf5_length(scan, ENTRY, "sample/y_pixel_size"), width);
    facts->bin_width = either(width, facts->bin_width);
    facts->row_height = either(height, facts->row_height);
}

/* NeXus counts it from the first bin. The ESRF, whose files have an image_key_control, counts from
 * the middle, and fills it from a motor that is not calibrated. */
static void read_axis_hint(const sm_hdf5_scan *scan, sm_pool *pool, sm_scan_facts *facts) {
    double stated = sm_hdf5_number(scan, DETECTOR, "x_rotation_axis_pixel_position"),
           bins = (double)facts->shape[2];
    if (isnan(stated))
        return;
    bool is_esrf = sm_hdf5_beside(scan->source, scan->item, DETECTOR, "image_key_control");
    bool is_from_middle = stated < (is_esrf ? 0.4 : 0.25) * bins;
    double bin = is_from_middle ? (bins - 1) / 2 + stated : stated;
    if (bin >= 0 && bin <= bins - 1)
        facts->center_hint = bin;
    sm_ignore_fact(scan->context, pool, facts,
                   sm_print(scan->context, pool,
                            "x_rotation_axis_pixel_position, %g, but as a hint of bin %g", stated,
                            bin));
}

/* Before version 2 of its layout, the ESRF had x along the beam and z up. NeXus has z along the
 * beam and y up. */
static bool has_z_up(const sm_hdf5_scan *scan) {
    char path[SM_NAME_BYTES + 1];
    sm_snprintf(path, sizeof path, "/%.*s", (int)sm_hdf5_group_length(scan->item, ENTRY),
                scan->item->name);
    hid_t entry = H5Oopen(sm_hdf5_file_of(scan->source), path, H5P_DEFAULT);
    if (entry < 0)
        return false;
    sm_label system = sm_hdf5_attribute(entry, "NeXus_Coordinate_System");
    double version = NAN;
    if (!sm_hdf5_numbers(entry, "version", 1, &version))
        sm_parse_number(sm_hdf5_attribute(entry, "version").text, &version);
    sm_hdf5_close(entry);
    return system.text[0] ? sm_same_word(system.text, "ESRF") : version > 0 && version < 2;
}

/* The flips that one of the detector's transformations amounts to; -1 if it is something else. */
static int flips_of(const sm_hdf5_scan *scan, const sm_item *item) {
    static const int about_axis[2][3] = {{ROWS, BINS, BINS | ROWS}, {BINS | ROWS, ROWS, BINS}};
    const sm_array *values = sm_hdf5_values(scan->context, scan->source, item);
    const sm_dataset *dataset = sm_hdf5_item(scan->context, scan->source, item);
    if (!values || !dataset)
        return 0;
    double value = values->precise[0], unit = sm_hdf5_degrees_in(scan, item), vector[3] = {0};
    if (value == 0 || isnan(value) || sm_hdf5_is_named(item, "gravity"))
        return 0;
    if (sm_same_word(sm_hdf5_attribute(dataset->id, "transformation_type").text, "translation"))
        return -1;
    double turn = fabs(remainder(value * (unit > 0 ? unit : 1), 360));
    bool has_vector = sm_hdf5_numbers(dataset->id, "vector", 3, vector);
    for (int axis = 0; axis < 3 && fabs(turn - 180) < 0.01; axis++) {
        bool is_about = has_vector ? vector[axis] != 0 && vector[(axis + 1) % 3] == 0 &&
                                         vector[(axis + 2) % 3] == 0
                                   : sm_hdf5_is_named(item, (char[]){'r', (char)('x' + axis), 0});
        if (is_about)
            return about_axis[has_z_up(scan)][axis];
    }
    return -1;
}

static void read_flips(const sm_hdf5_scan *scan, sm_pool *pool, sm_scan_facts *facts) {
    static const char *const reversed[] = {NULL, "bins", "rows", "both"};
    static const char group[] = "transformations/";
    const sm_item *items = scan->source->items.bytes;
    size_t length = sm_hdf5_group_length(scan->item, DETECTOR);
    int flips = 0;
    for (const sm_item *at = items; at < items + scan->source->item_count; at++) {
        if (at->kind != SM_DENSE || at->rank > 1 || (at->rank == 1 && at->shape[0] == 0) ||
            strncmp(at->name, scan->item->name, length) != 0 ||
            strncmp(at->name + length, group, strlen(group)) != 0)
            continue;
        int own = flips_of(scan, at);
        if (own < 0)
            sm_ignore_fact(scan->context, pool, facts, at->name);
        else
            flips ^= own;
    }
    /* Older files have these in place of transformations. */
    static const char *const switches[] = {[BINS] = "x_flipped", [ROWS] = "y_flipped"};
    for (int flip = BINS; flip <= ROWS; flip++) {
        double is_on = sm_hdf5_number(scan, DETECTOR, switches[flip]);
        if (is_on == 0 && flips & flip)
            sm_warn(scan->context,
                    "%s: its detector's transformations flip it, and its %s says no; the flip is "
                    "taken, unless --reversed says otherwise",
                    scan->source->label, switches[flip]);
        if (is_on > 0)
            flips |= flip;
    }
    facts->reversed = reversed[flips];
    if (flips)
        sm_note(scan->context, "%s: its detector is flipped, as by --reversed %s",
                scan->source->label, facts->reversed);
}

/* The greatest less the least, over the projections. */
static double travel_of(const double *values, const sm_image_keys *keys) {
    double least = INFINITY, most = -INFINITY;
    for (int64_t i = 0; values && i < keys->frames; i++) {
        if (keys->keys[i] == SM_PROJECTIONS) {
            least = fmin(least, values[i]);
            most = fmax(most, values[i]);
        }
    }
    return most > least ? most - least : 0;
}

/* A file does not say whether a stage lies above the rotation or below it, so none is used. */
static void name_translations(const sm_hdf5_scan *scan, const sm_image_keys *keys, sm_pool *pool,
                              sm_scan_facts *facts) {
    static const char *const names[] = {"sample/x_translation", "sample/y_translation",
                                        "sample/z_translation"};
    for (int axis = 0; axis < 3; axis++) {
        double travel = travel_of(sm_values_by_frame(scan, keys, ENTRY, names[axis]), keys);
        if (travel == 0 && !(fabs(sm_hdf5_number(scan, ENTRY, names[axis])) > 0))
            continue;
        sm_ignore_fact(scan->context, pool, facts, names[axis]);
        sm_label unit =
            sm_hdf5_unit(scan, sm_hdf5_beside(scan->source, scan->item, ENTRY, names[axis]));
        double bins = travel * sm_millimetres(unit.text) / facts->bin_width;
        if (travel == 0 || (bins > 0 && bins < 0.5))
            continue;
        bool is_upward = axis == (has_z_up(scan) ? 2 : 1);
        sm_warn(scan->context, "%s: %s moves by %.4g%s%s during the scan, and is not used; %s",
                scan->source->label, names[axis], travel, unit.text[0] ? " " : "", unit.text,
                is_upward ? "for a helix, give --helix"
                          : "align the frames first, or give each view's place with --vectors");
    }
}

/* For a scan NAME.nx with no such frames of its own: NAME_flats.nx, or NAME_darks.nx. */
static const char *find_own_file(const sm_hdf5_scan *scan, sm_pool *pool, const char *kind) {
    const char *path = scan->source->label, *dot = strrchr(path, '.');
    if (!dot || strchr(dot, '/'))
        return NULL;
    const char *name =
        sm_print(scan->context, pool, "%.*s_%s%s", (int)(dot - path), path, kind, dot);
    return name && access(name, R_OK) == 0 ? name : NULL;
}

static void read_beam(const sm_hdf5_scan *scan, const sm_image_keys *keys, sm_pool *pool,
                      sm_scan_facts *facts) {
    static const char *const energies[] = {"instrument/beam/incident_energy",
                                           "beam/incident_energy",
                                           "instrument/monochromator/energy"};
    for (int i = 0; i < SM_COUNT(energies) && isnan(facts->energy); i++)
        facts->energy = sm_hdf5_energy(scan, ENTRY, energies[i]);
    facts->has_monitor = sm_peek(scan->source->reading.monitor, 1) != 0 &&
                         travel_of(sm_values_by_frame(scan, keys, ENTRY, "control/data"), keys) > 0;
    int64_t *places = sm_new(scan->context, pool, keys->count[SM_FLATS], int64_t);
    for (int64_t i = 0, views = 0, flats = 0; places && i < keys->frames; i++) {
        if (keys->keys[i] == SM_PROJECTIONS)
            views++;
        if (keys->keys[i] == SM_FLATS)
            places[flats++] = views;
    }
    facts->flat_places = places;
}

void sm_describe_nxtomo(const sm_hdf5_scan *scan, sm_pool *pool, sm_scan_facts *facts) {
    sm_image_keys keys;
    if (!sm_read_image_keys(scan, pool, &keys))
        return;
    facts->kind = "NeXus";
    facts->shape[0] = keys.count[SM_PROJECTIONS];
    facts->flats = keys.count[SM_FLATS];
    facts->darks = keys.count[SM_DARKS];
    if (facts->shape[0] == 0 && scan->source->reading.frames == SM_PROJECTIONS)
        sm_bad_input(scan->context, "its image_key marks no frame as a projection; give flats "
                                    "as --white, and darks as --dark");
    facts->white_file = facts->flats ? NULL : find_own_file(scan, pool, "flats");
    facts->dark_file = facts->darks ? NULL : find_own_file(scan, pool, "darks");
    facts->angles =
        sm_nxtomo_angles(scan, &keys, pool, &facts->angle_count, &facts->has_angle_unit);
    read_lengths(scan, facts);
    read_beam(scan, &keys, pool, facts);
    read_axis_hint(scan, pool, facts);
    read_flips(scan, pool, facts);
    name_translations(scan, &keys, pool, facts);
    if (travel_of(sm_values_by_frame(scan, &keys, DETECTOR, "count_time"), &keys) > 0)
        sm_ignore_fact(scan->context, pool, facts, "count_time, which varies");
}
