/* sysmat bin and rebin. */
#include "cli/command.h"
#include "recon/options/recipe.h"
#include "recon/prepare/rebin.h"
#include "recon/tools/bin_events.h"
#include "sysmat/matrix/fit.h"

static bool keeps_times(const char *path) {
    const char *const endings[] = {".h5", ".hdf5", ".nii", ".nii.gz", ".hs"};
    for (int i = 0; i < SM_COUNT(endings); i++)
        if (sm_ends_with(path, endings[i]))
            return true;
    return false;
}

void sm_run_bin(sm_call *call) {
    sm_context *context = call->context;
    sm_option_set(context, call->options, "events", call->operands[0]);
    if (sm_given(call->options, "matrix"))
        sm_open_matrix_option(call, (sm_matrix_use){.needs_no_weights = true});
    else
        call->matrix = sm_scanner_of_events(context, call->options);
    if (!call->matrix || !(call->arrays[0] = sm_bin_events(context, call->matrix, call->options)))
        return;
    const bool is_cut = sm_given(call->options, "frames") || sm_given(call->options, "frame");
    if (sm_write_array(context, call->arrays[0], call->output) && is_cut &&
        !keeps_times(call->output))
        sm_note(context,
                "%s keeps no times, so give a solve their edges as --frames; .h5 keeps them",
                call->output);
}

/* The parallel-beam scan that the planes of the stack are. */
static void save_plane_recipe(sm_call *call, const char *path) {
    const sm_scan *scan = call->matrix->scan;
    const sm_shape *shape = &scan->shape;
    const char *text = sm_print(
        call->context, &call->pool,
        "geometry = parallel\nimage = %dx%d\npixel = %.9gx%.9gx%.9g\nimage-offset = "
        "%.9gx%.9g\nviews = %d\nrange = -180\n"
        "first-angle = %.9g\nbins = %d\nbin-width = %.9g\ncenter = %d\n",
        shape->image[0], shape->image[1], shape->pixel[0], shape->pixel[1],
        scan->setup.lengths.ring_pitch / 2, shape->offset[0], shape->offset[1], shape->views,
        scan->angles[0] + 0.0, shape->bins, scan->cylinder.bin_width, shape->bins / 2);
    if (text)
        sm_write_text(call->context, path, text);
}

void sm_run_rebin(sm_call *call) {
    sm_context *context = call->context;

    sm_fitted data;
    if (!sm_open_scanner(call, (sm_matrix_use){.needs_no_weights = true}) ||
        !(call->arrays[0] = sm_load_array(context, call->operands[0], call->options)) ||
        !sm_fit_data(context, &call->pool, call->arrays[0], call->matrix, &data))
        return;
    if (data.slices > 1)
        sm_bad_input(context, "%s holds several frames or time bins, and rebinning takes one",
                     call->operands[0]);
    if (call->matrix->shape.times > 1)
        sm_bad_input(context, "rebinning takes sinograms with no time bins");
    const char *recipe = sm_option_text(call->options, "save-recipe");
    if (!recipe)
        sm_note(context, "--save-recipe also writes the stack's 2D geometry, for --matrix%s",
                call->matrix->scan->cylinder.is_arc_corrected
                    ? ""
                    : ", and then spaces the bins evenly");
    sm_array *stack = call->arrays[1] =
        sm_rebin(context, call->matrix->scan, data.values,
                 sm_option_is(call->options, "method", "fore"), recipe != NULL);
    if (stack && sm_write_array(context, stack, call->output) && recipe)
        save_plane_recipe(call, recipe);
}
