#include "io/scans/tilt_series.h"

#include "io/file/text_file.h"
#include "io/scans/keys.h"

#include <stdlib.h>
#include <string.h>

/* The places that may speak of a series. For its angles they are trusted in this order. */
enum { REFINED, RAW, MDOC, RECORDS, HEADER, PLACES };
static const char *const side_files[] = {[REFINED] = ".tlt", [RAW] = ".rawtlt", [MDOC] = ".mdoc"};

/* What one of them says; NULL or NaN where it is silent. */
typedef struct {
    const char *name;
    const double *angles;
    double axis;  /* from y to the tilt axis, in degrees, counted from x towards y */
    double pixel; /* mm */
} statement;

/* The number after `key` and an equals sign, as in SerialEM's "Tilt axis angle = 85.3, ...". */
static double number_after(const char *text, const char *key) {
    const char *at = strcasestr(text, key), *end = NULL;
    if (!at)
        return NAN;
    at += strlen(key) + strspn(at + strlen(key), " ");
    double value = *at == '=' ? sm_to_double(at + 1, &end) : NAN;
    return end && end != at + 1 && fabs(value) <= 360 ? value : NAN;
}

static bool is_same_turn(double a, double b, double tolerance) {
    return fabs(remainder(a - b, 360)) <= tolerance;
}

typedef struct {
    int64_t bytes; /* of a record */
    char kind;     /* of the numbers in it */
    int size;
    int64_t tilt, axis, pixel; /* their offsets; the last two are 0 if absent */
    double degrees, axis_sign;
} record_layout;

/* Each image has a record after the header, in FEI's new or old layout, or in SerialEM's. */
static void read_records(sm_context *context, sm_source *source, statement *out) {
    const sm_mrc_header *header = source->kept_part;
    int64_t views = header->shape[0], ints = (int64_t)sm_mrc_field(header, 'i', 2, SM_MRC_INTS),
            reals = (int64_t)sm_mrc_field(header, 'i', 2, SM_MRC_INTS + 2);
    sm_pool scratch = {0};
    unsigned char *bytes = sm_new(context, &scratch, header->extra + 8, unsigned char);
    const sm_mrc_header records = {.bytes = bytes, .is_big = header->is_big};
    record_layout layout = {0};
    if (!bytes ||
        !sm_read_at(context, source->descriptor, SM_MRC_HEADER, bytes, (size_t)header->extra)) {
        sm_pool_free(&scratch);
        return;
    }
    int64_t stated = (int64_t)sm_mrc_field(&records, 'i', 4, 0);
    if (memcmp(header->bytes + SM_MRC_KIND, "FEI", 3) == 0 && stated >= 164)
        layout = (record_layout){
            stated, 'f', 8, .tilt = 100, .axis = 140, .pixel = 156, .degrees = 1, .axis_sign = -1};
    else if (ints == 0 && reals == 32)
        layout = (record_layout){128,
                                 'f',
                                 4,
                                 .axis = 40,
                                 .pixel = 44,
                                 .degrees = 1,
                                 .axis_sign = strncmp(header->labels, "Fei ", 4) == 0 ? -1 : 1};
    else if (reals % 2 == 1 && ints >= 2)
        layout = (record_layout){ints, 'i', 2, .degrees = 0.01};
    double *angles = layout.bytes > 0 && layout.bytes * views <= header->extra
                         ? sm_new(context, &source->pool, views, double)
                         : NULL;
    for (int64_t view = 0; angles && view < views; view++) {
        angles[view] = layout.degrees * sm_mrc_field(&records, layout.kind, layout.size,
                                                     view * layout.bytes + layout.tilt);
        if (angles[view] != angles[0])
            out->angles = angles;
    }
    if (angles && layout.axis) {
        double pixel = 1000 * sm_mrc_field(&records, 'f', layout.size, layout.pixel),
               axis = sm_mrc_field(&records, 'f', layout.size, layout.axis);
        out->pixel = pixel > 1e-12 && pixel < 1 ? pixel : NAN;
        out->axis = axis != 0 && fabs(axis) <= 360 ? layout.axis_sign * axis : NAN;
    }
    sm_pool_free(&scratch);
}

/* SerialEM's RotationAngle is 90 degrees more than the axis. Thermo Fisher's Tomography has written
 * the two in three ways, which IMOD tells apart as here. */
static double axis_of_mdoc(sm_context *context, const char *path, const char *text,
                           double rotation) {
    double titled = number_after(text, "Tilt axis angle"),
           thermo = number_after(text, "TiltAxisAngle");
    if (is_same_turn(thermo, -(rotation + 90), 0.11))
        return rotation;
    if (is_same_turn(thermo, 90 - rotation, 0.11))
        return -thermo;
    titled = isnan(titled) ? thermo : titled;
    if (!isnan(titled) && !isnan(rotation) && !is_same_turn(titled, rotation - 90, 1))
        sm_warn(context,
                "%s puts the tilt axis at %g degrees, which is used, and by its RotationAngle at "
                "%g; --axes, --reversed and --detector-roll set it",
                path, titled, rotation - 90);
    return isnan(titled) ? rotation - 90 : titled;
}

