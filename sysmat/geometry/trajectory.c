/* The views of parallel, fan and cone scans: from angles, or from a vector for each. */
#include "sysmat/geometry/trajectory.h"
#include "sysmat/geometry/coverage.h"
#include "sysmat/model/models.h"

#include <string.h>

enum { LARGE_VOLUME = 1 << 27 };

/* Few scans span less than 7 degrees, or end just where half turns in radians would. */
static void warn_of_radians(sm_context *context, const double *angles, int64_t count) {
    double low = angles[0], high = angles[0];
    for (int64_t view = 1; view < count; view++) {
        low = fmin(low, angles[view]);
        high = fmax(high, angles[view]);
    }
    double span = high - low, step = span / fmax((double)count - 1, 1);
    bool is_turns = count > 8 && span < 20 &&
                    fmin(fabs(remainder(span, SM_PI)), fabs(remainder(span + step, SM_PI))) < 0.01;
    if (span > 1 && (fmax(-low, high) < 6.3 || (span < 7 && count > 8) || is_turns))
        sm_warn(context,
                "the angles run from %.4g to %.4g, which looks like radians; they are "
                "taken as degrees, so multiply them by 180/pi; --angle-unit rad does that "
                "for --angles, but --range and --first-angle are always in degrees",
                low, high);
}

static bool check_view_count(sm_context *context, const sm_geometry *geometry,
                             const sm_list_field *list, int64_t count) {
    if (sm_is_stated(geometry->views) && sm_value(geometry->views) != count)
        return sm_bad_usage(context, "--views is %d, but --%s holds %" PRId64 " views",
                            sm_value(geometry->views), list->from.flag, count);
    return sm_ok(context);
}

static int64_t read_angles(sm_context *context, sm_scan *scan, const sm_geometry *geometry) {
    int64_t count = sm_value(geometry->views);
    if (sm_is_stated(geometry->angles)) {
        sm_list angles = sm_value(geometry->angles);
        count = angles.count;
        if ((scan->angles = sm_new(context, &scan->pool, count, double)))
            memcpy(scan->angles, angles.values, (size_t)count * sizeof(double));
        check_view_count(context, geometry, &geometry->angles, count);
        sm_geometry_refuses(context, "cannot go with --angles", &geometry->range);
    } else if (count == 0) {
        sm_bad_usage(context, "the scan needs --views, --angles or --vectors");
    } else {
        double range = sm_value_or(geometry->range, sm_usual_range(geometry));
        scan->angles = sm_new(context, &scan->pool, count, double);
        for (int64_t view = 0; scan->angles && view < count; view++)
            scan->angles[view] = (double)view * range / (double)count;
    }
    if (!sm_ok(context))
        return 0;
    if (!sm_is_stated(geometry->angle_unit))
        warn_of_radians(context, scan->angles, count);
    double first = sm_value(geometry->first_angle);
    for (int64_t view = 0; view < count; view++)
        scan->angles[view] += first;
    return count;
}

static void rotate(double degrees, double *a, double *b) {
    double sine, cosine, first = *a;
    sm_sin_cos(degrees, &sine, &cosine);
    *a = cosine * first - sine * *b;
    *b = sine * first + cosine * *b;
}

void sm_pose_detector(double width, double height, const double *pose, double angle,
                      sm_view *view) {
    double roll = width * height < 0 ? -pose[SM_ROLL] : pose[SM_ROLL],
           *steps[] = {view->bin_step, view->row_step};
    for (int i = 0; i < 2; i++) {
        double step[] = {i ? 0 : width, 0, i ? height : 0};
        rotate(roll, &step[0], &step[2]);
        rotate(pose[SM_TILT], &step[1], &step[2]);
        rotate(pose[SM_YAW] + angle, &step[0], &step[1]);
        memcpy(steps[i], step, sizeof step);
    }
}

sm_view sm_tilted_view(double width, double height, const double *pose, double tilt, double angle) {
    sm_view view = {.source = {0, -1, 0}};
    sm_pose_detector(width, height, pose, 0, &view);
    double *vectors[] = {view.source, view.bin_step, view.row_step};
    for (int i = 0; i < SM_COUNT(vectors); i++) {
        rotate(tilt, &vectors[i][1], &vectors[i][2]);
        rotate(angle, &vectors[i][0], &vectors[i][1]);
    }
    return view;
}

