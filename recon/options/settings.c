#include "recon/options/settings.h"

#define OPTION(name) sm_setting_of(options, name)

sm_scan_settings sm_scan_settings_of(const sm_options *options) {
    return (sm_scan_settings){
        .geometry = OPTION("geometry"),
        .image = OPTION("image"),
        .pixel = OPTION("pixel"),
        .image_offset = OPTION("image-offset"),
        .views = OPTION("views"),
        .bins = OPTION("bins"),
        .bin_width = OPTION("bin-width"),
        .model = OPTION("model"),
        .rays = OPTION("rays"),
        .fwhm = OPTION("fwhm"),
        .cutoff = OPTION("cutoff"),
        .fwhm_along = OPTION("fwhm-along"),
        .fwhm_radial = OPTION("fwhm-radial"),
        .range = OPTION("range"),
        .first_angle = OPTION("first-angle"),
        .angles = OPTION("angles"),
        .helix = OPTION("helix"),
        .vectors = OPTION("vectors"),
        .center = OPTION("center"),
        .source_origin = OPTION("source-origin"),
        .source_detector = OPTION("source-detector"),
        .detector = OPTION("detector"),
        .rows = OPTION("rows"),
        .row_height = OPTION("row-height"),
        .center_row = OPTION("center-row"),
        .reversed = OPTION("reversed"),
        .turn = {OPTION("detector-roll"), OPTION("detector-tilt"), OPTION("detector-yaw")},
        .rings = OPTION("rings"),
        .detectors = OPTION("detectors"),
        .ring_radius = OPTION("ring-radius"),
        .ring_pitch = OPTION("ring-pitch"),
        .span = OPTION("span"),
        .max_ring_difference = OPTION("max-ring-difference"),
        .segment_order = OPTION("segment-order"),
        .segments = OPTION("segments"),
        .mash = OPTION("mash"),
        .arc_corrected = OPTION("arc-corrected"),
        .tilt = OPTION("tilt"),
        .merge = OPTION("merge"),
        .orbit_radius = OPTION("orbit-radius"),
        .collimator = OPTION("collimator"),
        .crystals = OPTION("crystals"),
        .crystal_size = OPTION("crystal-size"),
        .min_angle = OPTION("min-angle")};
}

sm_reading sm_reading_of(const sm_options *options) {
    return (sm_reading){.slices = OPTION("slices"),
                        .axes = OPTION("axes"),
                        .raw_shape = OPTION("raw-shape"),
                        .raw_type = OPTION("raw-type"),
                        .raw_order = OPTION("raw-order"),
                        .raw_offset = OPTION("raw-offset"),
                        .decimal = OPTION("decimal")};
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
                                .matrix_shape = OPTION("matrix-shape")};
}

sm_storage_settings sm_storage_settings_of(const sm_options *options) {
    return (sm_storage_settings){.layout = OPTION("layout"), .precision = OPTION("precision")};
}

sm_backend_settings sm_backend_settings_of(const sm_options *options) {
    return (sm_backend_settings){.kind = OPTION("backend"),
                                 .device = OPTION("device"),
                                 .memory = OPTION("memory"),
                                 .on_the_fly = OPTION("on-the-fly"),
                                 .isa = OPTION("isa"),
                                 .kernels = OPTION("kernels"),
                                 .time_kernels = OPTION("time-kernels"),
                                 .backprojector = OPTION("backprojector")};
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
                                .tv_steps = OPTION("tv-steps"),
                                .tv_alpha = OPTION("tv-alpha"),
                                .tv_residual = OPTION("tv-residual"),
                                .filter = OPTION("filter")};
}

sm_event_settings sm_event_settings_of(const sm_options *options) {
    return (sm_event_settings){.events = OPTION("events"),
                               .frame = OPTION("frame"),
                               .fields = OPTION("event-fields"),
                               .sensitivity = OPTION("sensitivity"),
                               .tof_fwhm = OPTION("tof-fwhm"),
                               .subset_scheme = OPTION("subset-scheme"),
                               .seed = OPTION("seed"),
                               .reading = sm_reading_of(options)};
}
