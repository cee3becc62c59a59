#include "recon/tools/describe.h"

#include "io/emission/interfile.h"
#include "io/emission/interfile_acquisition.h"
#include "io/scans/variables.h"
#include "io/text/recipe.h"
#include "recon/options/settings.h"
#include "recon/source/arrays.h"
#include "recon/source/stored_array.h"
#include "recon/system/matrices.h"
#include "recon/tools/describe_emission.h"

cJSON *sm_describe_matrix(sm_context *context, const sm_matrix *matrix) {
    const sm_shape *shape = &matrix->shape;
    cJSON *root = sm_json_object(context, NULL, NULL);
    int64_t sizes[3];
    sm_json_number(context, root, "rows", (double)sm_data_count(shape));
    sm_json_number(context, root, "columns", (double)sm_columns(shape));
    if (matrix->nonzeros >= 0) {
        sm_json_number(context, root, "nonzeros", (double)matrix->nonzeros);
        sm_json_number(context, root, "stored_nonzeros", (double)sm_stored_entries(matrix));
    }
    sm_json_number(context, root, "stored_rows", matrix->fold.rows);
    sm_json_counts(context, root, "image_shape", sizes, sm_image_axes(shape, sizes));
    sm_json_counts(context, root, "data_shape", sizes, sm_data_axes(shape, sizes));
    sm_json_number(context, root, "symmetries", matrix->fold.lanes);
    sm_json_flag(context, root, "axial_shifts", matrix->fold.shift_planes > 0);
    sm_json_number(context, root, "blocks", (double)matrix->block_count);
    sm_json_flag(context, root, "normalize_columns", matrix->normalizes_columns);
    if (matrix->support)
        sm_json_number(context, root, "support_pixels", (double)sm_count_inside(matrix));
    if (matrix->row_scales)
        sm_json_flag(context, root, "row_scales", true);
    if (matrix->is_complex)
        sm_json_flag(context, root, "complex", true);
    if (matrix->scan)
        sm_describe_recipe(context, root, matrix->recipe);
    return root;
}

static void describe_values(sm_context *context, cJSON *root, const sm_array *array) {
    double low = INFINITY, high = -INFINITY, sum = 0, others = 0;
    for (int64_t i = 0, count = sm_array_count(array); i < count; i++) {
        double value = array->values[i];
        others += !isfinite(value);
        if (isfinite(value)) {
            low = SM_MIN(low, value);
            high = SM_MAX(high, value);
            sum += value;
        }
    }
    sm_json_counts(context, root, "shape", array->shape, array->rank);
    sm_json_number(context, root, "min", low);
    sm_json_number(context, root, "max", high);
    sm_json_number(context, root, "sum", sum);
    sm_json_number(context, root, "not_finite", others);
    cJSON *pixel = array->geometry.pixel[0] > 0 ? sm_json_array(context, root, "pixel") : NULL;
    for (int axis = 0; pixel && axis < SM_MIN(array->rank, 3); axis++)
        sm_json_number(context, pixel, NULL, array->geometry.pixel[axis]);
    sm_describe_meaning(context, root, array);
}

static void describe_items(sm_context *context, cJSON *root, const sm_source *source) {
    static const char *const kinds[] = {"dense", "sparse", "unusable"};
    const sm_item *items = source->items.bytes;
    cJSON *list = sm_json_array(context, root, "contents");
    for (const sm_item *item = items; item < items + source->item_count; item++) {
        cJSON *entry = sm_json_object(context, list, NULL);
        sm_json_text(context, entry, "name", item->name);
        sm_json_text(context, entry, "kind", kinds[item->kind]);
        sm_json_counts(context, entry, "shape", item->shape, item->rank);
        if (item->remark)
            sm_json_text(context, entry, "remark", item->remark);
    }
}

