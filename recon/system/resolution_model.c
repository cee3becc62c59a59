#include "recon/system/resolution_model.h"

#include "sysmat/model/stencil.h"

#include <string.h>

static void take_blur(sm_context *context, sm_matrix *matrix, sm_setting psf) {
    double widths[4] = {0};
    int count = sm_sizes(psf, widths), axes = matrix->shape.image_rank;
    if (count && (axes < 2 || (count > 1 && count != axes)))
        sm_bad_usage(context,
                     axes < 2 ? "--psf needs the image's shape; give --image"
                              : "--psf takes one width, or one for each of the image's %d axes",
                     axes);
    for (int axis = 0; count && axis < axes; axis++) {
        double sigma = matrix->factors.blur[axis] =
            widths[count > 1 ? axis : 0] / SM_FWHM_PER_SIGMA / matrix->shape.pixel[axis];
        if (sigma > SM_WIDEST_BLUR)
            sm_bad_usage(context, "--psf is %.3g pixels wide; it is in the unit of --pixel",
                         sigma * SM_FWHM_PER_SIGMA);
    }
}

bool sm_take_factors(sm_context *context, sm_matrix *matrix, const sm_options *options) {
    bool has_times = matrix->shape.times > 0 || sm_given(options, "tof-bins");
    if (!has_times && !sm_given(options, "psf"))
        return sm_ok(context);
    sm_options *all = sm_options_from_keys(context, matrix->recipe);
    for (const sm_option *at = sm_option_table; all && at < sm_option_table + sm_option_count; at++)
        if (at->group & SM_FOR_FACTORS && sm_given(options, at->name) &&
            (has_times || strcmp(at->name, "psf") == 0))
            sm_option_set(context, all, at->name, sm_option_text(options, at->name));
    take_blur(context, matrix, sm_setting_of(all, "psf"));
    if (has_times && !(matrix->scan && matrix->shape.is_pet && sm_given(all, "tof-bin-width") &&
                       sm_given(all, "tof-fwhm")))
        sm_bad_usage(context, "--tof-bins needs a PET scanner, --tof-bin-width and --tof-fwhm");
    if (has_times && sm_ok(context)) {
        matrix->shape.times = sm_option_integer(all, "tof-bins");
        matrix->factors.time_width = sm_option_number(all, "tof-bin-width");
        matrix->factors.time_sigma = sm_option_number(all, "tof-fwhm") / SM_FWHM_PER_SIGMA;
    }
    if (matrix->scan && sm_ok(context))
        matrix->recipe =
            sm_options_as_keys(context, &matrix->pool, all, SM_FOR_RECIPE | SM_FOR_FACTORS);
    sysmat_options_free(all);
    return sm_ok(context);
}

void sm_use_events(sm_context *context, sm_matrix *matrix, sm_options *options) {
    if (matrix->shape.times && !sm_given(options, "tof-fwhm"))
        sm_option_set_number(context, options, "tof-fwhm",
                             matrix->factors.time_sigma * SM_FWHM_PER_SIGMA);
    matrix->shape.times = 0;
}
