#include "sysmat/matrix/placement.h"

#include "sysmat/base/turning.h"

#include <string.h>

sm_image_geometry sm_grid_geometry(const sm_matrix *matrix) {
    sm_image_geometry out = {.is_spect = sm_scan_is_spect(matrix->scan)};
    memcpy(out.pixel, matrix->shape.pixel, sizeof out.pixel);
    memcpy(out.offset, matrix->shape.offset, sizeof out.offset);
    if (!matrix->scan)
        return out;
    out.anchor = SM_IN_SCANNER;
    out.orientation = matrix->orientation;
    if (out.orientation.axes == SM_SAMPLE_AXES && (matrix->shape.is_pet || out.is_spect))
        out.orientation.axes = SM_STIR_AXES;
    return out;
}

bool sm_states_origin(const sm_array *image) {
    if (image->geometry.anchor != SM_IN_PATIENT)
        return image->geometry.anchor == SM_IN_SCANNER;
    if (image->geometry.has_sure_origin)
        return true;
    /* An affine that moves nothing is what a writer leaves when it knows no origin. */
    int64_t sizes[3];
    sm_image_sizes(image, sizes);
    sm_affine affine = sm_patient_affine(&image->geometry, sizes);
    return sm_affine_step(&affine, 3) > 1e-4 * sm_affine_step(&affine, 0);
}

/* From the grid's voxels to those of an image of `sizes`, whose coordinates are the scanner's. */
static sm_affine relate(const sm_image_geometry *own, const int64_t *sizes,
                        const sm_matrix *matrix) {
    const sm_shape *shape = &matrix->shape;
    /* A 2D matrix has no say along z. */
    const int64_t grid_sizes[] = {shape->image[0], shape->image[1],
                                  shape->image_rank == 3 ? shape->image[2] : 1};
    sm_image_geometry grid = sm_grid_geometry(matrix);
    return sm_affine_product(sm_affine_inverse(sm_scanner_affine(own, sizes)),
                             sm_scanner_affine(&grid, grid_sizes));
}

sm_image_geometry sm_lay_down(const sm_image_geometry *geometry, const int64_t *sizes,
                              sm_orientation orientation) {
    sm_image_geometry own = *geometry;
    own.orientation = orientation;
    sm_take_patient_affine(&own, sizes, sm_patient_affine(geometry, sizes));
    return own;
}

/* Earlier versions wrote PET, and all that had been through Interfile, as HFS. */
static sm_orientation early_orientation(const sm_array *image, const sm_matrix *matrix) {
    const sm_image_geometry *own = &image->geometry;
    bool was_interfile = own->per != SM_PER_OWN_LENGTH && own->direction[0][0] < 0;
    return (sm_orientation){matrix->shape.is_pet || was_interfile ? SM_STIR_AXES : SM_SAMPLE_AXES};
}

/* Whether its axes run as an earlier version wrote them for such a matrix, and would not now. */
static bool is_early(const sm_array *image, const sm_matrix *matrix) {
    if (image->geometry.anchor != SM_IN_PATIENT || !image->geometry.may_be_early ||
        !sm_states_origin(image) ||
        sm_same_orientation(early_orientation(image, matrix), sm_grid_geometry(matrix).orientation))
        return false;
    int64_t sizes[3];
    sm_image_sizes(image, sizes);
    sm_image_geometry own = sm_lay_down(&image->geometry, sizes, early_orientation(image, matrix));
    sm_affine relation = relate(&own, sizes, matrix);
    sm_turning turning = sm_nearest_turning(&relation);
    return !turning.is_oblique && !sm_turns_anything(turning);
}

/* Whether it lies in a scanner's coordinates that are named otherwise than the grid's. */
static bool has_other_axes(const sm_array *image, const sm_matrix *matrix) {
    sm_scanner_axes own = image->geometry.orientation.axes,
                    grid = sm_grid_geometry(matrix).orientation.axes;
    return image->geometry.anchor == SM_IN_SCANNER && own != SM_SAMPLE_AXES &&
           grid != SM_SAMPLE_AXES && own != grid;
}

/* A plain table of crystals may have been copied from any program. */
static bool knows_its_axes(const sm_matrix *matrix) {
    return matrix->orientation.axes != SM_SAMPLE_AXES || matrix->scan->crystals.count == 0;
}

/* One patient, in whatever position, ties the axes of two programs together. */
static sm_image_geometry change_axes(sm_image_geometry own, const int64_t *sizes,
                                     sm_orientation grid) {
    own.orientation.position = grid.position;
    own.patient_origin = 0;
    memcpy(own.orientation.isocenter, grid.isocenter, sizeof grid.isocenter);
    return sm_lay_down(&own, sizes, grid);
}

void sm_voxel_size(const sm_array *image, const sm_matrix *matrix, double *pixel) {
    memcpy(pixel, image->geometry.pixel, sizeof image->geometry.pixel);
    if (pixel[0] > 0 || image->geometry.anchor != SM_IN_PATIENT ||
        sm_array_count(image) == sm_columns(&matrix->shape))
        return;
    sm_affine affine = sm_patient_affine(&image->geometry, (int64_t[]){1, 1, 1});
    /* Steps of 1 are what a writer leaves when it knows no size. */
    if (sm_affine_step(&affine, 0) == 1 && sm_affine_step(&affine, 2) == 1)
        return;
    for (int axis = 0; axis < 3; axis++)
        pixel[axis] = sm_affine_step(&affine, axis);
}

