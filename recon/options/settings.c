#include "recon/options/settings.h"

#define OPTION(name) sm_setting_of(options, name)

sm_provenance sm_provenance_of(const sm_options *options, const char *name) {
    sm_setting setting = OPTION(name);
    if (!setting.is_given)
        return (sm_provenance){.flag = setting.name, .origin = SM_FROM_DEFAULT};
    return (sm_provenance){.flag = setting.name,
                           .origin = SM_FROM_FLAG,
                           .spelling = setting.text,
                           .is_used = setting.is_used};
}

sm_integer_field sm_integer_field_of(const sm_options *options, const char *name) {
    int otherwise = sm_option_find(name)->kind == SM_CHOICE ? -1 : 0;
    return (sm_integer_field){sm_provenance_of(options, name),
                              (int)sm_peek(OPTION(name), otherwise)};
}

sm_number_field sm_number_field_of(const sm_options *options, const char *name) {
    return (sm_number_field){sm_provenance_of(options, name), sm_peek(OPTION(name), NAN)};
}

sm_triple_field sm_triple_field_of(const sm_options *options, const char *name) {
    sm_setting setting = OPTION(name);
    sm_triple_field field = {sm_provenance_of(options, name), {.count = setting.count}};
    for (int i = 0; i < setting.count; i++)
        field.value.values[i] = setting.values[i];
    return field;
}

sm_reading sm_reading_of(const sm_options *options) {
    return (sm_reading){.slices = OPTION("slices"),
                        .axes = OPTION("axes"),
                        .raw_shape = OPTION("raw-shape"),
                        .raw_type = OPTION("raw-type"),
                        .raw_order = OPTION("raw-order"),
                        .raw_offset = OPTION("raw-offset"),
                        .decimal = OPTION("decimal"),
                        .unit = OPTION("unit"),
                        .monitor = OPTION("monitor"),
                        .photopeak = OPTION("photopeak"),
                        .energy_window = OPTION("energy-window"),
                        .states_angles = sm_given(options, "angles") ||
                                         sm_given(options, "range") ||
                                         sm_given(options, "first-angle")};
}

sm_shape_settings sm_shape_settings_of(const sm_options *options) {
    return (sm_shape_settings){
        .image = OPTION("image"), .views = OPTION("views"), .bins = OPTION("bins")};
}

sm_import_settings sm_import_settings_of(const sm_options *options) {
    return (sm_import_settings){.shapes = sm_shape_settings_of(options),
                                .transpose = OPTION("transpose"),
                                .normalize_columns = OPTION("normalize-columns"),
                                .symmetry = OPTION("symmetry"),
                                .memory = OPTION("memory"),
                                .index_base = OPTION("index-base"),
                                .matrix_shape = OPTION("matrix-shape"),
                                .join = OPTION("join")};
}

sm_storage_settings sm_storage_settings_of(const sm_options *options) {
    return (sm_storage_settings){.layout = OPTION("layout"), .precision = OPTION("precision")};
}

sm_backend_settings sm_backend_settings_of(const sm_options *options) {
    return (sm_backend_settings){.kind = sm_integer_field_of(options, "backend"),
                                 .device = sm_integer_field_of(options, "device"),
                                 .memory = OPTION("memory"),
                                 .on_the_fly = sm_integer_field_of(options, "on-the-fly"),
                                 .isa = OPTION("isa"),
                                 .kernels = sm_integer_field_of(options, "kernels"),
                                 .time_kernels = OPTION("time-kernels"),
                                 .backprojector = sm_integer_field_of(options, "backprojector")};
}

sm_method_settings sm_method_settings_of(const sm_options *options) {
    return (sm_method_settings){.subsets = OPTION("subsets"),
                                .subset_scheme = OPTION("subset-scheme"),
                                .seed = OPTION("seed"),
                                .relax = OPTION("relax"),
                                .relax_decay = OPTION("relax-decay"),
                                .min = OPTION("min"),
                                .max = OPTION("max"),
                                .prior = OPTION("prior"),
                                .beta = OPTION("beta"),
                                .gamma = OPTION("gamma"),
                                .delta = OPTION("delta"),
                                .sharpness = OPTION("sharpness"),
                                .noise = OPTION("noise"),
                                .guide = OPTION("guide"),
                                .prior_matrix = OPTION("prior-matrix"),
                                .tv_steps = OPTION("tv-steps"),
                                .tv_alpha = OPTION("tv-alpha"),
                                .tv_residual = OPTION("tv-residual"),
                                .filter = OPTION("filter"),
                                .filter_cutoff = OPTION("filter-cutoff")};
}

sm_event_settings sm_event_settings_of(const sm_options *options) {
    return (sm_event_settings){.events = OPTION("events"),
                               .frame = OPTION("frame"),
                               .fields = OPTION("event-fields"),
                               .sensitivity = OPTION("sensitivity"),
                               .tof_fwhm = sm_number_field_of(options, "tof-fwhm"),
                               .subset_scheme = OPTION("subset-scheme"),
                               .seed = OPTION("seed"),
                               .reading = sm_reading_of(options)};
}
