/* The parts of a scan that all geometries share: the image grid and the model. */
#include "sysmat/geometry/build.h"

#include "sysmat/geometry/crystal_lines.h"
#include "sysmat/geometry/cylinder.h"
#include "sysmat/geometry/spect.h"
#include "sysmat/geometry/trajectory.h"
#include "sysmat/model/models.h"

static bool read_grid(sm_context *context, sm_scan *scan, const sm_geometry *geometry,
                      bool is_volume) {
    sm_triple image = sm_value(geometry->image), voxel = sm_value(geometry->pixel);
    sm_triple place = sm_value(geometry->image_offset);
    double *size = image.values, *pixel = voxel.values, *offset = place.values;
    int sizes = image.count, pixels = voxel.count;
    size[1] = sizes > 1 ? size[1] : size[0];
    size[2] = sizes > 2 ? size[2] : is_volume && sizes == 1 ? size[0] : 1;
    pixel[1] = pixels > 1 ? pixel[1] : pixel[0];
    pixel[2] = pixels > 2 ? pixel[2] : pixel[0];
    if (!is_volume && size[2] > 1)
        return sm_bad_usage(context, "a 2D scan takes --image NXxNY; one matrix serves a whole "
                                     "stack of slices");
    double columns = size[0] * size[1] * size[2];
    bool is_unstored = is_volume && sm_model_takes(sm_value(geometry->model), SM_IS_SEPARABLE);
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

static bool check_fourier(sm_context *context, const sm_scan *scan) {
    const char *kind = NULL, *model = "siddon";
    if (scan->setup.counts.geometry == SM_FAN) {
        kind = "a fan";
        model = "strip";
    } else if (scan->setup.counts.geometry == SM_CONE) {
        kind = "a cone";
        model = "footprint";
    } else if (scan->setup.counts.geometry != SM_PARALLEL || !sm_scan_is_planar(scan)) {
        kind = "a 3D scan";
    }
    if (kind)
        return sm_bad_usage(
            context, "the fourier model is for slices in parallel beam; for %s use --model %s",
            kind, model);
    return true;
}

static bool read_model(sm_context *context, sm_scan *scan, const sm_geometry *geometry) {
    sm_setup *setup = &scan->setup;
    scan->is_fourier = sm_value(geometry->model) == SM_FOURIER;
    if (scan->is_fourier && !check_fourier(context, scan))
        return false;
    int model = setup->counts.model = scan->is_fourier ? SM_STRIP : sm_value(geometry->model);
    setup->counts.rays = sm_value(geometry->rays);
    if (setup->counts.rays > 1 &&
        (sm_scan_is_planar(scan) || !sm_model_takes(model, SM_TAKES_RAYS)))
        return sm_bad_usage(context, "--rays is for the siddon model in 3D; in 2D the strip model "
                                     "is the limit of many rays");
    /* Under another model the tube is kept too, for --backprojector. */
    if (sm_model_takes(model, SM_TAKES_FWHM)) {
        sm_mark_used(&geometry->fwhm.from);
        sm_mark_used(&geometry->fwhm_along.from);
        sm_mark_used(&geometry->fwhm_radial.from);
        sm_mark_used(&geometry->cutoff.from);
    }
    if (sm_is_stated(geometry->fwhm))
        setup->lengths.sigma = geometry->fwhm.value / SM_FWHM_PER_SIGMA;
    setup->lengths.sigma_along = geometry->fwhm_along.value / SM_FWHM_PER_SIGMA;
    setup->lengths.sigma_radial = geometry->fwhm_radial.value / SM_FWHM_PER_SIGMA;
    setup->lengths.cutoff = geometry->cutoff.value;
    return sm_scan_check_model(context, scan, model);
}

static bool build_lines(sm_context *context, sm_scan *scan, const sm_geometry *geometry) {
    if (geometry->kind.value == SM_SPECT)
        return sm_build_spect(context, scan, geometry);
    if (geometry->kind.value != SM_PET)
        return sm_build_trajectory(context, scan, geometry);
    if (sm_is_stated(geometry->crystals))
        return sm_build_crystal_lines(context, scan, geometry);
    return sm_build_cylinder(context, scan, geometry);
}

sm_scan *sm_scan_new(sm_context *context, const sm_geometry *geometry) {
    sm_scan *scan = sm_new_owner(context, sm_scan);
    if (!scan)
        return NULL;
    scan->setup.counts.geometry = sm_value(geometry->kind);
    scan->shape.is_pet = scan->setup.counts.geometry == SM_PET;
    bool is_spect = geometry->kind.value == SM_SPECT;
    if (!is_spect)
        sm_geometry_refuses(context, "is for SPECT scans", &geometry->orbit_radius,
                            &geometry->collimator);
    if (sm_geometry_needs(context, geometry, &geometry->image) &&
        read_grid(context, scan, geometry, sm_is_volume(geometry)) &&
        read_model(context, scan, geometry) && build_lines(context, scan, geometry))
        return scan;
    sm_scan_free(scan);
    return NULL;
}
