#include "sysmat/geometry/spect.h"

#include "sysmat/geometry/trajectory.h"

/* Of the whole, what may lie in the camera's way without a warning. */
#define STRAY_SHARE 0.005

bool sm_build_spect(sm_context *context, sm_scan *scan, const sm_geometry *geometry) {
    sm_geometry_refuses(context, "is not for SPECT scans", &geometry->vectors,
                        &geometry->center_row, &geometry->reversed,
                        &geometry->detector_pose[SM_ROLL], &geometry->detector_pose[SM_TILT],
                        &geometry->detector_pose[SM_YAW], &geometry->source_origin,
                        &geometry->source_detector, &geometry->rays);
    scan->setup.counts.geometry = SM_PARALLEL;
    if (!sm_geometry_needs(context, geometry, &geometry->orbit_radius) ||
        !sm_build_trajectory(context, scan, geometry))
        return false;
    const sm_shape *shape = &scan->shape;
    double height = scan->tables.views[0].row_step[2];
    if (shape->rows != shape->image[2] || fabs(height / shape->pixel[2] - 1) > 1e-6 ||
        shape->offset[2] != 0)
        return sm_bad_usage(
            context,
            "a SPECT image has a slice for each row: %d slices, %.9g thick, with no offset along z",
            shape->rows, height);
    static const double no_blur[] = {0, 0};
    sm_list orbit = sm_value(geometry->orbit_radius);
    sm_list collimator = sm_value_or(geometry->collimator, ((sm_list){2, no_blur}));
    const double *radii = orbit.values, *blur = collimator.values;
    if (orbit.count != 1 && orbit.count != shape->views)
        return sm_bad_usage(context,
                            "--orbit-radius takes one radius, or one for each of the %d views",
                            shape->views);
    if (!blur || collimator.count != 2 || !(blur[0] >= 0 && blur[1] >= 0 && blur[1] < 1))
        return sm_bad_usage(
            context,
            "--collimator takes S0,SLOPE; a width cannot be negative, and the slope is below 1");
    scan->camera =
        (sm_gamma_camera){sm_new(context, &scan->pool, shape->views, double), blur[0], blur[1]};
    for (int view = 0; scan->camera.radii && view < shape->views; view++) {
        double radius = scan->camera.radii[view] = radii[orbit.count == 1 ? 0 : view];
        if (!(radius > 0 && blur[0] + blur[1] * radius <
                                100 * fmin(height, sm_length(scan->tables.views[0].bin_step))))
            return sm_bad_usage(context,
                                "--orbit-radius must be positive, and with --collimator give a "
                                "blur of under 100 bins; both are in the unit of --pixel");
    }
    if (!sm_is_stated(geometry->collimator))
        sm_note(context, "without --collimator S0,SLOPE the model has no blur");
    return sm_ok(context);
}

double sm_camera_distance(const sm_scan *scan, int view, int64_t pixel, double *bin) {
    const sm_shape *shape = &scan->shape;
    const double *step = scan->tables.views[view].bin_step, squared = sm_dot(step, step);
    double x = shape->offset[0] +
               sm_cell_centre((int)(pixel % shape->image[0]), shape->image[0]) * shape->pixel[0],
           y = shape->offset[1] -
               sm_cell_centre((int)(pixel / shape->image[0]), shape->image[1]) * shape->pixel[1];
    *bin = scan->setup.lengths.center + (x * step[0] + y * step[1]) / squared;
    return scan->camera.radii[view] + (x * step[1] - y * step[0]) / sqrt(squared);
}

/* How much of something lies beyond the orbit. It is added up in a fixed count of pieces. */
enum { PIECES = 128 };
typedef struct {
    double all, beyond;
} tally;

static tally total_of(const tally *pieces) {
    tally total = {0};
    for (int piece = 0; piece < PIECES; piece++) {
        total.all += pieces[piece].all;
        total.beyond += pieces[piece].beyond;
    }
    return total;
}

static tally tally_pixels(const sm_scan *scan, const float *image, int64_t first, int64_t end) {
    tally found = {0};
    for (int64_t pixel = first; pixel < end; pixel++) {
        double sum = 0, bin = 0;
        for (int z = 0; z < scan->shape.image[2]; z++)
            sum += fabsf(image[z * sm_plane(&scan->shape) + pixel]);
        if (sum == 0)
            continue;
        int view = 0;
        while (view < scan->shape.views && sm_camera_distance(scan, view, pixel, &bin) > 0)
            view++;
        found.all += sum;
        found.beyond += view < scan->shape.views ? sum : 0;
    }
    return found;
}

void sm_check_orbit(sm_context *context, const sm_scan *scan, const float *image,
                    const char *name) {
    const int64_t area = sm_plane(&scan->shape);
    tally pieces[PIECES];
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
    for (int piece = 0; piece < PIECES; piece++)
        pieces[piece] =
            tally_pixels(scan, image, area * piece / PIECES, area * (piece + 1) / PIECES);
    const tally total = total_of(pieces);
    if (total.beyond > STRAY_SHARE * total.all)
        sm_warn(context,
                "the camera passes inside the object: %.2g%% of %s lies beyond its orbit; check "
                "--orbit-radius and its unit",
                100 * total.beyond / total.all, name);
}

void sm_check_orbit_by_data(sm_context *context, const sm_scan *scan, const float *data) {
    double widest = 0, width = sm_length(scan->tables.views[0].bin_step);
    for (int view = 0; view < scan->shape.views; view++)
        widest = fmax(widest, scan->camera.radii[view]);
    const int64_t bins = scan->shape.bins, lines = sm_rows(&scan->shape) / bins;
    tally pieces[PIECES];
#pragma omp parallel for num_threads(sm_threads(context))
    for (int piece = 0; piece < PIECES; piece++) {
        tally found = {0};
        for (int64_t line = lines * piece / PIECES; line < lines * (piece + 1) / PIECES; line++) {
            for (int64_t bin = 0; bin < bins; bin++) {
                float value = data[line * bins + bin];
                if (!(value > 0 && isfinite(value)))
                    continue;
                found.all += value;
                if (fabs((double)bin - scan->setup.lengths.center) * width > widest)
                    found.beyond += value;
            }
        }
        pieces[piece] = found;
    }
    const tally total = total_of(pieces);
    /* Scatter reaches beyond the body too. */
    if (total.beyond > 20 * STRAY_SHARE * total.all)
        sm_warn(context,
                "the camera passes inside the object: %.2g%% of the counts lie beyond its orbit; "
                "check --orbit-radius and its unit",
                100 * total.beyond / total.all);
}