/* Its sections may be in any order. Returns how many angles it has. */
static int64_t read_mdoc(sm_context *context, sm_source *source, int64_t views, statement *out) {
    char *text = sm_read_text(context, &source->pool, out->name);
    sm_scan_keys keys = sm_parse_scan_keys(context, &source->pool, text, "");
    double *angles = sm_new(context, &source->pool, views, double), rotation = NAN;
    bool *is_seen = sm_new(context, &source->pool, views, bool);
    int64_t count = 0;
    for (int64_t i = 0; is_seen && i < keys.count; i++) {
        const sm_scan_keys one = {context, &keys.keys[i], 1, ""};
        if (strncmp(one.keys->section, "zvalue=", 7) != 0)
            continue;
        int64_t view = strtoll(one.keys->section + 7, NULL, 10);
        if (strcmp(one.keys->name, "rotationangle") == 0 && isnan(rotation))
            rotation = sm_key_number(&one, "RotationAngle", NAN);
        if (strcmp(one.keys->name, "tiltangle") != 0)
            continue;
        count++;
        if (view < 0 || (view < views && is_seen[view]))
            sm_bad_input(context, "ZValue %" PRId64 " is negative, or is there twice", view);
        else if (view < views) {
            is_seen[view] = true;
            angles[view] = sm_key_number(&one, "TiltAngle", NAN);
        }
    }
    for (int64_t view = 0; is_seen && count == views && view < views; view++)
        if (!is_seen[view])
            sm_bad_input(context, "it has no TiltAngle for ZValue %" PRId64, view);
    if (sm_ok(context) && text) {
        double pixel = sm_key_number(&keys, "PixelSpacing", NAN);
        out->angles = angles;
        out->axis = axis_of_mdoc(context, out->name, text, rotation);
        out->pixel = pixel > 0 && pixel != 1 ? SM_ANGSTROM * pixel : NAN;
    }
    sm_blame(context, out->name);
    return count;
}

/* A fault in it is an error only if its angles are needed. */
static void read_side_file(sm_context *context, sm_source *source, int place, bool is_needed,
                           statement *out) {
    const int64_t views = ((const sm_mrc_header *)source->kept_part)->shape[0];
    int64_t count = 0;
    out->name = sm_find_sibling(context, &source->pool, source->label, side_files[place]);
    if (!out->name || !sm_ok(context))
        return;
    if (place == MDOC)
        count = read_mdoc(context, source, views, out);
    else
        out->angles = sm_read_angle_lines(context, &source->pool, out->name, -1, &count);
    if (count != views)
        sm_bad_input(context, "it has %" PRId64 " images, and %s has %" PRId64 " angles", views,
                     out->name, count);
    if (sm_ok(context))
        return;
    out->angles = NULL;
    if (!is_needed && context->status != SYSMAT_ERROR_MEMORY) {
        sm_forget_error(context);
        sm_note(context, "%s: %s; those angles are not used", source->label, context->message);
    }
}

/* Alignment moves each refined angle a little, and may add one offset to all. */
static void compare_angles(sm_context *context, const statement *used, const statement *other,
                           int64_t views, bool is_refined) {
    double offset = 0;
    for (int64_t view = 0; is_refined && view < views; view++)
        offset += (used->angles[view] - other->angles[view]) / (double)views;
    for (int64_t view = 0; view < views; view++) {
        if (is_same_turn(used->angles[view] - offset, other->angles[view], is_refined ? 2 : 0.5))
            continue;
        sm_warn(context,
                "%s and %s disagree: image %" PRId64 " is at %g or at %g degrees; the former is "
                "used, unless --angles gives others",
                used->name, other->name, view, used->angles[view], other->angles[view]);
        return;
    }
}

static void take_angles(sm_context *context, const sm_source *source, const statement *places,
                        sm_scan_facts *facts) {
    const statement *used = NULL;
    for (const statement *at = places; at < places + PLACES; at++) {
        if (at->angles && used && !source->reading.states_angles)
            compare_angles(context, used, at, facts->shape[0], used == &places[REFINED]);
        if (at->angles && !used)
            used = at;
    }
    facts->angles = used ? used->angles : NULL;
    facts->angle_count = facts->shape[0];
}