bool sm_scan_is_tilted(const sm_scan *scan) {
    if (!scan || scan->setup.counts.geometry != SM_PARALLEL || sm_scan_is_planar(scan))
        return false;
    const double *ray = scan->tables.views->source;
    return fabs(ray[2]) > sin(SM_LEVEL_RAYS * SM_PI / 180) * sm_length(ray);
}

bool sm_is_large_laminography(const sm_scan *scan) {
    return sm_scan_is_tilted(scan) && sm_columns(&scan->shape) > LARGE_VOLUME;
}

sm_view sm_view_from_afar(const sm_scan *scan, int index) {
    /* So many times the image's reach: rays are then parallel to a millionth, and doubles still
     * place them to far less than that. */
    const double far = 1e6;
    sm_view view = scan->tables.views[index];
    const double ray[] = {view.source[0], view.source[1], view.source[2]};
    const double level = ray[0] * ray[0] + ray[1] * ray[1];
    /* Moving a point of the detector along its ray changes nothing. */
    double *points[] = {view.detector, view.bin_step, view.row_step};
    for (int i = 0; i < SM_COUNT(points); i++) {
        const double along = (points[i][0] * ray[0] + points[i][1] * ray[1]) / level;
        for (int axis = 0; axis < 3; axis++)
            points[i][axis] -= along * ray[axis];
    }
    const double back = far * scan->setup.lengths.reach / sqrt(level);
    for (int axis = 0; axis < 3; axis++)
        view.source[axis] = view.detector[axis] - back * ray[axis];
    return view;
}

static sm_view *circular_views(sm_context *context, sm_scan *scan, const sm_geometry *geometry,
                               int64_t *count) {
    bool is_parallel = scan->setup.counts.geometry == SM_PARALLEL;
    if (is_parallel)
        sm_geometry_refuses(context, "is for fan and cone scans", &geometry->source_origin,
                            &geometry->source_detector);
    else
        sm_geometry_needs(context, geometry, &geometry->source_origin, &geometry->source_detector);
    *count = read_angles(context, scan, geometry);
    sm_view *views = sm_new(context, &scan->pool, *count, sm_view);
    double width = sm_value_or(geometry->bin_width, scan->shape.pixel[0]);
    double height = sm_value_or(geometry->row_height, width);
    int reversed = sm_value(geometry->reversed);
    width *= reversed & SM_REVERSED_BINS ? -1 : 1;
    height *= reversed & SM_REVERSED_ROWS && !sm_scan_is_planar(scan) ? -1 : 1;
    double pose[SM_POSE_ANGLES];
    for (int i = 0; i < SM_POSE_ANGLES; i++)
        pose[i] = sm_value_or(geometry->detector_pose[i], 0);
    if (sm_is_laminography(geometry)) {
        for (int64_t view = 0; views && view < *count; view++)
            views[view] = sm_tilted_view(width, height, pose, geometry->laminography.value,
                                         scan->angles[view]);
        return views;
    }
    double source = sm_value_or(geometry->source_origin, 1);
    double behind = sm_value_or(geometry->source_detector, 1) - source;
    if (behind < 0)
        sm_warn(context, "--source-detector is less than --source-origin; it is measured from the "
                         "source, not from the axis");
    double rise = sm_value_or(geometry->helix, 0) / 360, least = INFINITY, most = -INFINITY;
    if (views && rise != 0)
        sm_unwrap_angles(scan->angles, *count);
    for (int64_t view = 0; views && view < *count; view++) {
        least = fmin(least, scan->angles[view]);
        most = fmax(most, scan->angles[view]);
    }
    for (int64_t view = 0; views && view < *count; view++) {
        double sine, cosine, z = rise != 0 ? rise * (scan->angles[view] - (least + most) / 2) : 0;
        sm_sin_cos(scan->angles[view], &sine, &cosine);
        views[view] =
            (sm_view){{source * sine, -source * cosine, z}, {-behind * sine, behind * cosine, z}};
        sm_pose_detector(width, height, pose, scan->angles[view], &views[view]);
    }
    return views;
}

