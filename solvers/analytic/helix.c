#include "solvers/analytic/helix.h"

#include "solvers/analytic/filter.h"
#include "solvers/analytic/redundancy.h"

/* How far a view may be from an even helix with an upright detector, in bins or rows. */
#define MOST_STRAY 0.25
/* A step between views is a gap if it is over this angle, and over so many mean steps. */
#define LEAST_GAP (SM_PI / 18)
#define MOST_STEPS 4
/* The detector's outermost share of its height has too little weight to count on. */
#define FAINT_EDGE 0.005
enum { RIM_POINTS = 72, HALVINGS = 40 };

/* ---- Its shape ---- */

static double angle_of(const sm_view *view) {
    return atan2(view->source[0], -view->source[1]);
}

/* What a length on the detector is multiplied by to give that at the axis. */
static double shrinkage(const sm_view *view) {
    return hypot(view->source[0], view->source[1]) /
           hypot(view->detector[0] - view->source[0], view->detector[1] - view->source[1]);
}

bool sm_is_helical(const sm_scan *scan) {
    if (!scan || scan->setup.counts.geometry != SM_CONE)
        return false;
    const sm_view *views = scan->tables.views;
    double rise = fabs(views[scan->shape.views - 1].source[2] - views->source[2]);
    return rise > SM_MOST_RISE * shrinkage(views) * sm_length(views->row_step) * scan->shape.rows;
}

double sm_helix_progress(const sm_helix *helix, int view) {
    const sm_view *at = &helix->scan->tables.views[view];
    double roughly = (at->source[2] - helix->first_z) / helix->climb;
    return roughly +
           remainder(helix->sense * (angle_of(at) - helix->first_angle) - roughly, 2 * SM_PI);
}

sm_detector_column sm_column_at(const sm_helix *helix, double distance) {
    const sm_setup *setup = &helix->scan->setup;
    const sm_view *view = helix->scan->tables.views;
    double angle = helix->first_angle - asin(sm_clamp(distance / helix->radius, -1, 1));
    double point[] = {view->source[0] - helix->radius * sin(angle),
                      view->source[1] + helix->radius * cos(angle), view->source[2]};
    double bin = 0, row = 0, raised = 0;
    if (!(sm_locate(setup, view, point, &bin, &row) > 0))
        return (sm_detector_column){.bin = -INFINITY};
    point[2] += helix->row_height;
    sm_locate(setup, view, point, &bin, &raised);
    return (sm_detector_column){.bin = bin, .level_row = row, .row_step = raised - row};
}

static bool is_on_detector(const sm_helix *helix, double distance) {
    double bin = sm_column_at(helix, distance).bin;
    return bin >= -0.5 && bin <= helix->scan->shape.bins - 0.5;
}

/* The furthest distance from the axis, towards `outside`, that is on the detector. */
static double detector_end(const sm_helix *helix, double outside) {
    double inside = 0;
    for (int i = 0; i < HALVINGS; i++) {
        double middle = (inside + outside) / 2;
        if (is_on_detector(helix, middle))
            inside = middle;
        else
            outside = middle;
    }
    return inside;
}

/* How far `own` is from `first`, once that is turned about z and lifted. */
static double stray(const double *first, const double *own, double turn, double lift) {
    double sine = sin(turn), cosine = cos(turn);
    return sm_length((double[]){cosine * first[0] - sine * first[1] - own[0],
                                sine * first[0] + cosine * first[1] - own[1],
                                first[2] + lift - own[2]});
}

static const char *check_views(const sm_helix *helix) {
    const sm_shape *shape = &helix->scan->shape;
    const sm_view *first = helix->scan->tables.views;
    const double width = sm_length(first->bin_step), height = sm_length(first->row_step);
    if (fabs(first->bin_step[2]) * shape->bins / 2 > MOST_STRAY * height ||
        hypot(first->row_step[0], first->row_step[1]) * shape->rows / 2 > MOST_STRAY * width)
        return "the helix has a turned or tilted panel";
    const double most = MOST_STRAY * fmin(width, height);
    const double gap = fmax(LEAST_GAP, MOST_STEPS * helix->progress / (shape->views - 1));
    double before = 0;
    for (int index = 1; index < shape->views; index++) {
        const sm_view *view = first + index;
        double progress = sm_helix_progress(helix, index);
        double turn = helix->sense * progress, lift = helix->climb * progress;
        if (stray(first->source, view->source, turn, lift) > most * shrinkage(first) ||
            stray(first->detector, view->detector, turn, lift) > most ||
            stray(first->bin_step, view->bin_step, turn, 0) * shape->bins / 2 > most ||
            stray(first->row_step, view->row_step, turn, 0) * shape->rows / 2 > most)
            return "the source moves along z, but not in order on an even helix about the z axis";
        if (progress < before - 1e-9)
            return "the views of the helix are not in order";
        if (progress - before > gap)
            return "the angles of the helix have a gap";
        before = progress;
    }
    return NULL;
}

