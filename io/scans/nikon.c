/* Nikon's .xtekct. Its signs are those of CIL: z is up and the beam runs along y; columns run
 * towards -x and rows towards -z. */
#include "io/file/facts.h"
#include "io/scans/frames.h"
#include "sysmat/geometry/scan.h"

#include <string.h>

#define RADIANS (SM_PI / 180)

static void cross(const double *a, const double *b, double *out) {
    for (int i = 0; i < 3; i++)
        out[i] = a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3];
}

/* The file has a crooked axis before a square detector. Seen from the axis, it is the detector that
 * is turned. Returns the angle by which the source is then ahead. */
static double place_axis(sm_scan_facts *facts, double offset, double tilt, double roll,
                         const double *middle) {
    double z[] = {sin(roll), sin(tilt) * cos(roll), cos(tilt) * cos(roll)},
           y[] = {-offset, facts->source_origin, 0}, x[3], along = sm_dot(y, z);
    for (int i = 0; i < 3; i++)
        y[i] -= along * z[i];
    facts->source_origin = sm_length(y);
    for (int i = 0; i < 3; i++)
        y[i] /= facts->source_origin;
    cross(y, z, x);
    facts->source_detector /= y[1];
    facts->center = (double)(facts->shape[2] - 1) / 2 -
                    (facts->source_detector * y[0] - middle[0]) / facts->bin_width;
    facts->center_row = (double)(facts->shape[1] - 1) / 2 -
                        (facts->source_detector * y[2] - middle[1]) / facts->row_height;
    facts->detector_pose[0] = atan2(z[0], z[2]) / RADIANS;
    facts->detector_pose[1] = asin(z[1]) / RADIANS;
    facts->detector_pose[2] = atan2(-x[1], y[1]) / RADIANS;
    return atan2(offset, facts->source_origin) / RADIANS;
}

static double read_axis(const sm_scan_keys *keys, sm_scan_facts *facts, double unit) {
    double offset = unit * sm_key_number(keys, "ObjectOffsetX", 0),
           roll = RADIANS * sm_key_number(keys, "ObjectRoll", 0),
           tilt = RADIANS * sm_key_number(keys, "ObjectTilt", 0),
           top = unit * sm_key_number(keys, "CentreOfRotationTop", 0),
           bottom = unit * sm_key_number(keys, "CentreOfRotationBottom", 0),
           middle[] = {-unit * sm_key_number(keys, "DetectorOffsetX", 0),
                       unit * sm_key_number(keys, "DetectorOffsetY", 0)};
    if (offset == 0 && roll == 0) {
        offset = (top + bottom) / 2 * facts->source_origin / facts->source_detector;
        roll = -atan((top - bottom) / ((double)facts->shape[1] * facts->row_height));
    }
    if (!(fabs(tilt) < 1 && fabs(roll) < 1))
        sm_bad_input(keys->context, "its ObjectTilt or ObjectRoll is over 57 degrees");
    double ahead = place_axis(facts, offset, tilt, roll, middle);
    /* Zeros mean that nobody measured it. */
    if (offset == 0 && roll == 0) {
        facts->center_hint = middle[0] != 0 ? facts->center : NAN;
        facts->center = NAN;
    }
    return ahead;
}

/* The angles as they were measured, which leave InitialAngle out. */
static void read_measured(sm_context *context, sm_source *source, sm_frame_set *set) {
    sm_scan_facts *facts = &set->facts;
    sm_pool *pool = &source->pool;
    const char *table = sm_find_beside(context, pool, source->label, "_ctdata.txt"),
               *list = table ? NULL : sm_find_sibling(context, pool, source->label, ".ang");
    if (!table && !list)
        return;
    int64_t count = 0;
    set->angle_file = table ? table : list;
    facts->angles = sm_read_angle_lines(context, pool, set->angle_file, 1, &count);
    if (count < facts->shape[0] || count > facts->shape[0] + 1) {
        sm_bad_input(context, "it states %" PRId64 " projections, and %s has %" PRId64 " angles",
                     facts->shape[0], set->angle_file, count);
        facts->angles = NULL;
    }
    facts->doubts_direction = list != NULL;
}

