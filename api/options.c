/* The public calls on options. */
#include "recon/options/call.h"
#include "recon/options/recipe.h"
#include "sysmat/matrix/matrix.h"

sysmat_options *sysmat_options_new(sysmat_context *context) {
    sm_context_reset(context);
    return sm_options_copy(context, NULL);
}

void sysmat_options_free(sysmat_options *options) {
    sm_options_free(options);
}

sysmat_status sysmat_options_set(sysmat_context *context, sysmat_options *options, const char *name,
                                 const char *value) {
    sm_context_reset(context);
    sm_option_set(context, options, name, value);
    return sysmat_context_status(context);
}

sysmat_status sysmat_options_set_array(sysmat_context *context, sysmat_options *options,
                                       const char *name, const sysmat_array *array) {
    sm_context_reset(context);
    sm_option_set_array(context, options, name, array);
    return sysmat_context_status(context);
}

sysmat_status sysmat_options_read(sysmat_context *context, sysmat_options *options,
                                  const char *path) {
    sm_begin_call(context, NULL);
    sm_read_recipe(context, options, path);
    return sysmat_context_status(context);
}

sysmat_status sysmat_options_check(sysmat_context *context, const sysmat_options *options,
                                   const sysmat_matrix *matrix) {
    sm_begin_call(context, options);
    if (matrix)
        sm_settle_inherited(options, matrix->opened_with, ~0);
    sm_warn_of_unused(context, options, ~0, NULL);
    return sysmat_context_status(context);
}
