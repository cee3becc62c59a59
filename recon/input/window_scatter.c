#include "recon/input/window_scatter.h"

#include "io/arrays.h"

#include <string.h>

/* In mm. The side windows have few counts, and scatter has no detail finer than this. */
#define SMOOTHING_FWHM 15.0
enum { MOST_REACH = 64 };

typedef struct {
    int reach;
    float weights[MOST_REACH + 1];
} gaussian;

static gaussian gaussian_for(double pixel) {
    /* A header without a pixel size has those of a usual camera. */
    const double sigma = SMOOTHING_FWHM / SM_FWHM_PER_SIGMA / (pixel > 0 ? pixel : 4.8);
    gaussian self = {.reach = (int)fmin(ceil(3 * sigma), MOST_REACH)};
    for (int i = 0; i <= self.reach; i++)
        self.weights[i] = (float)exp(-0.5 * i * i / (sigma * sigma));
    return self;
}

/* Along one line of a view. Its ends keep their level. */
static void smooth_line(const gaussian *kernel, const float *from, int64_t length, int64_t stride,
                        float *to) {
    for (int64_t i = 0; i < length; i++) {
        const int64_t first = SM_MAX(i - kernel->reach, 0),
                      last = SM_MIN(i + kernel->reach, length - 1);
        float sum = 0, total = 0;
        for (int64_t j = first; j <= last; j++) {
            const float weight = kernel->weights[j > i ? j - i : i - j];
            sum += weight * from[j * stride];
            total += weight;
        }
        to[i * stride] = sum / total;
    }
}

static float side_counts(sm_side_window side, int64_t bin) {
    if (!side.counts || !(side.counts[bin] > 0 && isfinite(side.counts[bin])))
        return 0;
    return (float)(side.counts[bin] / side.width);
}

/* The trapezoid under the photopeak between the two sides' counts in a keV (Ogawa and others,
 * 1991). With no window above, that side is 0, which gives the triangle of two windows. */
static sm_array *estimate_scatter(sm_context *context, const sm_array *data) {
    const sm_camera_facts *camera = &data->camera;
    const double *limits = data->acquisition.energy_window;
    const float half_width = (float)(limits[1] - limits[0]) / 2;
    const int64_t rows = data->shape[1], bins = data->shape[2];
    const gaussian along_bins = gaussian_for(camera->bin_width);
    const gaussian along_rows = gaussian_for(camera->row_height);
    sm_pool scratch = {0};
    sm_array *estimate = sm_array_new(context, 3, data->shape);
    float *between = sm_new(context, &scratch, sm_array_count(data), float);
    if (estimate && between) {
        estimate->is_data = estimate->has_known_axes = true;
        float *values = estimate->values;
#pragma omp parallel for num_threads(sm_threads(context))
        for (int64_t view = 0; view < data->shape[0]; view++) {
            const int64_t first = view * rows * bins;
            for (int64_t i = first; i < first + rows * bins; i++)
                values[i] =
                    half_width * (side_counts(camera->below, i) + side_counts(camera->above, i));
            for (int64_t at = first; at < first + rows * bins; at += bins)
                smooth_line(&along_bins, values + at, bins, 1, between + at);
            for (int64_t at = first; at < first + bins; at++)
                smooth_line(&along_rows, between + at, rows, bins, values + at);
        }
    }
    sm_pool_free(&scratch);
    return sm_array_finish(context, estimate);
}

static bool check_windows(sm_context *context, const sm_inputs *inputs, const sm_array *data) {
    const double *limits = data->acquisition.energy_window;
    const char *advice = "give the scatter as --additive";
    if (data->camera.window_count < 2)
        return sm_bad_input(context,
                            "%s: --scatter auto needs an energy window below the photopeak, and "
                            "these data have one window; %s",
                            data->name, advice);
    if (!(limits[1] > limits[0]))
        return sm_bad_input(
            context,
            "%s: --scatter auto needs a photopeak that is one range of energies with "
            "stated limits, and it has no such window; %s",
            data->name, advice);
    if (!data->camera.below.counts)
        return sm_bad_input(context,
                            "%s: --scatter auto needs an energy window just below the photopeak's "
                            "%.4g:%.4g keV, and it has none; check --photopeak, or %s",
                            data->name, limits[0], limits[1], advice);
    if (inputs->route.has_steps || inputs->route.settings.axes.is_given)
        return sm_bad_usage(context, "--scatter auto takes SPECT data as they are stored, with no "
                                     "flag that cuts or prepares them");
    if (data->meaning.corrected.scatter)
        sm_warn(
            context,
            "%s says that it is corrected for scatter, so --scatter auto corrects a second time",
            data->name);
    return true;
}

static void tell_fraction(sm_context *context, const sm_array *data, const sm_array *estimate) {
    double counts = 0, scatter = 0;
    for (int64_t i = 0; i < sm_array_count(data); i++) {
        counts += isfinite(data->values[i]) ? data->values[i] : 0;
        scatter += estimate->values[i];
    }
    const double fraction = counts > 0 ? scatter / counts : 0;
    sm_note(context, "scatter fraction: %.1f%%, from %s energy windows", 100 * fraction,
            data->camera.above.counts ? "three" : "two");
    if (scatter == 0)
        sm_bad_input(context,
                     "%s: the energy windows beside the photopeak hold no counts, so --scatter "
                     "auto would correct nothing; leave it out",
                     data->name);
    if (fraction > 0.8)
        sm_warn(context, "%s: the scatter is %.0f%% of the counts; check --photopeak", data->name,
                100 * fraction);
}

/* Takes over `estimate`. */
static void add_to_additive(sm_context *context, sm_inputs *inputs, sm_array *estimate) {
    const sm_stack *stack = &inputs->stack;
    sm_array *given = sm_read_input(context, inputs->of[SM_ADDITIVE], stack, sm_whole_part(stack));
    for (int64_t i = 0; given && i < sm_array_count(estimate); i++)
        estimate->values[i] += given->values[i];
    sysmat_array_free(given);
    sm_stored_array *stored = sm_open_stored_array(context, estimate);
    if (!stored) {
        sysmat_array_free(estimate);
        return;
    }
    stored->probe = estimate;
    sm_matrix matrix;
    memcpy(&matrix, stack->matrix, sizeof matrix);
    sm_close_input(inputs->of[SM_ADDITIVE]);
    inputs->of[SM_ADDITIVE] =
        sm_open_data_input(context, stored, NULL, &(sm_preparation_settings){0}, &matrix, false);
    sm_match_stack(context, inputs->of[SM_ADDITIVE], stack, "scatter");
}

bool sm_open_window_scatter(sm_context *context, sm_inputs *inputs, const sm_options *options) {
    if (!sm_ok(context) || !sm_option_is(options, "scatter", "auto"))
        return sm_ok(context);
    sm_stored_array *stored = inputs->of[SM_DATA]->stored;
    if (!check_windows(context, inputs, &stored->outline))
        return false;
    const sm_array *data = sm_load_stored(context, stored);
    sm_array *estimate = data ? estimate_scatter(context, data) : NULL;
    if (!estimate)
        return false;
    tell_fraction(context, data, estimate);
    if (sm_given(options, "save-scatter") && sm_rank(context) == 0)
        inputs->window_scatter = sm_array_copy(context, estimate);
    add_to_additive(context, inputs, estimate);
    return sm_ok(context);
}
