/* The public calls for the steps of a scan. */
#include "api/texts.h"
#include "recon/options/call.h"
#include "recon/source/arrays.h"
#include "recon/tools/find_axis.h"
#include "recon/tools/prepared.h"

sysmat_array *sysmat_prepare(sysmat_context *context, const sysmat_array *data,
                             const sysmat_options *options, char **report) {
    sm_begin_call(context, options);
    cJSON *root = sm_json_object(context, NULL, NULL);
    sm_array *prepared = root ? sm_prepared_data(context, data, options, root) : NULL;
    if (report)
        *report = sm_hand_out_json(context, root);
    else
        cJSON_Delete(root);
    context->warnings[0] = '\0';
    return sm_array_finish(context, prepared);
}

sysmat_array *sysmat_correct(sysmat_context *context, const sysmat_array *data,
                             const sysmat_options *options) {
    sm_begin_call(context, options);
    sm_array *corrected = sm_prepare_array(context, data, options);
    if (!corrected)
        corrected = sm_array_copy(context, data);
    sm_warn_of_unused(context, options, ~0, NULL);
    return corrected;
}

char *sysmat_find_center(sysmat_context *context, const sysmat_array *data,
                         const sysmat_options *options) {
    sm_begin_call(context, options);
    const char *source = sm_option_text(options, "data");
    if (!source == !data) {
        sm_bad_usage(context, "give either an array or --data");
        return NULL;
    }
    sm_pool pool = {0};
    sm_geometry geometry = sm_geometry_for_axis(context, &pool, options);
    sm_preparation_settings settings = sm_preparation_settings_of(options);
    sm_stored_array *stored =
        sm_ok(context) ? sm_open_scan(context, source, data, settings.reading, &geometry) : NULL;
    cJSON *result = stored ? sm_find_axis(context, stored, &settings, &geometry) : NULL;
    sm_close_stored(stored);
    sm_pool_free(&pool);
    sm_warn_of_unused(context, options, ~0, NULL);
    return sm_hand_out_json(context, result);
}
