/* The parts of a scan that all geometries share: the image grid and the model. */
#include "sysmat/geometry/build.h"

#include "sysmat/geometry/crystal_lines.h"
#include "sysmat/geometry/cylinder.h"
#include "sysmat/geometry/spect.h"
#include "sysmat/geometry/trajectory.h"
#include "sysmat/model/models.h"

static bool read_grid(sm_context *context, sm_scan *scan, const sm_scan_settings *settings,
                      bool is_volume) {
    double size[4] = {0}, pixel[4] = {0}, offset[4] = {0};
    int sizes = sm_sizes(settings->image, size);
    int pixels = sm_sizes(settings->pixel, pixel);
    sm_sizes(settings->image_offset, offset);
    size[1] = sizes > 1 ? size[1] : size[0];
    size[2] = sizes > 2 ? size[2] : is_volume && sizes == 1 ? size[0] : 1;
    pixel[1] = pixels > 1 ? pixel[1] : pixel[0];
    pixel[2] = pixels > 2 ? pixel[2] : pixel[0];
    if (!is_volume && size[2] > 1)
        return sm_bad_usage(context, "a 2D scan takes --image NXxNY; one matrix serves a whole "
                                     "stack of slices");
    double columns = size[0] * size[1] * size[2];
    bool is_unstored = is_volume && sm_model_takes(sm_choice(settings->model), SM_IS_SEPARABLE);
    if (is_unstored ? size[0] * size[1] > INT32_MAX || columns > 1e15 : columns > INT32_MAX)
        return sm_bad_usage(context,
                            "the matrix would have %.0f columns; the limit is %d (2^31 - 1), but "
                            "for --model footprint",
                            columns, INT32_MAX);
    sm_setup_lengths *lengths = &scan->setup.lengths;
    double smallest = pixel[0];
    for (int axis = 0; axis < 3; axis++) {
        scan->setup.counts.size[axis] = scan->shape.image[axis] = (int)size[axis];
        lengths->pixel[axis] = scan->shape.pixel[axis] = pixel[axis];
        lengths->offset[axis] = scan->shape.offset[axis] = offset[axis];
        lengths->reach =
            hypot(lengths->reach, (size[axis] / 2 + 1) * pixel[axis] + fabs(offset[axis]));
        smallest = axis < 2 || is_volume ? fmin(smallest, pixel[axis]) : smallest;
    }
    lengths->faintest = 5e-7 * smallest;
    scan->shape.image_rank = scan->shape.data_rank = is_volume ? 3 : 2;
    return true;
}

static bool read_model(sm_context *context, sm_scan *scan, const sm_scan_settings *settings) {
    sm_setup *setup = &scan->setup;
    int model = setup->counts.model = sm_choice(settings->model);
    setup->counts.rays = sm_integer(settings->rays);
    if (setup->counts.rays > 1 &&
        (sm_scan_is_planar(scan) || !sm_model_takes(model, SM_TAKES_RAYS)))
        return sm_bad_usage(context, "--rays is for the siddon model in 3D; in 2D the strip model "
                                     "is the limit of many rays");
    /* Under another model the tube is kept too, for --backprojector. */
    double (*read)(sm_setting, double) =
        sm_model_takes(model, SM_TAKES_FWHM) ? sm_number_or : sm_peek;
    setup->lengths.sigma = read(settings->fwhm, 0) / SM_FWHM_PER_SIGMA;
    setup->lengths.sigma_along = read(settings->fwhm_along, 0) / SM_FWHM_PER_SIGMA;
    setup->lengths.sigma_radial = read(settings->fwhm_radial, 0) / SM_FWHM_PER_SIGMA;
    setup->lengths.cutoff = read(settings->cutoff, 0);
    return sm_scan_check_model(context, scan, model);
}

bool sm_scans_volume(const sm_scan_settings *settings) {
    int geometry = sm_choice(settings->geometry);
    return geometry > SM_FAN || (geometry == SM_PARALLEL && settings->rows.is_given);
}

sm_scan *sm_scan_new(sm_context *context, const sm_scan_settings *settings) {
    sm_scan *scan = sm_new_owner(context, sm_scan);
    if (!scan)
        return NULL;
    scan->setup.counts.geometry = sm_choice(settings->geometry);
    scan->shape.is_pet = scan->setup.counts.geometry == SM_PET;
    bool is_spect = sm_is_word(settings->geometry, "spect");
    if (!is_spect)
        sm_scan_refuses(context, "is for SPECT scans", &settings->orbit_radius,
                        &settings->collimator);
    if (sm_scan_needs(context, settings, &settings->image) &&
        read_grid(context, scan, settings, sm_scans_volume(settings)) &&
        read_model(context, scan, settings) &&
        (is_spect                      ? sm_build_spect
         : !scan->shape.is_pet         ? sm_build_trajectory
         : settings->crystals.is_given ? sm_build_crystal_lines
                                       : sm_build_cylinder)(context, scan, settings))
        return scan;
    sm_scan_free(scan);
    return NULL;
}