/* A header whose values are absent still describes a scanner. */
static bool describe_template(sm_context *context, cJSON *root, const sm_source *source) {
    sm_interfile header;
    sm_interfile_layout layout;
    bool is_projections =
        sm_read_interfile(context, &header, source->path) && sm_interfile_has_projections(&header);
    if (is_projections && sm_interfile_read_layout(context, &header, &layout)) {
        sm_json_counts(context, root, "shape",
                       (int64_t[]){layout.sinograms, layout.views, layout.bins}, 3);
        sm_json_number(context, root, "segments", layout.segment_count);
        sm_json_flag(context, root, "arc_corrected", layout.is_arc_corrected);
        const sm_array stated = {.acquisition = sm_interfile_acquisition(&header),
                                 .meaning.corrected = sm_interfile_corrections(&header)};
        sm_describe_meaning(context, root, &stated);
    }
    sm_pool_free(&header.pool);
    return is_projections;
}

/* Returns whether it is a scan with a file of its own, whose frames need not be read. */
static bool describe_scan(sm_context *context, cJSON *root, const sm_source *source) {
    sm_source own = *source;
    sm_context quiet = {0};
    sm_scan_facts facts;
    own.pool = (sm_pool){0};
    if (!sm_describe_scan(&quiet, &own, &facts) && quiet.status == SYSMAT_ERROR_MEMORY)
        sm_set_error(context, SYSMAT_ERROR_MEMORY, "%s", quiet.message);
    else if (!sm_ok(&quiet))
        sm_warn(context, "%s: as a scan: %s", source->label, quiet.message);
    cJSON *scan = facts.kind && sm_ok(&quiet) ? sm_json_object(context, root, "scan") : NULL;
    const char *const texts[][2] = {{"kind", facts.kind},       {"geometry", facts.geometry},
                                    {"axes", facts.axes},       {"white", facts.white_file},
                                    {"dark", facts.dark_file},  {"reversed", facts.reversed},
                                    {"not_used", facts.ignored}};
    for (int i = 0; scan && i < SM_COUNT(texts); i++)
        if (texts[i][1])
            sm_json_text(context, scan, texts[i][0], texts[i][1]);
    bool has_angles = facts.angles && facts.angle_count > 0;
    const struct {
        const char *name;
        double value;
        bool may_be_zero;
    } numbers[] = {{"views", (double)(facts.shape[0] ? facts.shape[0] : facts.angle_count)},
                   {"rows", (double)facts.shape[1]},
                   {"bins", (double)facts.shape[2]},
                   {"flats", (double)facts.flats, true},
                   {"darks", (double)facts.darks, true},
                   {"white", facts.white},
                   {"first_angle", has_angles ? facts.angles[0] : NAN, true},
                   {"last_angle", has_angles ? facts.angles[facts.angle_count - 1] : NAN, true},
                   {"bin_width", facts.bin_width},
                   {"row_height", facts.row_height},
                   {"source_origin", facts.source_origin},
                   {"source_detector", facts.source_detector},
                   {"center", facts.center},
                   {"center_hint", facts.center_hint},
                   {"center_row", facts.center_row},
                   {"detector_roll", facts.detector_pose[0]},
                   {"detector_tilt", facts.detector_pose[1]},
                   {"detector_yaw", facts.detector_pose[2]}};
    for (int i = 0; scan && i < SM_COUNT(numbers); i++)
        if (!isnan(numbers[i].value) && (numbers[i].value != 0 || numbers[i].may_be_zero))
            sm_json_number(context, scan, numbers[i].name, numbers[i].value);
    sm_pool_free(&own.pool);
    return scan && facts.are_counts;
}

static bool is_quantitative(const sm_array *array) {
    return array->meaning.unit != SM_UNSTATED_UNIT || array->meaning.frame_count > 0;
}