/* The greatest angle between a measured ray and the central one. */
static double fan_angle(const sm_helix *helix) {
    return asin(fmax(-helix->low, helix->high) / helix->radius);
}

const char *sm_survey_helix(const sm_scan *scan, sm_helix *helix) {
    const sm_view *views = scan->tables.views;
    const int last = scan->shape.views - 1;
    double turned = 0;
    for (int view = 0; view < last; view++)
        turned += remainder(angle_of(&views[view + 1]) - angle_of(&views[view]), 2 * SM_PI);
    *helix = (sm_helix){.scan = scan,
                        .radius = hypot(views->source[0], views->source[1]),
                        .first_angle = angle_of(views),
                        .sense = copysign(1, turned),
                        .first_z = views->source[2],
                        .progress = fabs(turned),
                        .bin_width = shrinkage(views) * sm_length(views->bin_step),
                        .row_height = shrinkage(views) * sm_length(views->row_step)};
    const char *too_short = "the helix covers less than half a turn and the fan's angle";
    if (!(helix->progress > SM_PI))
        return too_short;
    helix->climb = (views[last].source[2] - helix->first_z) / helix->progress;
    helix->half_turn = (int)fmax(round(SM_PI * last / helix->progress), 1);
    const char *obstacle = check_views(helix);
    if (obstacle)
        return obstacle;
    if (!is_on_detector(helix, 0))
        return "the rotation axis projects outside the detector";
    helix->low = detector_end(helix, -helix->radius);
    helix->high = detector_end(helix, helix->radius);
    helix->is_lopsided = fabs(helix->low + helix->high) > helix->bin_width;
    sm_detector_column middle = sm_column_at(helix, 0);
    double one = (-0.5 - middle.level_row) / middle.row_step;
    double other = (scan->shape.rows - 0.5 - middle.level_row) / middle.row_step;
    helix->bottom = fmin(one, other);
    helix->top = fmax(one, other);
    return helix->progress > SM_PI + 2 * fan_angle(helix) ? NULL : too_short;
}

/* ---- Which views see which planes ---- */

double sm_corner_distance(const sm_shape *shape) {
    return hypot(fabs(shape->offset[0]) + shape->image[0] * shape->pixel[0] / 2,
                 fabs(shape->offset[1]) + shape->image[1] * shape->pixel[1] / 2);
}

void sm_heights_seen(const sm_helix *helix, double *lowest, double *highest) {
    double share = fmin(sm_corner_distance(&helix->scan->shape) / helix->radius, 1);
    double lift = fabs(helix->climb) * asin(share);
    double near = helix->row_height * (1 - share) * (1 - share);
    double far = helix->row_height * (1 + share);
    *lowest = fmin(helix->bottom * near, helix->bottom * far) - lift;
    *highest = fmax(helix->top * near, helix->top * far) + lift;
}

/* The height of a plane's lower face. */
static double face_of(const sm_shape *shape, int plane) {
    return shape->offset[2] + (plane - shape->image[2] / 2.0) * shape->pixel[2];
}

sm_view_range sm_parallel_views_of(const sm_helix *helix, int first, int end) {
    const sm_shape *shape = &helix->scan->shape;
    double lowest = 0, highest = 0, step = SM_PI / helix->half_turn;
    sm_heights_seen(helix, &lowest, &highest);
    double one = (face_of(shape, first) - highest - helix->first_z) / helix->climb;
    double other = (face_of(shape, end) - lowest - helix->first_z) / helix->climb;
    /* Only a parallel view that has all of its rays can be filtered. */
    double least = ceil(fan_angle(helix) / step);
    double most = fmax(floor((helix->progress - fan_angle(helix)) / step) + 1, least);
    return (sm_view_range){(int)sm_clamp(floor(fmin(one, other) / step), least, most),
                           (int)sm_clamp(ceil(fmax(one, other) / step) + 1, least, most)};
}

/* The last view, but for the very last, that is not past `progress`; or the first. */
static int view_before(const sm_helix *helix, double progress) {
    int low = 0, high = helix->scan->shape.views - 1;
    while (high - low > 1) {
        int middle = low + (high - low) / 2;
        if (sm_helix_progress(helix, middle) <= progress)
            low = middle;
        else
            high = middle;
    }
    return low;
}

sm_view_range sm_views_behind(const sm_helix *helix, sm_view_range parallel) {
    double step = SM_PI / helix->half_turn;
    double reach = fan_angle(helix) + step + (helix->is_lopsided ? SM_PI : 0);
    return (sm_view_range){view_before(helix, parallel.first * step - reach),
                           view_before(helix, parallel.end * step + reach) + 2};
}

/* ---- What it misses ---- */

/* Of the circle about the axis that is both in the image and in the scanned field. */
static double field_radius(const sm_helix *helix) {
    const sm_shape *shape = &helix->scan->shape;
    double image = hypot(shape->offset[0], shape->offset[1]) +
                   fmax(shape->image[0] * shape->pixel[0], shape->image[1] * shape->pixel[1]) / 2;
    return fmin(image, fmax(-helix->low, helix->high));
}

typedef struct {
    double bottom, top;
} heights;

