#include "recon/geometry/scan_grid.h"

#include "recon/geometry/fields.h"

/* On a whole turn, the far side of an offset detector stands in for the near one, which so gets
 * none. */
void sm_choose_padding(sm_calibration *calibration) {
    sm_preparation *preparation = &calibration->preparation;
    sm_projection_sizes sizes = preparation->taken;
    double share = preparation->pose.center / (double)sizes.bins;
    bool is_whole_turn = fabs(calibration->angles[sizes.views - 1] - calibration->angles[0]) > 340;
    preparation->padding[0] = is_whole_turn && share < 0.35 ? 0 : sizes.bins / 2;
    preparation->padding[1] = is_whole_turn && share > 0.65 ? 0 : sizes.bins / 2;
}

static sm_triple lengths(double x, double y, double z) {
    return (sm_triple){3, {x, y, z}, {SM_LENGTH_DIGITS, SM_LENGTH_DIGITS, SM_LENGTH_DIGITS}};
}

/* `width` and `height` are those of a detector pixel at the axis. */
static sm_triple choose_pixel(const sm_geometry *geometry, double width, double height) {
    if (!sm_is_stated(geometry->pixel))
        return lengths(width, width, height);
    sm_triple stated = sm_value(geometry->pixel);
    sm_triple pixel = lengths(stated.values[0], stated.values[0], height);
    if (geometry->kind.value == SM_CONE)
        pixel.values[2] = stated.values[0];
    for (int axis = 1; axis < stated.count; axis++)
        pixel.values[axis] = stated.values[axis];
    return pixel;
}

static double pixels_in(double length, double pixel) {
    return fmax(round(length / pixel), 1);
}

void sm_choose_grid(const sm_calibration *calibration, bool holds_padding, sm_geometry *geometry) {
    sm_context *context = calibration->context;
    const sm_preparation *preparation = &calibration->preparation;
    const sm_detector_pose *pose = &preparation->pose;
    bool is_cone = calibration->kind == SM_CONE;
    double shrinks =
        calibration->kind == SM_PARALLEL ? 1 : calibration->source_origin / pose->distance;
    double bin_width = fabs(pose->width) * shrinks, row_height = fabs(pose->height) * shrinks;
    int64_t bins = preparation->taken.bins, rows = preparation->taken.rows;
    if (holds_padding)
        bins += preparation->padding[0] + preparation->padding[1];

    sm_triple pixel = choose_pixel(geometry, bin_width, row_height);
    sm_triple image = sm_value(geometry->image);
    if (image.count == 0) {
        image.values[0] = pixels_in(bin_width * (double)bins, pixel.values[0]);
        image.values[1] = pixels_in(bin_width * (double)bins, pixel.values[1]);
    } else if (image.count == 1) {
        image.values[1] = image.values[0];
    }
    if (image.count < 3) {
        image.values[2] = pixels_in(row_height * (double)rows, pixel.values[2]);
        image.count = is_cone ? 3 : 2;
    }
    sm_set_triple(context, &geometry->image, image, SM_FROM_OTHERS);
    sm_set_triple(context, &geometry->pixel, pixel, SM_FROM_OTHERS);

    double rise = ((double)(rows - 1) / 2 - pose->center_row) * pose->height * shrinks;
    if (is_cone && rise != 0 && !sm_is_stated(geometry->image_offset))
        sm_set_triple(context, &geometry->image_offset, lengths(0, 0, rise), SM_FROM_OTHERS);
}
