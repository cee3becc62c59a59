#include "io/matrices.h"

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

/* The rows and columns of the stored matrix that the settings imply; 0 where they do not. */
static void stated_size(const sm_import_settings *settings, double *size) {
    double image[4] = {0, 1, 1};
    if (sm_sizes(settings->matrix_shape, image) == 2) {
        memcpy(size, image, 2 * sizeof *size);
        return;
    }
    int transposed = sm_is_on(settings->transpose);
    if (sm_sizes(settings->shapes.image, image) > 1)
        size[!transposed] = image[0] * image[1] * image[2];
    size[transposed] =
        (double)sm_integer(settings->shapes.views) * sm_integer(settings->shapes.bins);
}

static bool read_table(sm_context *context, file_entries *self, const char *text,
                       const sm_import_settings *settings) {
    sm_source *source = self->source;
    bool may_be_triplets = source->format->may_hold_triplets || settings->index_base.is_given;
    if (!source->format->read_dense)
        return sm_bad_input(context, "sysmat reads no matrix from a %s file", source->format->name);
    static const sm_wanted_column triplets[] = {
        {"row|rows|i|r|rowindex"},
        {"col|cols|column|columns|j|c|colindex|columnindex"},
        {"value|values|val|v|weight|weights|w|data"},
        {NULL}};
    source->reading.columns = triplets;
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
        return !settings->index_base.is_given ||
               sm_bad_input(context,
                            "--index-base is for triplets: rows of two indices and a weight");
    stated_size(settings, size);
    self->index_base = sm_choice(settings->index_base);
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

sm_matrix *sm_import_file(sm_context *context, sm_source *source, const char *text,
                          const sm_import_settings *settings) {
    if (!source)
        return NULL;
    const sm_item *item = sm_source_choose(context, source, true);
    file_entries *self = sm_new(context, &source->pool, 1, file_entries);
    if (!self) {
        sm_source_close(source);
        return NULL;
    }
    *self = (file_entries){
        {play_file, close_file, source->format->is_column_major}, source, item, .index_base = -1};
    if (item->kind == SM_DENSE)
        read_table(context, self, text, settings);
    return sm_import(context, text, &self->base, settings);
}

bool sm_write_matrix(sm_context *context, const sm_matrix *matrix, const char *path,
                     const sm_storage_settings *storage) {
    const sm_format *format = sm_ok(context) ? sm_format_to_write(context, path, true) : NULL;
    if (format && matrix->block_count == 0 && !sm_scan_stores_nothing(matrix->scan))
        sm_bad_usage(context, "a matrix that was made with --on-the-fly cannot be saved");
    if (!format || !sm_ranks_agree(context))
        return false;
    if (format == &sm_smx_format)
        return sm_write_smx(context, matrix, path, storage);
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
    return sm_ranks_agree(context);
}