/* What a parallel view sees above a point of the field's rim, from its central ray's source. Half a
 * turn later, that is point + RIM_POINTS / 2. */
static heights seen_at_rim(const sm_helix *helix, int point) {
    double share = field_radius(helix) / helix->radius, around = 2 * SM_PI * point / RIM_POINTS;
    double fan = asin(share * cos(around)), lift = helix->sense * helix->climb * fan;
    double row = helix->row_height * (cos(fan) + share * sin(around));
    if (!helix->scan->setup.counts.is_curved)
        row *= cos(fan);
    double faint = FAINT_EDGE * (helix->top - helix->bottom);
    return (heights){lift + (helix->bottom + faint) * row, lift + (helix->top - faint) * row};
}

/* Whether some height lies between the turns of a view, and also between those of its opposite. */
static bool leaves_gaps(const sm_helix *helix) {
    const double pitch = 2 * SM_PI * fabs(helix->climb);
    for (int point = 0; point < RIM_POINTS; point++) {
        heights own = seen_at_rim(helix, point), other = seen_at_rim(helix, point + RIM_POINTS / 2);
        double gap = pitch - (own.top - own.bottom), cover = other.top - other.bottom;
        double overlap = own.top - other.bottom - pitch / 2;
        overlap -= pitch * floor(overlap / pitch);
        if (gap > 0 && cover < pitch && overlap + gap > cover)
            return true;
    }
    return false;
}

static double greatest_pitch(sm_helix helix) {
    double good = 0, bad = fabs(helix.climb);
    for (int i = 0; i < HALVINGS; i++) {
        helix.climb = (good + bad) / 2;
        if (leaves_gaps(&helix))
            bad = helix.climb;
        else
            good = helix.climb;
    }
    return 2 * SM_PI * good;
}

/* The heights between which all of the field is seen from every direction. */
static heights complete_heights(const sm_helix *helix) {
    const double half_pitch = SM_PI * fabs(helix->climb);
    /* The last direction comes after half a turn, and the last ray that is filled in after two. */
    bool is_filled = helix->is_lopsided && field_radius(helix) > fmin(-helix->low, helix->high);
    double lead = fabs(helix->climb) * fan_angle(helix) + (is_filled ? 2 : 1) * half_pitch;
    double last_z = helix->first_z + helix->climb * helix->progress;
    heights all = {-INFINITY, INFINITY};
    for (int point = 0; point < RIM_POINTS; point++) {
        heights own = seen_at_rim(helix, point), other = seen_at_rim(helix, point + RIM_POINTS / 2);
        all.bottom = fmax(all.bottom, fmin(own.bottom, other.bottom + half_pitch));
        all.top = fmin(all.top, fmax(own.top, other.top - half_pitch));
    }
    return (heights){fmin(helix->first_z, last_z) + lead + all.bottom,
                     fmax(helix->first_z, last_z) - lead + all.top};
}

static void warn_of_ends(sm_context *context, const sm_helix *helix, int first, int end) {
    const sm_shape *shape = &helix->scan->shape;
    heights complete = complete_heights(helix);
    double bottom = (complete.bottom - face_of(shape, 0)) / shape->pixel[2] - 0.5;
    double top = (complete.top - face_of(shape, 0)) / shape->pixel[2] - 0.5;
    int good = (int)sm_clamp(ceil(bottom), first, end);
    int good_end = (int)sm_clamp(floor(top) + 1, first, end);
    if (good >= good_end)
        sm_warn(context, "the helix sees no slice for half a turn all over, so parts of each read "
                         "too low; --algorithm sart does better");
    else if (good > first || good_end < end)
        sm_warn(context,
                "the helix sees the ends of the volume for less than half a turn, so parts of "
                "them read too low; --slices %d:%d are complete",
                good, good_end);
}

bool sm_check_helix(sm_context *context, const sm_scan *scan, const char *name, int first,
                    int end) {
    sm_helix helix;
    const char *obstacle = sm_survey_helix(scan, &helix);
    if (obstacle)
        return sm_refuse_to_filter(context, name, obstacle);
    double pitch = 2 * SM_PI * fabs(helix.climb);
    double height = (helix.top - helix.bottom) * helix.row_height;
    if (leaves_gaps(&helix))
        return sm_bad_input(
            context,
            "%s: the pitch is too great for the detector. The helix rises by %.4g in a turn, and "
            "a detector that is %.4g high at the axis sees every direction out to %.4g from the "
            "axis only up to a pitch of %.4g; check --helix and --row-height, or use a narrower "
            "--image, or --algorithm sart",
            name, pitch, height, field_radius(&helix), greatest_pitch(helix));
    double narrow = fmin(-helix.low, helix.high);
    if (helix.is_lopsided && pitch > height && field_radius(&helix) > 1.1 * narrow)
        sm_warn(context,
                "the axis is off the detector's middle, and the pitch is over the detector's "
                "height: an object that reaches past %.4g from the axis is smeared along z",
                narrow);
    warn_of_ends(context, &helix, first, end);
    return sm_ok(context);
}