bool sm_refuse_beside_vectors(sm_context *context, const sm_geometry *geometry) {
    return sm_geometry_refuses(context, "cannot go with --vectors", &geometry->angles,
                               &geometry->range, &geometry->first_angle, &geometry->source_origin,
                               &geometry->source_detector, &geometry->bin_width,
                               &geometry->row_height, &geometry->helix, &geometry->reversed,
                               &geometry->detector_pose[SM_ROLL], &geometry->detector_pose[SM_TILT],
                               &geometry->detector_pose[SM_YAW], &geometry->laminography);
}

sm_view sm_view_of_vectors(const double *values, int axes) {
    sm_view view = {.row_step = {0, 0, 1}};
    double *parts[] = {view.source, view.detector, view.bin_step, view.row_step};
    for (ptrdiff_t part = 0; part < (axes == 2 ? 3 : 4); part++)
        memcpy(parts[part], values + part * axes, (size_t)axes * sizeof(double));
    return view;
}

static sm_view *listed_views(sm_context *context, sm_scan *scan, const sm_geometry *geometry,
                             int64_t *count) {
    sm_refuse_beside_vectors(context, geometry);
    sm_list vectors = sm_value(geometry->vectors);
    int64_t numbers = vectors.count, axes = sm_scan_is_planar(scan) ? 2 : 3,
            each = axes == 2 ? 6 : 12;
    const double *values = vectors.values;
    if (numbers % each)
        sm_bad_usage(context, "--vectors holds %" PRId64 " numbers, but each view takes %" PRId64,
                     numbers, each);
    *count = numbers / each;
    check_view_count(context, geometry, &geometry->vectors, *count);
    scan->angles = sm_new(context, &scan->pool, *count, double);
    sm_view *views = sm_new(context, &scan->pool, *count, sm_view);
    for (int64_t view = 0; views && view < *count; view++, values += each) {
        sm_view *to = &views[view];
        *to = sm_view_of_vectors(values, (int)axes);
        scan->angles[view] = atan2(to->bin_step[1], to->bin_step[0]) * (180 / SM_PI);
    }
    return views;
}

bool sm_is_view_upright(const sm_view *view) {
    const double *step = view->bin_step;
    return !(hypot(view->row_step[0], view->row_step[1]) > 1e-7 * fabs(view->row_step[2]) ||
             fabs(step[2]) > 1e-7 * hypot(step[0], step[1]));
}

static bool check_footprints(sm_context *context, const sm_scan *scan, int index) {
    sm_view as_cone = scan->tables.views[index];
    if (scan->setup.counts.geometry == SM_PARALLEL && !sm_scan_is_planar(scan))
        as_cone = sm_view_from_afar(scan, index);
    const sm_view *view = &as_cone;
    const double *step = view->bin_step;
    if (!sm_is_view_upright(view) || !isfinite(view->source[0]))
        return sm_bad_usage(context,
                            "view %d: the footprint model needs an upright detector, with rows "
                            "along z; use --model distance",
                            index);
    double side = (view->detector[0] - view->source[0]) * step[1] -
                  (view->detector[1] - view->source[1]) * step[0];
    for (int corner = 0; corner < 4; corner++) {
        double from[2];
        for (int axis = 0; axis < 2; axis++)
            from[axis] =
                scan->shape.offset[axis] - view->source[axis] +
                ((corner >> axis & 1) - 0.5) * scan->shape.image[axis] * scan->shape.pixel[axis];
        if (!((from[0] * step[1] - from[1] * step[0]) / side > 1e-6))
            return sm_bad_usage(context,
                                "view %d: the footprint model needs the whole image in front of "
                                "the source; use --model distance",
                                index);
    }
    return true;
}