sm_affine sm_grid_to_image(const sm_array *image, const sm_matrix *matrix) {
    const sm_image_geometry grid = sm_grid_geometry(matrix);
    sm_image_geometry own = image->geometry;
    int64_t sizes[3];
    sm_image_sizes(image, sizes);
    if (!sm_states_origin(image)) {
        own = grid;
        double pixel[3];
        sm_voxel_size(image, matrix, pixel);
        if (pixel[0] > 0)
            memcpy(own.pixel, pixel, sizeof own.pixel);
    } else if (own.anchor == SM_IN_PATIENT) {
        own = sm_lay_down(&image->geometry, sizes,
                          is_early(image, matrix) ? early_orientation(image, matrix)
                                                  : grid.orientation);
    } else if (own.has_stir_centre && grid.is_spect && grid.offset[0] == 0 && grid.offset[1] == 0) {
        own.offset[0] = own.offset[1] = 0;
    }
    if (has_other_axes(image, matrix) && knows_its_axes(matrix) && !own.may_be_early)
        own = change_axes(own, sizes, grid.orientation);
    return relate(&own, sizes, matrix);
}

bool sm_is_turned(const sm_array *image, const sm_matrix *matrix) {
    if (!matrix->scan || image->geometry.anchor == SM_UNPLACED)
        return false;
    sm_affine relation = sm_grid_to_image(image, matrix);
    if (!sm_states_origin(image)) {
        const int64_t sizes[] = {1, 1, 1};
        sm_image_geometry grid = sm_grid_geometry(matrix);
        relation = sm_affine_product(sm_affine_inverse(sm_patient_affine(&image->geometry, sizes)),
                                     sm_patient_affine(&grid, sizes));
    }
    sm_turning turning = sm_nearest_turning(&relation);
    for (int axis = 0; axis < matrix->shape.image_rank; axis++)
        if (turning.from[axis] != axis || turning.is_reversed[axis])
            return true;
    return turning.is_oblique;
}

void sm_compare_orientations(sm_context *context, const sm_array *image, const sm_matrix *matrix) {
    const sm_orientation own = image->geometry.orientation,
                         grid = sm_grid_geometry(matrix).orientation;
    if (is_early(image, matrix) || (has_other_axes(image, matrix) && image->geometry.may_be_early))
        sm_note(context,
                "%s is taken in its stored order, as it looks like an image from an earlier "
                "sysmat, which knew one patient position",
                image->name);
    if (image->geometry.anchor != SM_IN_SCANNER || own.axes == SM_SAMPLE_AXES ||
        grid.axes == SM_SAMPLE_AXES)
        return;
    if (own.position && grid.position && own.position != grid.position)
        sm_warn(context,
                "%s is of a patient who lay %s, and this scan is %s; it is placed by the "
                "scanner's coordinates, as in STIR. Correct its header, or give --patient-position",
                image->name, sm_position_words[own.position], sm_position_words[grid.position]);
    if (own.axes != grid.axes && !knows_its_axes(matrix))
        sm_warn(context,
                "%s has the axes of %s, and the crystals are taken to have the same x, y and z; "
                "if they do not, it is mirrored. --scanner-axes states theirs",
                image->name, sm_axes_words[own.axes]);
}

const sm_array *sm_turn_onto_grid(sm_context *context, sm_pool *pool, const sm_array *image,
                                  const sm_matrix *matrix, sm_array *turned) {
    const sm_shape *shape = &matrix->shape;
    if (!matrix->scan || !image->values || image->rank > 3 || !sm_states_origin(image))
        return image;
    int64_t sizes[3], new_sizes[3];
    sm_image_sizes(image, sizes);
    sm_affine to_image = sm_grid_to_image(image, matrix), to_grid = sm_affine_inverse(to_image);
    sm_turning turning = sm_nearest_turning(&to_grid);
    if (turning.is_oblique || !sm_turns_anything(turning))
        return image;
    sm_turned_sizes(turning, sizes, new_sizes);
    sm_affine exact = sm_turning_affine(turning, sizes);
    for (int axis = 0; axis < shape->image_rank; axis++) {
        int from = turning.from[axis];
        if (new_sizes[axis] != shape->image[axis] ||
            !(fabs(to_image.m[from][3] - exact.m[from][3]) < 0.51))
            return image;
    }
    *turned = *image;
    turned->values = sm_new(context, pool, sm_array_count(image), float);
    if (!turned->values)
        return image;
    sm_turn_values(turning, sizes, sizeof(float), image->values, turned->values);
    turned->rank = SM_MAX(image->rank, new_sizes[2] > 1 ? 3 : 2);
    for (int axis = 0; axis < turned->rank; axis++)
        turned->shape[turned->rank - 1 - axis] = new_sizes[axis];
    for (int axis = 0; axis < 3; axis++)
        turned->geometry.pixel[axis] = image->geometry.pixel[turning.from[axis]];
    sm_take_patient_affine(&turned->geometry, new_sizes,
                           sm_affine_product(sm_patient_affine(&image->geometry, sizes), exact));
    turned->geometry.may_be_early = false;
    sm_note(context, "%s is turned onto the grid of %s, by the way that its axes run", image->name,
            matrix->name);
    return turned;
}
