#include "sysmat/geometry/scan.h"
#include "sysmat/model/models.h"

bool sm_scan_is_separable(const sm_scan *scan) {
    return scan && !sm_scan_is_planar(scan) &&
           sm_model_takes(scan->setup.counts.model, SM_IS_SEPARABLE);
}

bool sm_set_data_shape(sm_context *context, sm_scan *scan, int64_t views, int rows, int bins) {
    double count = (double)views * rows * bins;
    if (count > (sm_scan_is_separable(scan) ? 1e15 : INT32_MAX) || views > INT32_MAX)
        return sm_bad_usage(context,
                            "the matrix would have %.0f rows; the limit is %d (2^31 - 1), but for "
                            "--model footprint",
                            count, INT32_MAX);
    scan->setup.counts.views = scan->shape.views = (int)views;
    scan->setup.counts.rows = scan->shape.rows = rows;
    scan->setup.counts.bins = scan->shape.bins = bins;
    return sm_ok(context);
}

bool sm_scan_check_model(sm_context *context, const sm_scan *scan, int model) {
#define IS_IT(constant, name, traits) model == (constant) ||
#define WORD(constant, name, traits) ", " #name
#define NAME(constant, name, traits) #name,
    static const char *const names[] = {SM_EVERY_MODEL(NAME)};
    static const char planar[] = SM_PLANAR_MODELS(WORD), spatial[] = SM_SPATIAL_MODELS(WORD);
    bool is_planar = sm_scan_is_planar(scan);
    bool is_parallel_volume =
        !is_planar && scan->setup.counts.geometry == SM_PARALLEL && !sm_scan_is_spect(scan);
    if (sm_model_takes(model, SM_IS_SEPARABLE) && !sm_scan_diverges(scan) && !is_parallel_volume)
        return sm_bad_usage(context, "the %s model is for fan and cone scans, and laminography",
                            names[model]);
    if (!is_planar && (sm_model_takes(model, SM_IS_SEPARABLE) || sm_scan_is_separable(scan)))
        return model == scan->setup.counts.model
                   ? sm_ok(context)
                   : sm_bad_usage(context, "in 3D, --model footprint has no other backprojector");
    if (!(is_planar ? SM_PLANAR_MODELS(IS_IT) false : SM_SPATIAL_MODELS(IS_IT) false))
        return sm_bad_usage(context, "the %s model is for %dD scans; in %dD use one of %s",
                            names[model], is_planar ? 3 : 2, is_planar ? 2 : 3,
                            (is_planar ? planar : spatial) + 2);
    if (sm_model_takes(model, SM_TAKES_FWHM) && scan->setup.lengths.sigma == 0)
        return sm_bad_usage(context, "the %s model needs --fwhm", names[model]);
    return sm_ok(context);
}

void sm_scan_free(sm_scan *scan) {
    if (!scan)
        return;
    sm_pool_free(&scan->pool);
}

void sm_sin_cos(double degrees, double *sine, double *cosine) {
    double quarters = round(degrees / 90), rest = degrees - 90 * quarters;
    double s = sin(rest * (SM_PI / 180)), c = cos(rest * (SM_PI / 180));
    if (fabs(rest) == 45)
        s = copysign(c, rest);
    int turn = ((int)fmod(quarters, 4) + 4) % 4;
    *sine = turn == 0 ? s : turn == 1 ? c : turn == 2 ? -s : -c;
    *cosine = turn == 0 ? c : turn == 1 ? -s : turn == 2 ? -c : s;
}