/* IMOD keeps the cell right when it bins a stack, and leaves the rest as it was. */
static void take_pixel(sm_context *context, const sm_mrc_header *header, const statement *places,
                       sm_scan_facts *facts) {
    const int order[] = {header->is_from_imod ? HEADER : RECORDS,
                         header->is_from_imod ? RECORDS : HEADER, MDOC};
    const statement *used = NULL;
    for (int i = 0; i < SM_COUNT(order); i++) {
        const statement *at = &places[order[i]];
        if (used && fabs(at->pixel / used->pixel - 1) > 0.01)
            sm_note(context,
                    "pixels are %g Angstrom wide by %s, which is used, and %g by %s; --bin-width "
                    "sets another width",
                    used->pixel / SM_ANGSTROM, used->name, at->pixel / SM_ANGSTROM, at->name);
        if (!used && !isnan(at->pixel))
            used = at;
    }
    facts->bin_width = facts->row_height = used ? used->pixel : NAN;
    if (used == &places[HEADER] && !isnan(sm_mrc_pixel(header, 1)))
        facts->row_height = sm_mrc_pixel(header, 1);
}

static double find_axis(sm_context *context, const sm_source *source, const statement *places) {
    /* An aligned stack has its axis along y, whatever labels it has kept. */
    if (sm_ends_with(source->label, ".ali") || sm_ends_with(source->label, "_ali.mrc"))
        return 0;
    const int order[] = {HEADER, MDOC, RECORDS};
    const statement *used = NULL;
    for (int i = 0; i < SM_COUNT(order); i++) {
        const statement *at = &places[order[i]];
        if (isnan(at->axis))
            continue;
        if (!used)
            used = at;
        else if (!is_same_turn(at->axis, used->axis, 1) && !source->reading.axes.is_given)
            sm_warn(context,
                    "the tilt axis is at %g degrees by %s, which is used, and at %g by %s; --axes, "
                    "--reversed and --detector-roll set it",
                    used->axis, used->name, at->axis, at->name);
    }
    return used ? used->axis : NAN;
}

/* The frames are turned back, and never mirrored: by quarter turns, and then by a roll. */
static void take_axis(double axis, sm_scan_facts *facts) {
    static const char *const reversed[] = {NULL, "rows", "both", "bins"};
    facts->doubts_axes = isnan(axis);
    if (isnan(axis))
        return;
    double rest = remainder(axis, 90);
    int quarters = ((int)lround((axis - rest) / 90) + 4) % 4;
    facts->axes = quarters % 2 ? "view,bin,row" : NULL;
    facts->reversed = reversed[quarters];
    /* A roll counts from the bins towards the rows, which a quarter turn exchanges. */
    facts->detector_pose[0] = quarters % 2 ? rest : 0 - rest;
    facts->doubts_roll = true;
    if (quarters % 2) {
        double width = facts->row_height;
        facts->row_height = facts->bin_width;
        facts->bin_width = width;
    }
}

bool sm_describe_tilt_series(sm_context *context, sm_source *source, sm_scan_facts *facts) {
    const sm_mrc_header *header = source->kept_part;
    if (header->shape[0] == 1)
        return sm_ok(context);
    memcpy(facts->shape, header->shape, sizeof header->shape);
    statement places[PLACES];
    for (int place = 0; place < PLACES; place++)
        places[place] = (statement){.axis = NAN, .pixel = NAN};
    double labelled = number_after(header->labels, "axis angle");
    places[HEADER] =
        (statement){.name = "its header",
                    .axis = isnan(labelled) ? number_after(header->labels, "AxisAngle") : labelled,
                    .pixel = sm_mrc_pixel(header, 0)};
    places[RECORDS].name = "its extended header";
    if (header->extra > 0 && header->extra < 1 << 28)
        read_records(context, source, &places[RECORDS]);
    bool needs_angles = !source->reading.states_angles;
    for (int place = 0; place < SM_COUNT(side_files); place++) {
        read_side_file(context, source, place, needs_angles, &places[place]);
        needs_angles &= !places[place].angles;
    }
    if (!sm_ok(context))
        return false;
    take_angles(context, source, places, facts);
    take_pixel(context, header, places, facts);
    take_axis(find_axis(context, source, places), facts);
    facts->has_length_unit = facts->may_have_background = true;
    if (header->is_shifted)
        facts->dark = header->type.size == 1 ? INT8_MIN : INT16_MIN;
    if (facts->angles || places[REFINED].name || places[RAW].name || places[MDOC].name) {
        facts->kind = "MRC tilt series";
        facts->geometry = "parallel";
    }
    return sm_ok(context);
}

uint64_t sm_stamp_tilt_series(sm_context *context, const sm_source *source, uint64_t stamp) {
    sm_pool scratch = {0};
    for (int i = 0; i < SM_COUNT(side_files); i++)
        stamp =
            sm_stamp_path(stamp, sm_find_sibling(context, &scratch, source->label, side_files[i]));
    sm_pool_free(&scratch);
    return stamp;
}