/* Of a file with several arrays: the one that a command would read, if it has a unit or times. */
static void describe_dynamic_image(sm_context *context, cJSON *root, const char *text,
                                   const sm_options *options) {
    enum { MOST_TO_READ = 1 << 28 };
    sm_context quiet = {.threads = context->threads};
    sm_stored_array *stored = sm_open_stored_file(&quiet, text, sm_reading_of(options));
    if (stored && stored->source->format->reads_parts && sm_probe_stored(&quiet, stored)) {
        /* The times of frames come only with all of them. */
        const sm_array *outline = &stored->outline;
        const bool may_have_times = outline->rank == 4 && sm_array_count(outline) <= MOST_TO_READ;
        const bool is_wanted = may_have_times || is_quantitative(outline);
        const sm_array *array = is_wanted ? sm_load_stored(&quiet, stored) : NULL;
        if (array && is_quantitative(array))
            describe_values(context, root, array);
    }
    if (quiet.status == SYSMAT_ERROR_MEMORY)
        sm_set_error(context, quiet.status, "%s", quiet.message);
    sm_close_stored(stored);
}

static cJSON *describe_source(sm_context *context, const sm_source *source, const char *text,
                              const sm_options *options) {
    const sm_format *format = source->format;
    const sm_item *only = source->items.bytes;
    if (source->name)
        only = sm_source_choose(context, source, true);
    else if (source->item_count != 1 || only->kind == SM_UNUSABLE)
        only = NULL;
    bool is_matrix =
        format == &sm_smx_format || format == &sm_recipe_format ||
        (only && only->kind == SM_SPARSE && (source->name || (only->shape[0] && only->shape[1])));
    sm_matrix *matrix =
        is_matrix ? sm_open_matrix(context, text, options, sm_matrix_use_of(options)) : NULL;
    cJSON *root =
        matrix ? sm_describe_matrix(context, matrix) : sm_json_object(context, NULL, NULL);
    sm_json_text(context, root, "format", format->name);
    sm_json_number(context, root, "file_bytes", (double)source->size);
    if (matrix && format == &sm_smx_format && matrix->block_count > 0) {
        sm_json_text(context, root, "layout", sm_layout_name(matrix->layout));
        sm_json_number(context, root, "precision", matrix->precision);
        sm_json_number(context, root, "times_smaller_than_csr",
                       8 * (double)matrix->nonzeros / (double)source->size);
    }
    sysmat_matrix_free(matrix);
    bool is_scanners_own = !is_matrix && describe_scan(context, root, source);
    if (format->list && !source->name &&
        (source->item_count != 1 || ((sm_item *)source->items.bytes)->name[0]))
        describe_items(context, root, source);
    bool has_values =
        only && !is_matrix && !is_scanners_own && format->read_dense &&
        (!format->list || only->rank == 0 || (only->shape[0] && only->shape[only->rank - 1]));
    if (has_values && format == &sm_interfile_format && describe_template(context, root, source))
        has_values = false;
    sm_array *array = has_values ? sm_load_array(context, text, options) : NULL;
    if (array)
        describe_values(context, root, array);
    sysmat_array_free(array);
    if (!only && !is_matrix && !is_scanners_own)
        describe_dynamic_image(context, root, text, options);
    if (!source->name)
        sm_describe_event_table(context, root, text, source->head_text, options);
    return root;
}

cJSON *sm_describe_file(sm_context *context, const char *text, const sm_options *options) {
    sm_reading reading = sm_reading_of(options);
    cJSON *root = sm_describe_list_mode(context, text, options);
    sm_source *source = root || !sm_ok(context) ? NULL : sm_source_open(context, text, &reading);
    if (source)
        root = describe_source(context, source, text, options);
    sm_source_close(source);
    sm_blame(context, text);
    if (sm_ok(context))
        return root;
    cJSON_Delete(root);
    return NULL;
}

bool sm_holds_matrix(const char *text, const sm_options *options) {
    sm_context quiet = {0};
    sm_reading reading = sm_reading_of(options);
    sm_source *source = sm_source_open(&quiet, text, &reading);
    bool is_own =
        source && (source->format == &sm_smx_format || source->format == &sm_recipe_format);
    const sm_item *item = source && !is_own ? sm_source_choose(&quiet, source, true) : NULL;
    bool holds = is_own || (item && item->kind == SM_SPARSE);
    sm_source_close(source);
    return holds;
}
