#include "recon/plan/fourier_choice.h"

#include "sysmat/model/models.h"

/* The work of a product through Fourier space, in that of the strip model for one pixel in one
 * view: for each pixel, and for each bin of each view. */
enum { PIXEL_COST = 40, BIN_COST = 40 };
/* So many times less work is clearly faster. */
enum { LEAST_GAIN = 5 };

/* The slices do not count, so that a slice has one image in any stack. */
static bool is_clearly_faster(const sm_geometry *geometry) {
    const sm_triple image = geometry->image.value;
    const double pixels = image.values[0] * image.values[image.count > 1],
                 views = geometry->views.value;
    const double line = fmax(geometry->bins.value, sqrt(pixels));
    return views * pixels >= LEAST_GAIN * (PIXEL_COST * pixels + BIN_COST * views * line);
}

extern const sm_method sm_pwls;

static bool could_take_it(const sm_plan *plan, const sm_geometry *geometry) {
    const sm_backend_settings *backend = &plan->backend;
    bool is_on_device =
        backend->kind.value >= SM_FIRST_DEVICE_BACKEND || sm_is_stated(backend->device);
    return plan->method == &sm_pwls && !sm_is_stated(geometry->model) &&
           geometry->kind.value == SM_PARALLEL && !sm_is_volume(geometry) && !is_on_device &&
           !sm_is_stated(backend->backprojector);
}

/* The two models differ in the finest patterns. An optimum depends on those the more, the weaker
 * its prior is, and only the automatic strength is known to be enough. Returns the flag that may
 * weaken it, or NULL. */
static const char *flag_that_weakens_prior(const sm_plan *plan) {
    const sm_method_settings *settings = &plan->settings;
    if (!isnan(sm_peek(settings->beta, NAN)) || sm_fits_noise(settings))
        return "beta";
    if (sm_peek(settings->sharpness, 0) > 0)
        return "sharpness";
    if (!isnan(sm_peek(settings->delta, NAN)))
        return "delta";
    static const char *const others[] = {"prior-matrix", "guide", "weights"};
    for (int i = 0; i < SM_COUNT(others); i++)
        if (sm_given(plan->options, others[i]))
            return others[i];
    return NULL;
}

void sm_choose_fourier(sm_context *context, const sm_plan *plan, sm_geometry *geometry) {
    if (!could_take_it(plan, geometry) || !is_clearly_faster(geometry))
        return;
    const char *flag = flag_that_weakens_prior(plan);
    if (flag) {
        sm_note(context,
                "--model fourier would be several times as fast, but with --%s it may end over 1%% "
                "from the strip model's optimum, so the model is strip",
                flag);
        return;
    }
    sm_fill(geometry->model, SM_FOURIER, SM_FROM_OTHERS);
    sm_note(context,
            "%s takes --model fourier, which is several times as fast at this size; --model strip "
            "has the exact weights",
            plan->method->name);
}

void sm_tell_cost_of_subsets(sm_context *context, const sm_plan *plan) {
    if (sm_scan_is_fourier(plan->matrix.scan) && plan->subsets > 1)
        sm_note(context,
                "with --model fourier each subset costs a transform of the whole image, so an "
                "iteration of %d subsets has %d times the transforms of one without; %s has none",
                plan->subsets, plan->subsets, plan->method->is_em ? "mlem" : "sirt, cgls or pwls");
}
