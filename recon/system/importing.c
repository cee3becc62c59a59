#include "recon/system/importing.h"

#include "io/arrays.h"
#include "recon/options/settings.h"

sm_import_settings sm_read_import_settings(sm_context *context, sm_pool *pool,
                                           const sm_options *options) {
    sm_import_settings settings = sm_import_settings_of(options);
    sm_setting support = sm_setting_of(options, "support");
    if (!support.is_given)
        return settings;
    sm_use(support);
    sm_reading reading = sm_reading_of(options);
    reading.slices = reading.axes = (sm_setting){0};
    sm_array *from_file = support.array ? NULL : sm_read_array(context, support.text, &reading);
    const sm_array *mask = support.array ? support.array : from_file;
    if (mask)
        settings.support = sm_support_of(context, pool, mask);
    sysmat_array_free(from_file);
    return settings;
}

sm_matrix *sm_import_lent(sm_context *context, sm_entries *entries, const sm_options *options) {
    sm_pool scratch = {0};
    sm_import_settings settings = sm_read_import_settings(context, &scratch, options);
    sm_matrix *matrix = sm_import(context, "the matrix", entries, &settings);
    sm_pool_free(&scratch);
    return matrix;
}
