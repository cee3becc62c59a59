#include "io/arrays.h"

#include "io/array_file.h"
#include "io/emission/interfile.h"
#include "io/matrices.h"
#include "io/series.h"

/* A sparse variable as a dense array, by way of the importer. */
static bool densify(sm_context *context, const char *text, const sm_source *source,
                    sm_array *array) {
    sm_matrix *matrix = sm_import_file(context, sm_source_open(context, text, &source->reading),
                                       text, &(sm_import_settings){0});
    sm_pool scratch = {0};
    sm_csr csr = {0};
    if (matrix &&
        sm_array_allocate(context, array, 2,
                          (int64_t[]){sm_rows(&matrix->shape), sm_columns(&matrix->shape)},
                          source->is_precise) &&
        sm_unfold(context, &scratch, matrix, &csr))
        for (int64_t row = 0; row < csr.rows; row++)
            for (int64_t i = csr.starts[row]; i < csr.starts[row + 1]; i++)
                sm_array_store(array, row * csr.columns + csr.indices[i],
                               (sm_number_type){'f', sizeof(float), false}, &csr.weights[i], 1);
    sm_pool_free(&scratch);
    sysmat_matrix_free(matrix);
    return sm_ok(context);
}

sm_array *sm_read_item(sm_context *context, const char *text, sm_source *source,
                       const sm_item *item) {
    sm_array *array = item ? sm_array_begin(context, text) : NULL;
    if (array) {
        array->is_column_major = source->format->is_column_major;
        if (item->kind == SM_SPARSE)
            densify(context, text, source, array);
        else if (source->format->read_dense)
            source->format->read_dense(context, source, item, array);
        else
            sm_bad_input(context, "sysmat reads no array from a %s file", source->format->name);
    }
    if (array && sm_ok(context)) {
        int64_t sizes[3];
        sm_image_sizes(array, sizes);
        if (array->whole_length > 0)
            sizes[2] = array->whole_length;
        sm_centre_offset(&array->geometry, sizes);
        array->geometry.is_from_file = true;
    }
    sm_blame(context, text);
    return sm_array_finish(context, array);
}

/* Frames are read as they are stored, so whoever takes them on must know how they lie. */
static void name_flips(sm_context *context, const char *text, sm_source *source) {
    sm_context quiet = {0};
    sm_scan_facts facts = sm_silent_facts();
    if (source->descriptor < 0 || !source->format->describe || source->reading.frames)
        return;
    source->format->describe(&quiet, source, &facts);
    if (quiet.status == SYSMAT_ERROR_MEMORY)
        sm_set_error(context, SYSMAT_ERROR_MEMORY, "%s", quiet.message);
    if (sm_ok(&quiet) && facts.reversed)
        sm_note(context, "%s: its frames are read as they are stored, and need --reversed %s%s%s",
                text, facts.reversed, facts.axes ? " --axes " : "", facts.axes ? facts.axes : "");
}

static sm_array *read_any(sm_context *context, const char *text, const sm_reading *reading,
                          bool is_precise) {
    if (!sm_ok(context))
        return NULL;
    sm_source *source = sm_source_open(context, text, reading);
    if (source)
        source->is_precise = is_precise;
    sm_array *array = sm_read_item(context, text, source,
                                   source ? sm_source_choose(context, source, false) : NULL);
    if (source && array && array->rank == 3)
        name_flips(context, text, source);
    sm_source_close(source);
    return sm_array_finish(context, array);
}

sm_array *sm_read_window(sm_context *context, const char *text, sm_source *source,
                         const sm_item *item, sm_window window) {
    sm_source part = *source;
    part.window = window;
    return sm_read_item(context, text, &part, item);
}

sm_array *sm_read_array(sm_context *context, const char *source, const sm_reading *reading) {
    return read_any(context, source, reading, false);
}

sm_array *sm_read_precise(sm_context *context, const char *source, const sm_reading *reading) {
    return read_any(context, source, reading, true);
}

