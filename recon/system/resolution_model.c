#include "recon/system/resolution_model.h"

#include "recon/geometry/fields.h"
#include "sysmat/model/stencil.h"

static void take_blur(sm_context *context, sm_matrix *matrix, sm_triple psf) {
    const double *widths = psf.values;
    int count = psf.count, axes = sm_known_image_rank(matrix);
    if (count && (axes < 2 || (count > 1 && count != axes)))
        sm_bad_usage(context,
                     axes < 2 ? "--psf needs the image's shape; give --image"
                              : "--psf takes one width, or one for each of the image's %d axes",
                     axes);
    const int *image = matrix->shape.image;
    if (count && axes > matrix->shape.image_rank)
        sm_note(
            context,
            "--psf blurs the %dx%dx%d image that the pattern of %s shows; --image states another",
            image[0], image[1], image[2], matrix->name);
    for (int axis = 0; count && axis < axes; axis++) {
        double sigma = matrix->factors.blur[axis] =
            widths[count > 1 ? axis : 0] / SM_FWHM_PER_SIGMA / matrix->shape.pixel[axis];
        if (sigma > SM_WIDEST_BLUR)
            sm_bad_usage(context, "--psf is %.3g pixels wide; it is in the unit of --pixel",
                         sigma * SM_FWHM_PER_SIGMA);
    }
}

void sm_drop_idle_timing(sm_geometry *geometry) {
    if (sm_is_stated(geometry->tof_bins))
        return;
    sm_reset_field(&geometry->tof_bin_width);
    sm_reset_field(&geometry->tof_fwhm);
}

bool sm_take_resolution_model(sm_context *context, sm_matrix *matrix, const sm_geometry *geometry) {
    take_blur(context, matrix, sm_value(geometry->psf));
    if (!sm_is_stated(geometry->tof_bins))
        return sm_ok(context);
    if (!matrix->scan || !matrix->shape.is_pet || !sm_is_stated(geometry->tof_bin_width) ||
        !sm_is_stated(geometry->tof_fwhm))
        return sm_bad_usage(context,
                            "--tof-bins needs a PET scanner, --tof-bin-width and --tof-fwhm");
    matrix->shape.times = sm_value(geometry->tof_bins);
    matrix->factors.time_width = sm_value(geometry->tof_bin_width);
    matrix->factors.time_sigma = sm_value(geometry->tof_fwhm) / SM_FWHM_PER_SIGMA;
    return sm_ok(context);
}

bool sm_override_resolution_model(sm_context *context, sm_matrix *matrix,
                                  const sm_options *options) {
    sm_pool scratch = {0};
    sm_geometry flags = sm_geometry_of(context, &scratch, options);
    sm_geometry geometry = matrix->geometry ? *matrix->geometry : flags;
    if (sm_is_stated(flags.psf))
        geometry.psf = flags.psf;
    if (sm_is_stated(flags.tof_bins))
        geometry.tof_bins = flags.tof_bins;
    if (sm_is_stated(flags.tof_bin_width))
        geometry.tof_bin_width = flags.tof_bin_width;
    if (sm_is_stated(flags.tof_fwhm))
        geometry.tof_fwhm = flags.tof_fwhm;
    sm_drop_idle_timing(&geometry);
    bool has_any = sm_is_stated(geometry.psf) || sm_is_stated(geometry.tof_bins);
    if (has_any && sm_take_resolution_model(context, matrix, &geometry) && matrix->geometry) {
        matrix->geometry = sm_keep_geometry(context, &matrix->pool, &geometry);
        matrix->recipe = sm_recipe_of(context, &matrix->pool, &geometry);
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}

void sm_offer_timing_resolution(const sm_matrix *matrix, sm_number_field *tof_fwhm) {
    if (matrix->shape.times > 0 && !sm_is_stated(*tof_fwhm))
        sm_fill(*tof_fwhm, matrix->factors.time_sigma * SM_FWHM_PER_SIGMA, SM_FROM_OTHERS);
}
