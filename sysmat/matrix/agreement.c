#include "sysmat/matrix/agreement.h"
#include "sysmat/geometry/spect.h"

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

static void compare_rings(sm_context *context, const sm_array *array, const sm_matrix *matrix) {
    const sm_cylinder *own = &matrix->scan->cylinder;
    const sm_ring_facts *stated = &array->ring;
    /* Mashing turns the first view, and a scan may say the same with fewer detectors and a tilt. */
    double first_view = stated->tilt + (fmod(stated->detectors, 2.0 * matrix->shape.views) > 0
                                            ? 0
                                            : 90.0 / matrix->shape.views - 180 / stated->detectors);
    const struct {
        const char *key;
        double stated, own, tolerance;
    } facts[] = {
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
    for (int i = 0; i < SM_COUNT(facts); i++)
        if (fabs(facts[i].stated - facts[i].own) > facts[i].tolerance)
            sm_bad_input(context,
                         "%s: its %s %.6g, and %s has %.6g; make the matrix with --template %s, or "
                         "correct the header",
                         array->name, facts[i].key, facts[i].stated + 0.0, matrix->name,
                         facts[i].own + 0.0, array->name);
}

bool sm_compare_scans(sm_context *context, const sm_array *data, const sm_matrix *matrix) {
    compare_angles(context, data, matrix);
    if (sm_scan_is_spect(matrix->scan) && data->values && data->rank == 3 &&
        data->shape[2] == matrix->shape.bins)
        sm_check_orbit_by_data(context, matrix->scan, data->values);
    if (data->segments && matrix->scan && matrix->scan->crystals.count)
        sm_bad_input(context,
                     "%s holds a cylinder's sinograms, and the lines of %s are pairs of crystals",
                     data->name, matrix->name);
    else if (data->segments && matrix->scan && matrix->shape.is_pet)
        compare_rings(context, data, matrix);
    return sm_ok(context);
}

/* Whether a stated affine runs along the matrix's axes, and then whether it has the same centre. */
static void compare_affines(sm_context *context, const sm_array *array, const sm_matrix *matrix,
                            bool has_same_pixels) {
    const sm_shape *shape = &matrix->shape;
    const sm_affine *stated = &array->geometry.affine;
    bool is_turned = false, is_moved = false;
    for (int axis = 0; axis < shape->image_rank; axis++) {
        const double *row = stated->m[axis];
        double along = row[axis] * sm_patient_sign(shape->is_pet, axis);
        is_turned |= along < 1000 * hypot(row[(axis + 1) % 3], row[(axis + 2) % 3]);
        double centre = row[3] + row[axis] * (shape->image[axis] - 1) / 2;
        is_moved |= fabs(centre - shape->offset[axis] * (shape->is_pet && axis != 1 ? -1 : 1)) >
                    0.01 * shape->pixel[axis];
    }
    if (is_turned)
        sm_warn(context,
                "%s is taken in its stored order, though its axes do not run as in the NIfTI "
                "images that this matrix gives",
                array->name);
    else if (is_moved && has_same_pixels && array->geometry.pixel[0] > 0)
        sm_note(context, "%s is laid on the grid of %s; the origin that it states is ignored",
                array->name, matrix->name);
}

bool sm_compare_grids(sm_context *context, const sm_array *image, const sm_matrix *matrix) {
    const sm_shape *shape = &matrix->shape;
    const sm_image_geometry *geometry = &image->geometry;
    if (!matrix->scan)
        return sm_ok(context);
    bool sizes_differ = false, offsets_differ[3] = {false};
    for (int axis = 0; axis < shape->image_rank; axis++) {
        double tolerance = 1e-3 * shape->pixel[axis];
        sizes_differ |= geometry->pixel[axis] > 0 &&
                        fabs(geometry->pixel[axis] - shape->pixel[axis]) > tolerance;
        offsets_differ[axis] = geometry->has_offset &&
                               fabs(geometry->offset[axis] - shape->offset[axis]) > 10 * tolerance;
    }
    if (offsets_differ[2])
        sm_bad_input(
            context,
            "%s: its 'first pixel offset (mm) [3]' moves it by %.6g along z, and the image of %s "
            "lies at %.6g; sysmat-gen --image-offset %.6gx%.6gx%.6g would match it",
            image->name, geometry->offset[2], matrix->name, shape->offset[2],
            geometry->offset[0] + 0.0, geometry->offset[1] + 0.0, geometry->offset[2]);
    else if (sizes_differ)
        sm_warn(context,
                "%s has pixels of %.6gx%.6gx%.6g, and %s of %.6gx%.6gx%.6g; it is not resampled",
                image->name, geometry->pixel[0], geometry->pixel[1], geometry->pixel[2],
                matrix->name, shape->pixel[0], shape->pixel[1], shape->pixel[2]);
    else if (offsets_differ[0] || offsets_differ[1])
        sm_warn(context,
                "%s is not centred as the image of %s is, by its 'first pixel offset (mm)'; "
                "sysmat-gen --image-offset %.6gx%.6g "
                "would match it",
                image->name, matrix->name, geometry->offset[0] + 0.0, geometry->offset[1] + 0.0);
    if (geometry->has_affine)
        compare_affines(context, image, matrix, !sizes_differ);
    return sm_ok(context);
}
