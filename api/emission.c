/* The public calls for list mode and dynamic images. */
#include "api/texts.h"
#include "recon/options/call.h"
#include "recon/tools/bin_events.h"
#include "recon/tools/describe.h"
#include "recon/tools/describe_emission.h"
#include "recon/tools/region_means.h"

char *sysmat_file_describe(sysmat_context *context, const char *source,
                           const sysmat_options *options) {
    sm_begin_call(context, options);
    return sm_hand_out_json(context, sm_describe_file(context, source, options));
}

char *sysmat_array_describe(sysmat_context *context, const sysmat_array *array) {
    sm_begin_call(context, NULL);
    cJSON *root = sm_json_object(context, NULL, NULL);
    sm_json_counts(context, root, "shape", array->shape, array->rank);
    sm_describe_meaning(context, root, array);
    return sm_hand_out_json(context, root);
}

sysmat_array *sysmat_region_means(sysmat_context *context, const sysmat_array *image,
                                  const sysmat_array *labels) {
    sm_begin_call(context, NULL);
    return sm_region_means(context, image, labels);
}

sysmat_array *sysmat_bin_events(sysmat_context *context, const sysmat_matrix *matrix,
                                const sysmat_options *options) {
    sm_begin_call(context, options);
    if (!sm_given(options, "events")) {
        sm_bad_usage(context, "binning needs --events");
        return NULL;
    }
    sm_matrix *own = matrix ? NULL : sm_scanner_of_events(context, options);
    sm_array *data = matrix || own ? sm_bin_events(context, matrix ? matrix : own, options) : NULL;
    /* They may outlive the matrix. */
    if (data) {
        data->scan = NULL;
        data->angles = NULL;
    }
    sysmat_matrix_free(own);
    return data;
}
