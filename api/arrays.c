/* The public calls that read and write arrays. */
#include "recon/source/arrays.h"
#include "recon/options/call.h"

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