/* Such a file may be another scan's, as _ctdata.txt has the same name for all. */
static void compare_with_step(sm_context *context, const sm_source *source, const sm_frame_set *set,
                              double step) {
    const double *angles = set->facts.angles;
    int64_t last = set->facts.shape[0] - 1;
    double stated = fabs(step) * (double)last, measured = 0;
    for (int64_t view = 0; view < last; view++)
        measured += remainder(angles[view + 1] - angles[view], 360);
    if (step != 0 && fabs(fabs(measured) - stated) > fmax(fabs(step), 0.01 * stated) &&
        !source->reading.states_angles)
        sm_warn(context,
                "%s: its AngularStep makes a turn of %.4g degrees, and %s one of %.4g; the latter "
                "is used, unless --range or --angles gives another",
                source->label, stated, set->angle_file, fabs(measured));
}

static bool list(sm_context *context, sm_source *source) {
    sm_pool *pool = &source->pool;
    sm_scan_keys keys = sm_read_source_keys(context, source, "xtekct");
    sm_frame_set *set = sm_new_frame_set(context, source);
    if (!set)
        return false;
    sm_scan_facts *facts = &set->facts;
    double unit = sm_millimetres(sm_key_text(&keys, "Units", "mm"));
    if (unit == 0)
        return sm_bad_input(context, "its Units, %.40s, are no unit of length",
                            sm_key_text(&keys, "Units", ""));
    facts->shape[0] = sm_key_count(&keys, "Projections", SM_MOST_FRAMES);
    facts->shape[1] = sm_key_count(&keys, "DetectorPixelsY", SM_MOST_FRAMES);
    facts->shape[2] = sm_key_count(&keys, "DetectorPixelsX", SM_MOST_FRAMES);
    facts->bin_width = unit * sm_key_length(&keys, "DetectorPixelSizeX");
    facts->row_height = unit * sm_key_length(&keys, "DetectorPixelSizeY");
    facts->source_origin = unit * sm_key_length(&keys, "SrcToObject");
    facts->source_detector = unit * sm_key_length(&keys, "SrcToDetector");
    facts->white = sm_key_number(&keys, "WhiteLevel", NAN);
    facts->reversed = "both";
    facts->ignored = "the grid, mask and filter of Nikon's own reconstruction";
    /* A line integral p becomes Scale (CoefX0 + CoefX1 p + ... + CoefX4 p^4). */
    const char *const coefficients[] = {"CoefX0", "CoefX1", "CoefX2", "CoefX3", "CoefX4"};
    for (int power = 0; power < SM_COUNT(coefficients); power++)
        facts->hardening.added[power] = sm_key_number(&keys, "Scale", 1) *
                                            sm_key_number(&keys, coefficients[power], power == 1) -
                                        (power == 1);
    if (*sm_key_text(&keys, "BeamHardeningLUTFile", ""))
        sm_ignore_fact(context, &source->pool, facts, "its BeamHardeningLUTFile");
    double first = read_axis(&keys, facts, unit) + sm_key_number(&keys, "InitialAngle", 0) - 180,
           step = sm_key_number(&keys, "AngularStep", NAN);
    if (sm_ok(context))
        read_measured(context, source, set);
    if (!facts->angles && !(fabs(step) > 0))
        sm_bad_input(context, "it has no AngularStep, and no _ctdata.txt lies beside it");
    if (facts->angles && sm_ok(context))
        compare_with_step(context, source, set, step);
    char *folder = sm_print(context, pool, "%s", sm_key_text(&keys, "InputFolderName", "."));
    for (char *at = folder; at && (at = strchr(at, '\\'));)
        *at = '/';
    set->folder =
        folder ? sm_path_beside(context, pool, source->label, strchr(folder, ':') ? "." : folder)
               : NULL;
    set->prefix = sm_print(context, pool, "%s%s",
                           sm_key_text(&keys, "InputName", sm_key_text(&keys, "Name", "")),
                           sm_key_text(&keys, "InputSeparator", "_"));
    set->digits = (int)sm_clamp(sm_key_number(&keys, "InputDigits", 4), 1, 15);
    set->first = 1;
    /* A table that counts up belongs to a stage that steps down, if the step says so. */
    double sign =
        facts->angles && step * (facts->angles[facts->shape[0] - 1] - facts->angles[0]) < 0 ? -1
                                                                                            : 1;
    return sm_list_frame_set(context, source, set, first, facts->angles ? sign : step);
}

static bool recognizes(const sm_source *source) {
    return source->head_text &&
           (sm_ends_with(source->path, ".xtekct") || strcasestr(source->head_text, "[XTekCT]"));
}

const sm_format sm_nikon_format = {.name = "Nikon",
                                   .reads_parts = true,
                                   .recognizes = recognizes,
                                   .list = list,
                                   .describe = sm_describe_frame_set,
                                   .stamp = sm_stamp_frame_set,
                                   .read_dense = sm_read_frame_set};