static bool check_view(sm_context *context, const sm_scan *scan, int index) {
    const sm_view *view = &scan->tables.views[index];
    const sm_shape *shape = &scan->shape;
    bool is_parallel = scan->setup.counts.geometry == SM_PARALLEL, is_inside = !is_parallel;
    double ray[3];
    for (int axis = 0; axis < 3; axis++) {
        ray[axis] = is_parallel ? view->source[axis] : view->detector[axis] - view->source[axis];
        if (axis < shape->image_rank)
            is_inside &= fabs(view->source[axis] - shape->offset[axis]) <=
                         0.5 * shape->image[axis] * shape->pixel[axis];
    }
    double length = sqrt(sm_dot(ray, ray)), width = sqrt(sm_dot(view->bin_step, view->bin_step));
    double box = length * width * sqrt(sm_dot(view->row_step, view->row_step));
    double squareness = fabs(sm_determinant(ray, view->bin_step, view->row_step)) / box;
    if (!(squareness > 1e-6) || !(sm_dot(view->detector, view->detector) < 1e36))
        return sm_bad_usage(context, "view %d: the detector has no size, or lies along the rays",
                            index);
    if (is_inside)
        return sm_bad_usage(context,
                            "view %d: the source is inside the image; are --pixel and "
                            "--source-origin in the same unit?",
                            index);
    double aspect = fmax(shape->pixel[0] / shape->pixel[1], shape->pixel[1] / shape->pixel[0]);
    if (!is_parallel && width * aspect > 0.5 * length * squareness)
        return sm_bad_usage(context,
                            "view %d: a bin is over half as wide as it is far from the "
                            "source; are all lengths in the same unit?",
                            index);
    if (sm_model_takes(scan->setup.counts.model, SM_IS_SEPARABLE) &&
        !check_footprints(context, scan, index))
        return false;
    double center = scan->setup.lengths.center;
    if (scan->setup.counts.is_curved &&
        (fmax(center, shape->bins - 1 - center) + 0.5) * width / length >= SM_PI / 2)
        return sm_bad_usage(context, "the curved detector reaches 90 degrees from the central ray");
    return true;
}

bool sm_build_trajectory(sm_context *context, sm_scan *scan, const sm_geometry *geometry) {
    bool is_planar = sm_scan_is_planar(scan);
    sm_geometry_needs(context, geometry, &geometry->bins, is_planar ? NULL : &geometry->rows);
    if (is_planar)
        sm_geometry_refuses(context, "is for 3D scans", &geometry->rows, &geometry->row_height,
                            &geometry->center_row, &geometry->detector_pose[SM_ROLL],
                            &geometry->detector_pose[SM_TILT]);
    if (sm_is_stated(geometry->center) && isnan(geometry->center.value))
        sm_bad_usage(context, "--center auto needs data: leave --matrix out, or give sysmat-gen "
                              "the scan as --template");
    scan->setup.counts.is_curved = sm_value(geometry->detector) == SM_CURVED_DETECTOR;
    bool may_be_curved = scan->setup.counts.geometry == SM_FAN ||
                         (scan->setup.counts.geometry == SM_CONE && sm_scan_is_separable(scan));
    if (scan->setup.counts.is_curved && !may_be_curved)
        sm_bad_usage(
            context,
            "--detector curved is for fan scans, and for cone scans with --model footprint");
    if (scan->setup.counts.geometry != SM_CONE)
        sm_geometry_refuses(context, "is for cone scans", &geometry->helix);
    int bins = sm_value(geometry->bins);
    int rows = is_planar ? 1 : sm_value(geometry->rows);
    scan->setup.lengths.center = sm_value_or(geometry->center, (bins - 1) / 2.0);
    scan->setup.lengths.center_row = sm_value_or(geometry->center_row, (rows - 1) / 2.0);
    int64_t views = sm_value(geometry->views);
    if (!sm_ok(context) || !sm_set_data_shape(context, scan, views, rows, bins))
        return false;
    scan->tables.views = sm_is_stated(geometry->vectors)
                             ? listed_views(context, scan, geometry, &views)
                             : circular_views(context, scan, geometry, &views);
    sm_set_data_shape(context, scan, views, rows, bins);
    for (int view = 0; sm_ok(context) && view < views; view++)
        check_view(context, scan, view);
    return sm_ok(context);
}
