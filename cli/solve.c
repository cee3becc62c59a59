/* sysmat-solve. */
#include "cli/command.h"
#include "recon/run/loop.h"

typedef struct {

    int iterations, done, seen;
    double start;
    bool was_stopped;
} progress;

static int watch(void *user, sysmat_iterate *iterate) {
    progress *self = user;
    self->iterations = (int)sysmat_iterate_figure(iterate, "iterations");
    self->done = (int)sysmat_iterate_figure(iterate, "iteration");
    if (self->seen++ == 0)
        self->start = sm_seconds() - sysmat_iterate_figure(iterate, "seconds");
    double spent = sm_seconds() - self->start,
           objective = sysmat_iterate_figure(iterate, "objective");
    bool is_last = self->done == self->iterations;
    sm_label text;
    /* A run to the optimum cannot tell how long it has left. */
    if (sysmat_iterate_figure(iterate, "tolerance") > 0)
        sm_snprintf(text.text, sizeof text.text, "iteration %d, objective %.8g, %s", self->done,
                    objective, sm_time_label(spent).text);
    else
        sm_snprintf(
            text.text, sizeof text.text, "iteration %d/%d, objective %.8g, %s%s", self->done,
            self->iterations, objective,
            sm_time_label(is_last ? spent : spent / self->seen * (self->iterations - self->done))
                .text,
            is_last ? "" : " left");
    sm_show_progress(text.text, is_last);
    return self->was_stopped = sm_is_interrupted() && !is_last;
}

void sm_run_solve(sm_call *call) {
    sm_context *context = call->context;
    if (sm_ends_with(call->output, ".hs"))
        sm_bad_usage(context, "%s: an Interfile image is .hv", call->output);
    if (sm_given(call->options, "window") &&
        sm_code_bits_of(context, call->options, call->output) == 0 &&
        !sm_ends_with(call->output, ".png"))
        sm_bad_usage(context, "--window is for a PNG, or for --type uint8 or uint16");
    progress state = {0};
    sm_reconstruct(context, call->options,
                   (sm_job){.output = call->output,
                            .callback = watch,
                            .user = &state,
                            .callback_shows_progress = true});
    if (state.was_stopped)
        sm_set_error(context, SYSMAT_INTERRUPTED, "interrupted; %s holds iteration %d of %d",
                     call->output, state.done, state.iterations);
}
