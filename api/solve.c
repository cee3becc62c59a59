/* The public calls that reconstruct. */
#include "api/texts.h"
#include "io/arrays.h"
#include "recon/options/call.h"
#include "recon/options/overwriting.h"
#include "recon/run/iterations.h"
#include "recon/run/loop.h"

double sysmat_iterate_figure(const sysmat_iterate *iterate, const char *name) {
    return sm_json_get(iterate->figures, name);
}

sysmat_array *sysmat_iterate_image(sysmat_iterate *iterate) {
    if (!iterate->image)
        iterate->image = sm_run_image(iterate->run);
    return iterate->image;
}

static sm_array *run_job(sm_context *context, const sm_options *options, sm_job job) {
    if (job.output && !(sm_refuse_overwriting(context, options, job.output, "output") &&
                        sm_check_destination(context, job.output, false)))
        return NULL;
    sm_array *image = sm_reconstruct(context, options, job);
    context->warnings[0] = '\0';
    return image;
}

sysmat_array *sysmat_solve(sysmat_context *context, const sysmat_matrix *matrix,
                           const sysmat_array *data, const sysmat_options *options,
                           sysmat_iterate_callback *callback, void *user) {
    sm_begin_call(context, options);
    return run_job(context, options,
                   (sm_job){.matrix = matrix,
                            .data = data,
                            .callback = callback,
                            .user = user,
                            .callback_needs_whole = !sm_given(options, "slab")});
}

sysmat_array *sysmat_reconstruct(sysmat_context *context, const sysmat_array *data,
                                 const sysmat_options *options, sysmat_iterate_callback *callback,
                                 void *user) {
    sm_begin_call(context, options);
    return run_job(context, options, (sm_job){.data = data, .callback = callback, .user = user});
}

sysmat_status sysmat_solve_to_file(sysmat_context *context, const sysmat_matrix *matrix,
                                   const sysmat_array *data, const sysmat_options *options,
                                   const char *path, sysmat_iterate_callback *callback,
                                   void *user) {
    sm_begin_call(context, options);
    run_job(
        context, options,
        (sm_job){
            .matrix = matrix, .data = data, .output = path, .callback = callback, .user = user});
    return sysmat_context_status(context);
}

sysmat_array *sysmat_solve_and_report(sysmat_context *context, const sysmat_matrix *matrix,
                                      const sysmat_array *data, const sysmat_options *options,
                                      const char *path, sysmat_iterate_callback *callback,
                                      void *user, char **report) {
    sm_begin_call(context, options);
    cJSON *root = NULL;
    sm_array *image =
        run_job(context, options,
                (sm_job){.matrix = matrix,
                         .data = data,
                         .output = path,
                         .report = &root,
                         .callback = callback,
                         .user = user,
                         .callback_needs_whole = matrix && !path && !sm_given(options, "slab")});
    *report = sm_hand_out_json(context, root);
    return sm_array_finish(context, image);
}
