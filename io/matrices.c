/* Reads and writes matrices in any format. */
#include "io/file/format.h"
#include "io/io.h"
#include "io/smx/smx.h"

#include <string.h>

typedef struct {
    sm_entries base;
    sm_source *source;
    const sm_item *item;
    sm_array *dense;
    int index_base;  /* -1 unless `dense` holds triplets */
    int64_t size[2]; /* of the matrix in `dense` */
} file_entries;

static bool play_file(sm_entries *base, sm_context *context, sm_collector *collector) {
    file_entries *self = (file_entries *)base;
    if (!self->dense)
        return self->source->format->read_sparse(context, self->source, self->item, collector);
    int64_t count = sm_array_count(self->dense), columns = self->size[1];
    bool is_fine = sm_collect_size(collector, self->size[0], columns);
    for (int64_t i = 0; is_fine && self->index_base < 0 && i < count; i++)
        is_fine = sm_collect(collector, i / columns, i % columns, sm_array_at(self->dense, i));
    for (int64_t i = 0; is_fine && self->index_base >= 0 && i < count; i += 3)
        is_fine = sm_collect(collector, (int64_t)sm_array_at(self->dense, i) - self->index_base,
                             (int64_t)sm_array_at(self->dense, i + 1) - self->index_base,
                             sm_array_at(self->dense, i + 2));
    return is_fine;
}

static void close_file(sm_entries *base) {
    file_entries *self = (file_entries *)base;
    sysmat_array_free(self->dense);
    sm_source_close(self->source);
}

/* Whether a table's first two columns are indices. Also finds the range of each. */
static bool holds_triplets(const sm_array *table, double *least, double *most) {
    int64_t count = table->rank == 2 && table->shape[1] == 3 ? table->shape[0] : 0;
    for (int64_t i = 0; i < 2 * count; i++) {
        double index = sm_array_at(table, i / 2 * 3 + i % 2);
        if (!(index >= 0 && index < 1e18) || index != floor(index))
            return false;
        *least = fmin(*least, index);
        most[i % 2] = fmax(most[i % 2], index);
    }
    return count > 0;
}

/* The rows and columns of the stored matrix that the options imply; 0 where they do not. */
static void stated_size(const sm_options *options, double *size) {
    double image[4] = {0, 1, 1};
    if (sm_option_sizes(options, "matrix-shape", image) == 2) {
        memcpy(size, image, 2 * sizeof *size);
        return;
    }
    int transposed = sm_option_on(options, "transpose");
    if (sm_option_sizes(options, "image", image) > 1)
        size[!transposed] = image[0] * image[1] * image[2];
    size[transposed] =
        (double)sm_option_integer(options, "views") * sm_option_integer(options, "bins");
}

static bool read_table(sm_context *context, file_entries *self, const char *text) {
    sm_source *source = self->source;
    const sm_options *options = source->options;
    bool may_be_triplets = source->format == &sm_table_format || sm_given(options, "index-base");
    if (!source->format->read_dense)
        return sm_bad_input(context, "sysmat reads no matrix from a %s file", source->format->name);
    source->is_precise = may_be_triplets;
    sm_array *dense = self->dense = sm_array_begin(context, text);
    if (!dense || !source->format->read_dense(context, source, self->item, dense))
        return false;
    if (dense->rank != 2)
        return sm_bad_input(context, "an array of shape %s is not a matrix",
                            sm_array_label(dense).text);
    memcpy(self->size, dense->shape, sizeof self->size);
    double least = INFINITY, most[2] = {0}, size[2] = {0};
    if (!may_be_triplets || !holds_triplets(dense, &least, most))
        return !sm_given(options, "index-base") ||
               sm_bad_input(context,
                            "--index-base is for triplets: rows of two indices and a weight");
    stated_size(options, size);
    self->index_base = sm_option_choice(options, "index-base");
    if (self->index_base < 0 && least > 0 && most[0] != size[0] && most[1] != size[1])
        return sm_bad_input(context,
                            "no triplet has index 0, so they may count from 0 or from 1; say "
                            "--index-base 1 (MATLAB, Octave) or --index-base 0");
    self->index_base = self->index_base >= 0 ? self->index_base : least > 0;
    for (int axis = 0; axis < 2; axis++)
        self->size[axis] =
            (int64_t)(size[axis] > 0 ? size[axis] : most[axis] + 1 - self->index_base);
    sm_note(context, "%s: triplets that count from %d, for a %s matrix%s", text, self->index_base,
            sm_shape_label(2, self->size).text,
            size[0] > 0 && size[1] > 0
                ? ""
                : "; use --matrix-shape if its last rows or columns are empty");
    return true;
}

