#include "sysmat/matrix/agreement.h"

#include "sysmat/geometry/spect.h"
#include "sysmat/matrix/placement.h"

static void compare_angles(sm_context *context, const sm_array *array, const sm_matrix *matrix) {
    if (!array->angles || !matrix->scan || array->angle_count != matrix->shape.views)
        return;
    for (int view = 0; view < matrix->shape.views; view++) {
        double own = array->angles[view], other = matrix->scan->angles[view];
        if (fabs(remainder(own - other, 360)) > 1e-3) {
            sm_warn(context,
                    "the angles in %s differ from those of %s, which are used: view %d is at %.6g "
                    "degrees in the data and %.6g in the matrix; sysmat-gen --angles takes them "
                    "from a file",
                    array->name, matrix->name, view, own, other);
            return;
        }
    }
}

/* A figure of a header, and the matrix's. Either is NaN where it has none. */
typedef struct {
    const char *key;
    double stated, own, tolerance;
    bool is_minor; /* the image would be nearly right */
} fact;

static void compare_facts(sm_context *context, const sm_array *array, const sm_matrix *matrix,
                          const fact *facts, int count) {
    if (matrix->header_rule == SM_OVERRIDES_HEADER)
        return;
    for (const fact *at = facts; at < facts + count && sm_ok(context); at++) {
        if (!(fabs(at->stated - at->own) > at->tolerance))
            continue;
        if (at->is_minor || matrix->header_rule == SM_WARNS_OF_OTHER_HEADER)
            sm_warn(context, "%s: its %s %.6g, and %s has %.6g, which is used", array->name,
                    at->key, at->stated + 0.0, matrix->name, at->own + 0.0);
        else
            sm_bad_input(context,
                         "%s: its %s %.6g, and %s has %.6g; make the matrix with --template %s, or "
                         "correct the header",
                         array->name, at->key, at->stated + 0.0, matrix->name, at->own + 0.0,
                         array->name);
    }
}

static void compare_rings(sm_context *context, const sm_array *array, const sm_matrix *matrix) {
    const sm_cylinder *own = &matrix->scan->cylinder;
    const sm_ring_facts *stated = &array->ring;
    /* Mashing turns the first view, and a scan may say the same with fewer detectors and a tilt. */
    double first_view = stated->tilt + (fmod(stated->detectors, 2.0 * matrix->shape.views) > 0
                                            ? 0
                                            : 90.0 / matrix->shape.views - 180 / stated->detectors);
    const fact facts[] = {
        {"'inner ring diameter (cm)', with the depth of interaction, gives a radius of",
         stated->radius, own->radius, 1e-3 * own->radius},
        {"'distance between rings (cm)' gives a pitch of", stated->pitch,
         own->rings > 1 ? matrix->scan->setup.lengths.ring_pitch : NAN, 1e-3 * stated->pitch},
        {"'view offset (degrees)' puts the first view at", first_view, -matrix->scan->angles[0],
         1e-2},
        {"'number of detectors per ring' is", stated->detectors,
         own->is_arc_corrected ? NAN : (double)own->detectors, 0},
        {"'effective central bin size (cm)' gives a width of", stated->bin_width,
         own->is_arc_corrected ? own->bin_width : NAN, 1e-3 * own->bin_width},
        {"time-of-flight keys give bins of", stated->time_width,
         matrix->shape.times ? matrix->factors.time_width : NAN, 1e-3 * stated->time_width}};
    compare_facts(context, array, matrix, facts, SM_COUNT(facts));
}

/* The mm in a SPECT matrix's unit of length, as a power of ten. */
static double unit_of_camera(const sm_array *data, const sm_scan *scan) {
    return pow(10,
               round(log10(data->camera.bin_width / sm_length(scan->tables.views[0].bin_step))));
}

bool sm_header_shows_mm(const sm_array *data, const sm_matrix *matrix) {
    if (!sm_scan_is_spect(matrix->scan))
        return matrix->shape.is_pet && data->segments;
    return data->camera.bin_width > 0 && unit_of_camera(data, matrix->scan) == 1;
}

/* The first view at which the camera is not where the header says, if there is one. */
static fact compare_views(const sm_camera_facts *stated, const sm_scan *scan) {
    int views = scan->shape.views;
    double turn = views > 1 ? remainder(scan->angles[1] - scan->angles[0], 360) : 0;
    double step = copysign(stated->extent / views, stated->sense ? stated->sense : turn);
    for (int view = 1; view < views && stated->extent > 0; view++) {
        double own = scan->angles[view] - scan->angles[0];
        if (fabs(remainder(own - view * step, 360)) > 0.5)
            return (fact){"'direction of rotation' and 'extent of rotation' give a --range of",
                          step * views, remainder(own, 360) / view * views};
    }
    return (fact){0};
}

static fact compare_radii(const sm_camera_facts *stated, const sm_scan *scan, double unit) {
    if (stated->radius_count != 1 && stated->radius_count != scan->shape.views)
        return (fact){0};
    for (int view = 0; view < scan->shape.views; view++) {
        double radius = stated->radii[view % stated->radius_count];
        double own = scan->camera.radii[view] * unit;
        if (radius > 0 && fabs(radius - own) > 0.01 * radius)
            return (fact){"orbit has a radius of", radius, own, .is_minor = true};
    }
    return (fact){0};
}

