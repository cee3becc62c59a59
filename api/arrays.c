/* The public calls that read and write arrays. */
#include "recon/source/arrays.h"
#include "recon/options/call.h"
#include "recon/plan/presentation.h"

sysmat_array *sysmat_array_read(sysmat_context *context, const char *source,
                                const sysmat_options *options) {
    sm_begin_call(context, options);
    return sm_load_array(context, source, options);
}

sysmat_status sysmat_array_write(sysmat_context *context, const sysmat_array *array,
                                 const char *path) {
    sm_begin_call(context, NULL);
    sm_write_array(context, array, path);
    return sysmat_context_status(context);
}

sysmat_status sysmat_array_export(sysmat_context *context, const sysmat_array *array,
                                  const char *path, const sysmat_options *options) {
    sm_begin_call(context, options);
    sm_array borrowed = *array;
    sm_export_image(context, options, &borrowed, path);
    return sysmat_context_status(context);
}