/* Takes over `source`. */
static sm_matrix *import_file(sm_context *context, sm_source *source, const char *text) {
    const sm_item *item = sm_source_choose(context, source, true);
    file_entries *self = sm_new(context, &source->pool, 1, file_entries);
    if (!self) {
        sm_source_close(source);
        return NULL;
    }
    *self = (file_entries){
        {play_file, close_file, source->format->is_column_major}, source, item, .index_base = -1};
    sm_options *options = sm_options_copy(context, source->options);
    if (options && item->kind == SM_DENSE)
        read_table(context, self, text);
    sm_matrix *matrix = sm_import(context, text, &self->base, options);
    sysmat_options_free(options);
    return matrix;
}

/* Puts the numbers of the file that a list option names in its place. */
static bool inline_list(sm_context *context, sm_options *options, const char *name, bool is_table) {
    sm_pool scratch = {0};
    int64_t count = 0;
    const char *text = sm_option_text(options, name);
    bool is_file = text && !sm_parse_list(context, &scratch, text, &count);
    sm_pool_free(&scratch);
    sm_source *source = NULL;
    if (is_file && !is_table) {
        /* A Data Exchange file's own choice would be its projections. */
        source = sm_source_open(context, text, options);
        if (source && source->preferred && !source->name)
            text = sm_print(context, &source->pool, "%s:exchange/theta", text);
        else
            sm_blame(context, text);
    }
    sm_array *list = is_file ? sm_read_precise(context, text, options) : NULL;
    count = list ? sm_array_count(list) : 0;
    int64_t width = list && list->rank > 0 ? list->shape[list->rank - 1] : 1;
    if (list && !is_table && width != count && list->shape[0] != count)
        sm_bad_input(context,
                     "%s: --%s takes one row or column, not a %s table; if its commas are "
                     "decimal marks, say --decimal comma",
                     text, name, sm_array_label(list).text);
    if (list && strcmp(name, "vectors") == 0 && width != count && width != 6 && width != 12)
        sm_bad_input(context,
                     "%s: --vectors takes a row of 6 or 12 numbers for each view, not a %s "
                     "table",
                     text, sm_array_label(list).text);
    for (int64_t i = 0; i < count; i++)
        if (!isfinite(list->precise[i]))
            sm_bad_input(context, "%s: value %" PRId64 " is not a finite number", text, i + 1);
    if (list)
        sm_option_set_list(context, options, name, list->precise, count);
    sysmat_array_free(list);
    sm_source_close(source);
    return sm_ok(context);
}

sm_matrix *sm_generate_from_files(sm_context *context, const sm_options *given) {
    sm_options *options = sm_options_copy(context, given);
    if (options && sm_given(options, "template") &&
        sm_read_template(context, options, sm_option_text(options, "template")))
        sm_option_set(context, options, "template", NULL);
    bool is_ready = sm_ok(context) && inline_list(context, options, "angles", false) &&
                    inline_list(context, options, "vectors", true) &&
                    inline_list(context, options, "segments", true);
    sm_matrix *matrix = is_ready ? sm_generate(context, options) : NULL;
    sysmat_options_free(options);
    return matrix;
}

sm_matrix *sm_read_matrix(sm_context *context, const char *text, const sm_options *options) {
    if (!sm_ok(context))
        return NULL;
    sm_source *source = sm_source_open(context, text, options);
    sm_matrix *matrix = NULL;
    if (source && source->format == &sm_smx_format) {
        matrix = sm_open_smx(context, source->path);
        if (matrix && sm_option_on(options, "transpose"))
            sm_bad_usage(context, "--transpose is for matrices from other programs");
        if (matrix && sm_state_shapes(context, matrix, options))
            matrix->normalizes_columns |= sm_option_on(options, "normalize-columns");
    } else if (source && source->format == &sm_recipe_format) {
        if (sm_read_recipe(context, source->options, source->path))
            matrix = sm_generate_from_files(context, source->options);
        if (matrix)
            matrix->name = sm_print(context, &matrix->pool, "%s", text);
    } else if (source) {
        matrix = import_file(context, source, text);
        source = NULL;
    }
    sm_source_close(source);
    sm_blame(context, text);
    return sm_matrix_finish(context, matrix);
}

bool sm_write_matrix(sm_context *context, const sm_matrix *matrix, const char *path,
                     const sm_options *options) {
    const sm_format *format = sm_ok(context) ? sm_format_to_write(context, path, true) : NULL;
    if (format && matrix->block_count == 0)
        sm_bad_usage(context, "a matrix that was made with --on-the-fly cannot be saved");
    if (!format || !sm_team_agree(context))
        return false;
    if (format == &sm_smx_format)
        return sm_write_smx(context, matrix, path, options);
    sm_pool scratch = {0};
    sm_csr csr = {0};
    sm_output output = {0};
    if (sm_rank(context) == 0 && sm_unfold(context, &scratch, matrix, &csr)) {
        if (sm_output_open(context, &output, path))
            format->write_sparse(context, &output, &csr);
        sm_output_close(context, &output);
        sm_blame(context, path);
    }
    sm_pool_free(&scratch);
    return sm_team_agree(context);
}