static void compare_cameras(sm_context *context, const sm_array *array, const sm_matrix *matrix) {
    const sm_camera_facts *stated = &array->camera;
    const sm_scan *scan = matrix->scan;
    double width = sm_length(scan->tables.views[0].bin_step);
    /* A matrix that counts in bins gives the right image, at another scale. */
    bool counts_bins = fabs(width - 1) < 1e-9;
    double unit = stated->bin_width > 0 && !counts_bins ? unit_of_camera(array, scan) : 1;
    double first = stated->first_angle + remainder(scan->angles[0] - stated->first_angle, 360);
    const fact facts[] = {
        {"'start angle' gives a --first-angle of", stated->first_angle, first, 0.1},
        compare_views(stated, scan),
        {"'scaling factor (mm/pixel) [1]' is", stated->bin_width, width * unit,
         5e-3 * stated->bin_width, counts_bins},
        {"'scaling factor (mm/pixel) [2]' is", stated->row_height,
         fabs(scan->tables.views[0].row_step[2]) * unit, 5e-3 * stated->row_height, counts_bins},
        compare_radii(stated, scan, unit)};
    compare_facts(context, array, matrix, facts, SM_COUNT(facts));
}

bool sm_compare_scans(sm_context *context, const sm_array *data, const sm_matrix *matrix) {
    compare_angles(context, data, matrix);
    if (sm_scan_is_spect(matrix->scan) && data->values && data->rank == 3 &&
        data->shape[2] == matrix->shape.bins)
        sm_check_orbit_by_data(context, matrix->scan, data->values);
    if (sm_scan_is_spect(matrix->scan) && data->camera.is_stated)
        compare_cameras(context, data, matrix);
    if (data->segments && matrix->scan && matrix->scan->crystals.count)
        sm_bad_input(context,
                     "%s holds a cylinder's sinograms, and the lines of %s are pairs of crystals",
                     data->name, matrix->name);
    else if (data->segments && matrix->scan && matrix->shape.is_pet)
        compare_rings(context, data, matrix);
    return sm_ok(context);
}

static bool has_other_pixels(const sm_image_geometry *geometry, const sm_shape *shape) {
    for (int axis = 0; axis < shape->image_rank; axis++)
        if (geometry->pixel[axis] > 0 &&
            fabs(geometry->pixel[axis] - shape->pixel[axis]) > 1e-3 * shape->pixel[axis])
            return true;
    return false;
}

/* Finds the --image-offset that would centre the grid on an image whose axes run as the grid's. */
static void compare_centres(sm_context *context, const sm_array *image, const sm_matrix *matrix) {
    const sm_shape *shape = &matrix->shape;
    sm_affine to_grid = sm_affine_inverse(sm_grid_to_image(image, matrix));
    int64_t sizes[3];
    sm_image_sizes(image, sizes);
    double offset[3] = {0};
    bool is_moved[3] = {false};
    for (int axis = 0; axis < SM_MIN(shape->image_rank, 3); axis++) {
        double voxels = to_grid.m[axis][3] + to_grid.m[axis][axis] * (double)(sizes[axis] - 1) / 2 -
                        (shape->image[axis] - 1) / 2.0;
        is_moved[axis] = fabs(voxels) > 0.01;
        offset[axis] = shape->offset[axis];
        if (is_moved[axis])
            offset[axis] += (axis == 1 ? -voxels : voxels) * shape->pixel[axis];
    }
    if (!is_moved[0] && !is_moved[1] && !is_moved[2])
        return;
    bool is_interfile = image->geometry.is_from_interfile;
    if (is_moved[2] && is_interfile)
        sm_bad_input(
            context,
            "%s: its 'first pixel offset (mm) [3]' moves it by %.6g along z, and the image of %s "
            "lies at %.6g; sysmat-gen --image-offset %.6gx%.6gx%.6g would match it",
            image->name, offset[2], matrix->name, shape->offset[2], offset[0], offset[1],
            offset[2]);
    else if (image->geometry.anchor == SM_IN_SCANNER)
        sm_warn(context,
                "%s is not centred as the image of %s is%s; sysmat-gen --image-offset "
                "%.6gx%.6gx%.6g would match it",
                image->name, matrix->name, is_interfile ? ", by its 'first pixel offset (mm)'" : "",
                offset[0], offset[1], offset[2]);
    else
        sm_note(context, "%s is laid on the grid of %s; the origin that it states is ignored",
                image->name, matrix->name);
}

bool sm_compare_grids(sm_context *context, const sm_array *image, const sm_matrix *matrix) {
    const sm_shape *shape = &matrix->shape;
    const double *pixel = image->geometry.pixel;
    if (!matrix->scan)
        return sm_ok(context);
    sm_compare_orientations(context, image, matrix);
    if (sm_is_turned(image, matrix))
        sm_warn(context,
                "%s is taken in its stored order, though its axes do not run as in the NIfTI "
                "images that this matrix gives",
                image->name);
    else if (!has_other_pixels(&image->geometry, shape) && sm_states_origin(image))
        compare_centres(context, image, matrix);
    if (has_other_pixels(&image->geometry, shape))
        sm_warn(context,
                "%s has pixels of %.6gx%.6gx%.6g, and %s of %.6gx%.6gx%.6g; it is not resampled",
                image->name, pixel[0], pixel[1], pixel[2], matrix->name, shape->pixel[0],
                shape->pixel[1], shape->pixel[2]);
    return sm_ok(context);
}
