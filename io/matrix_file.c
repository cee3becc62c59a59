#include "io/matrix_file.h"

#include "io/smx/smx.h"

#include <string.h>

struct sm_matrix_file {
    sm_source *source; /* whose pool holds this */
    const char *name;
    sm_item item;
    sm_matrix *stored; /* of an .smx file; else NULL */
    sm_array *table;   /* of a format that is read whole; else NULL */
    int index_base;    /* -1 unless `table` holds triplets */
    bool takes_size;
};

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

static bool find_triplets(sm_context *context, sm_matrix_file *self, const sm_matrix_rules *rules) {
    const int64_t *size = rules->size;
    double least = INFINITY, most[2] = {0};
    if (!holds_triplets(self->table, &least, most))
        return rules->index_base < 0 ||
               sm_bad_input(context,
                            "--index-base is for triplets: rows of two indices and a weight");
    if (rules->index_base < 0 && least > 0 && most[0] != (double)size[0] &&
        most[1] != (double)size[1])
        return sm_bad_input(context,
                            "no triplet has index 0, so they may count from 0 or from 1; say "
                            "--index-base 1 (MATLAB, Octave) or --index-base 0");
    self->index_base = rules->index_base >= 0 ? rules->index_base : least > 0;
    self->takes_size = true;
    for (int axis = 0; axis < 2; axis++)
        self->item.shape[axis] =
            size[axis] > 0 ? size[axis] : (int64_t)most[axis] + 1 - self->index_base;
    sm_note(context, "%s: triplets that count from %d, for a %s matrix%s", self->name,
            self->index_base, sm_shape_label(2, self->item.shape).text,
            size[0] > 0 && size[1] > 0
                ? ""
                : "; use --matrix-shape if its last rows or columns are empty");
    return true;
}

static bool open_dense(sm_context *context, sm_matrix_file *self, const sm_item *item,
                       const sm_matrix_rules *rules) {
    static const sm_wanted_column triplets[] = {
        {"row|rows|i|r|rowindex"},
        {"col|cols|column|columns|j|c|colindex|columnindex"},
        {"value|values|val|v|weight|weights|w|data"},
        {NULL}};
    sm_source *source = self->source;
    const bool may_be_triplets = source->format->may_hold_triplets || rules->index_base >= 0;
    if (source->format->stream && (!may_be_triplets || item->only_streams))
        return true;
    if (!source->format->read_dense)
        return sm_bad_input(context, "sysmat reads no matrix from a %s file", source->format->name);
    source->reading.columns = triplets;
    source->is_precise = may_be_triplets;
    self->table = sm_array_begin(context, self->name);
    if (!self->table || !source->format->read_dense(context, source, item, self->table))
        return false;
    return !may_be_triplets || find_triplets(context, self, rules);
}

static bool open_stored(sm_context *context, sm_matrix_file *self) {
    const sm_matrix *matrix = self->stored = sm_open_smx(context, self->source->path);
    if (!matrix)
        return false;
    bool has_more = matrix->normalizes_columns || matrix->block_count == 0;
    for (int i = 0; i < matrix->recipe.count; i++) {
        const char *key = matrix->recipe.pairs[i][0];
        has_more |= strcmp(key, "psf") == 0 || strcmp(key, "tof-bins") == 0;
    }
    if (has_more)
        return sm_bad_input(context, "its matrix is more than its stored weights; write it out "
                                     "first, with sysmat convert, as an .npz file");
    return true;
}

static void open_item(sm_context *context, sm_matrix_file *self, const sm_matrix_rules *rules) {
    const sm_item *item = sm_source_choose(context, self->source, true);
    if (!item || !sm_ok(context))
        return;
    self->item = *item;
    if (item->kind != SM_SPARSE) {
        open_dense(context, self, item, rules);
    } else if (item->shape[0] == 0 && item->shape[1] == 0) {
        self->takes_size = true;
        memcpy(self->item.shape, rules->size, sizeof rules->size);
    }
}

sm_matrix_file *sm_open_matrix_file(sm_context *context, sm_source *source, const char *text,
                                    const sm_matrix_rules *rules) {
    sm_matrix_file *self = source ? sm_new(context, &source->pool, 1, sm_matrix_file) : NULL;
    if (!self) {
        sm_source_close(source);
        return NULL;
    }
    self->source = source;
    self->name = sm_print(context, &source->pool, "%s", text);
    self->index_base = -1;
    if (source->format == &sm_smx_format)
        open_stored(context, self);
    else
        open_item(context, self, rules);
    if (sm_ok(context))
        return self;
    sm_close_matrix_file(self);
    return NULL;
}

static bool play_triplets(const sm_matrix_file *self, sm_collector *collector) {
    const sm_array *table = self->table;
    bool is_fine = sm_collect_size(collector, self->item.shape[0], self->item.shape[1]);
    for (int64_t i = 0, count = sm_array_count(table); is_fine && i < count; i += 3)
        is_fine = sm_collect(collector, (int64_t)sm_array_at(table, i) - self->index_base,
                             (int64_t)sm_array_at(table, i + 1) - self->index_base,
                             sm_array_at(table, i + 2));
    return is_fine;
}

static bool stream_table(sm_context *context, const sm_array *table, sm_value_sink *sink) {
    sm_value_layout layout = {0};
    const void *values = table->precise ? (const void *)table->precise : table->values;
    const sm_number_type type = {'f', table->precise ? sizeof(double) : sizeof(float), false};
    return sm_begin_values(context, sink, &layout, table->rank, table->shape) &&
           sm_stream_memory(context, sink, &layout, type, values, NULL);
}

bool sm_play_matrix_file(sm_context *context, sm_matrix_file *self, const sm_matrix_rules *rules,
                         bool gives_notes, sm_collector *collector) {
    sm_source *source = self->source;
    const bool is_column_major = source->format->is_column_major;
    if (self->stored)
        return sm_play_matrix(context, self->stored, collector);
    if (self->item.kind != SM_SPARSE && self->index_base < 0) {
        sm_dense_matrix dense = {.name = self->name,
                                 .clues = &rules->clues,
                                 .collector = collector,
                                 .is_column_major = is_column_major,
                                 .tells_split = gives_notes};
        sm_value_sink *sink = sm_dense_matrix_sink(&dense);
        if (self->table)
            stream_table(context, self->table, sink);
        else
            source->format->stream(context, source, &self->item, sink);
        return sm_ok(context);
    }
    if (self->table)
        play_triplets(self, collector);
    else
        source->format->read_sparse(context, source, &self->item, collector);
    sm_collect_shapes(collector, (sm_shown_shapes){.is_column_major = is_column_major});
    return sm_ok(context);
}

void sm_close_matrix_file(sm_matrix_file *self) {
    if (!self)
        return;
    sysmat_array_free(self->table);
    sysmat_matrix_free(self->stored);
    sm_source_close(self->source);
}

bool sm_takes_stated_size(const sm_matrix_file *self) {
    return self->takes_size;
}

bool sm_holds_triplets(const sm_matrix_file *self) {
    return self->index_base >= 0;
}
