#include "sysmat/base/image_geometry.h"

static double pixel_of(const sm_image_geometry *geometry, int axis) {
    return geometry->pixel[axis] > 0 ? geometry->pixel[axis] : 1;
}

/* One coordinate of the step along an axis. */
static double step_of(const sm_image_geometry *geometry, int axis, int coordinate) {
    const double *stated = geometry->direction[axis];
    if (stated[0] != 0 || stated[1] != 0 || stated[2] != 0)
        return stated[coordinate] * pixel_of(geometry, axis);
    if (axis != coordinate)
        return 0;
    return axis == 1 ? -pixel_of(geometry, axis) : pixel_of(geometry, axis);
}

/* One coordinate of the way from the first voxel to the centre. */
static double half_way(const sm_image_geometry *geometry, const int64_t *sizes, int coordinate) {
    double sum = 0;
    for (int axis = 0; axis < 3; axis++)
        sum += step_of(geometry, axis, coordinate) * (double)(sizes[axis] - 1) / 2;
    return sum;
}

sm_affine sm_scanner_affine(const sm_image_geometry *geometry, const int64_t *sizes) {
    sm_affine out;
    for (int coordinate = 0; coordinate < 3; coordinate++) {
        for (int axis = 0; axis < 3; axis++)
            out.m[coordinate][axis] = step_of(geometry, axis, coordinate);
        out.m[coordinate][3] = geometry->offset[coordinate] - half_way(geometry, sizes, coordinate);
    }
    return out;
}

sm_affine sm_patient_affine(const sm_image_geometry *geometry, const int64_t *sizes) {
    sm_affine in_scanner = sm_scanner_affine(geometry, sizes);
    in_scanner.m[2][3] -= geometry->patient_origin;
    return sm_affine_product(sm_to_patient(geometry->orientation), in_scanner);
}

void sm_take_patient_affine(sm_image_geometry *geometry, const int64_t *sizes, sm_affine affine) {
    affine = sm_affine_product(sm_affine_inverse(sm_to_patient(geometry->orientation)), affine);
    affine.m[2][3] += geometry->patient_origin;
    for (int coordinate = 0; coordinate < 3; coordinate++) {
        for (int axis = 0; axis < 3; axis++)
            geometry->direction[axis][coordinate] =
                affine.m[coordinate][axis] / pixel_of(geometry, axis);
        geometry->offset[coordinate] = affine.m[coordinate][3];
    }
    geometry->is_offset_at_corner = true;
    if (sizes)
        sm_centre_offset(geometry, sizes);
}

void sm_centre_offset(sm_image_geometry *geometry, const int64_t *sizes) {
    if (!geometry->is_offset_at_corner)
        return;
    for (int coordinate = 0; coordinate < 3; coordinate++)
        geometry->offset[coordinate] += half_way(geometry, sizes, coordinate);
    geometry->is_offset_at_corner = false;
}

void sm_cut_image_geometry(sm_image_geometry *geometry, int64_t count, int64_t first, int64_t end) {
    if (geometry->anchor == SM_UNPLACED && geometry->pixel[2] == 0)
        return;
    for (int coordinate = 0; coordinate < 3; coordinate++)
        geometry->offset[coordinate] +=
            step_of(geometry, 2, coordinate) * (double)(first + end - count) / 2;
}
