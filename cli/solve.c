/* sysmat-solve. */
#include "cli/command.h"
#include "recon/plan/plan.h"

#include <string.h>

typedef struct {
    sm_call *call;
    int iterations, done, seen;
    double start;
    bool was_stopped;
} progress;

static void save_iterate(sm_call *call, sysmat_iterate *iterate, int iteration) {
    sm_pool scratch = {0};
    const char *extension =
        strrchr(call->output, '.') - (sm_ends_with(call->output, ".nii.gz") ? 4 : 0);
    const char *path =
        sm_print(call->context, &scratch, "%.*s_%04d%s", (int)(extension - call->output),
                 call->output, iteration, extension);
    const sm_array *image = sysmat_iterate_image(iterate);
    if (image && sm_rank(call->context) == 0 && sm_refuse_overwriting(call, path, "output"))
        sm_write_array(call->context, image, path);
    sm_pool_free(&scratch);
}

static int watch(void *user, sysmat_iterate *iterate) {
    progress *self = user;
    self->iterations = sm_option_integer(self->call->options, "iterations");
    self->done = (int)sysmat_iterate_figure(iterate, "iteration");
    if (self->seen++ == 0)
        self->start = sm_seconds() - sysmat_iterate_figure(iterate, "seconds");
    double spent = sm_seconds() - self->start,
           objective = sysmat_iterate_figure(iterate, "objective");
    bool is_last = self->done == self->iterations;
    sm_label text;
    sm_snprintf(
        text.text, sizeof text.text, "iteration %d/%d, objective %.8g, %s%s", self->done,
        self->iterations, objective,
        sm_time_label(is_last ? spent : spent / self->seen * (self->iterations - self->done)).text,
        is_last ? "" : " left");
    sm_show_progress(text.text, is_last);
    int every = sm_option_integer(self->call->options, "save-every");
    if (every > 0 && self->done % every == 0)
        save_iterate(self->call, iterate, self->done);
    return self->was_stopped = sm_is_interrupted() && !is_last;
}

void sm_run_solve(sm_call *call) {
    sm_context *context = call->context;
    if (sm_ends_with(call->output, ".hs"))
        sm_bad_usage(context, "%s: an Interfile image is .hv", call->output);
    if (sm_given(call->options, "window") && !sm_ends_with(call->output, ".png"))
        sm_bad_usage(context, "--window is for a PNG");
    progress state = {.call = call};
    sm_array *image = call->arrays[1] =
        sm_reconstruct(context, NULL, call->options, call->output, watch, &state);
    if (image && sm_rank(context) == 0)
        sm_write_array(context, image, call->output);
    if (state.was_stopped)
        sm_set_error(context, SYSMAT_INTERRUPTED, "interrupted; %s holds iteration %d of %d",
                     call->output, state.done, state.iterations);
}