bool sm_check_codes_fit(sm_context *context, int bits, const char *path) {
    const sm_format *format = sm_ok(context) ? sm_format_to_write(context, path, false) : NULL;
    if (!format || bits == 0)
        return sm_ok(context);
    if (format->least_code_bytes == 0)
        return sm_bad_usage(context,
                            "%s: --type uint%d cannot be written as %s; write TIFF, HDF5, NIfTI, "
                            "MRC, NPY, PNG or raw",
                            path, bits, format->name);
    if (8 * format->least_code_bytes > bits)
        sm_note(context, "%s: %s has no unsigned bytes, so each number takes %d bits", path,
                format->name, 8 * format->least_code_bytes);
    if (format->drops_window)
        sm_note(context, "%s: a %s file cannot hold its window or voxel size, so keep them", path,
                format->name);
    return true;
}

bool sm_check_shape_fits(sm_context *context, const sm_array *array, const char *path) {
    const sm_format *format = sm_ok(context) ? sm_format_to_write(context, path, false) : NULL;
    if (!format)
        return false;
    sm_array in_one_file = sm_is_series(path) ? sm_slice_outline(array, 0) : *array;
    if (sm_check_pattern(context, path) && format->check_shape)
        format->check_shape(context, path, &in_one_file);
    sm_blame(context, path);
    return sm_ok(context);
}

bool sm_write_array(sm_context *context, const sm_array *array, const char *path) {
    const sm_format *format = sm_ok(context) ? sm_format_to_write(context, path, false) : NULL;
    if (!format || !sm_check_shape_fits(context, array, path))
        return false;
    const sm_image_geometry *geometry = &array->geometry;
    if (!format->keeps_geometry && geometry->is_from_file &&
        (geometry->anchor != SM_UNPLACED || geometry->orientation.position > SM_HFS))
        sm_note(context, "%s: a %s file keeps no voxel size, orientation or place%s", path,
                format->name, geometry->per == SM_PER_CM ? ", nor that a mu-map is per cm" : "");
    const bool loses_meaning = !format->keeps_unit && !sm_ends_with(path, ".png");
    if (loses_meaning && array->meaning.unit != SM_UNSTATED_UNIT)
        sm_note(context, "%s: a %s file does not say that its values are in %s; NIfTI does", path,
                format->name, sm_value_unit_words[array->meaning.unit]);
    if (loses_meaning && !array->is_data && array->meaning.frame_count > 1)
        sm_note(context, "%s does not keep the frames' times; NIfTI does", path);
    if (sm_is_series(path))
        sm_write_series(context, format, array, path);
    else
        sm_write_array_file(context, format, array, path);
    sm_blame(context, path);
    return sm_ok(context);
}

void sm_warn_of_reversed_output(sm_context *context, const sm_matrix *matrix, const char *path) {
    /* A picture is drawn the right way for either order. */
    if (!matrix->has_file_axes || !sm_ok(context) || sm_ends_with(path, ".png"))
        return;
    const sm_format *format = sm_format_to_write(context, path, false);
    if (!format || format->is_column_major == matrix->is_column_major)
        return;
    sm_warn(context,
            "%s holds the image transposed: its [x, y] is the pixel [y, x] of %s, as the values "
            "stay in the "
            "order of the columns; %s has the same axes as the matrix",
            path, matrix->name, matrix->is_column_major ? "a .mat file" : "any format but .mat");
}

bool sm_check_destination(sm_context *context, const char *path, bool is_matrix) {
    const sm_format *format = sm_ok(context) ? sm_format_to_write(context, path, is_matrix) : NULL;
    if (format && !is_matrix && !sm_check_pattern(context, path))
        sm_blame(context, path);
    if (!format || !sm_check_writable(context, path))
        return false;
    return !format->check_name || format->check_name(context, path);
}

bool sm_would_replace(sm_context *context, const char *output, const char *source) {
    sm_pool scratch = {0};
    const char *name = NULL;
    const char *inputs[2] = {sm_split_source(context, &scratch, source, &name)};
    const char *outputs[2] = {output, sm_interfile_companion(context, &scratch, output)};
    inputs[1] = inputs[0] ? sm_interfile_data_path(&scratch, inputs[0]) : NULL;
    bool replaces = inputs[0] && sm_series_would_replace(output, inputs[0]);
    for (int i = 0; i < 4; i++)
        replaces |= inputs[i / 2] && outputs[i % 2] && sm_same_file(inputs[i / 2], outputs[i % 2]);
    sm_pool_free(&scratch);
    return replaces;
}
