#include "io/matrices.h"

#include "io/matrix_file.h"
#include "sysmat/matrix/collector.h"

#include <string.h>

/* One file stays open. Several are opened in turn, for each pass that needs them. */
typedef struct {
    sm_entries base;
    sm_pool pool;
    sm_part_names parts;
    sm_matrix_file *only;
    sm_reading reading;
    sm_matrix_rules rules;
    sm_value_layout data_shape;
    bool has_sought_data;
    const sm_import_settings *settings; /* only for the first pass, which they do not outlast */
} file_entries;

/* ---- The data's shape, which may tell how an array splits ---- */

typedef struct {
    sm_value_sink sink;
    sm_value_layout *layout;
} layout_sink;

static bool take_layout(sm_value_sink *sink, sm_context *context, const sm_value_layout *layout) {
    (void)context;
    *((layout_sink *)sink)->layout = *layout;
    return false;
}

static void take_array_shape(const sm_array *array, sm_value_layout *layout) {
    layout->rank = array->rank;
    memcpy(layout->shape, array->shape, sizeof array->shape);
}

/* Whatever is wrong with the data is said when they are read. */
static void read_data_shape(sm_context *context, file_entries *self) {
    sm_context quiet = {.threads = context->threads};
    sm_reading reading = self->reading;
    reading.slices = (sm_setting){0};
    sm_source *source = sm_source_open(&quiet, self->settings->data_file, &reading);
    const sm_item *item = source ? sm_find_complex_item(source) : NULL;
    if (source && !item)
        item = sm_source_choose(&quiet, source, false);
    if (item && item->rank > 0) {
        self->data_shape.rank = item->rank;
        memcpy(self->data_shape.shape, item->shape, sizeof item->shape);
    } else if (item && source->format->stream) {
        layout_sink shape = {{.begin = take_layout}, &self->data_shape};
        source->format->stream(&quiet, source, item, &shape.sink);
    } else if (item && source->format->read_dense) {
        sm_array *array = sm_array_begin(&quiet, self->settings->data_file);
        if (array && source->format->read_dense(&quiet, source, item, array))
            take_array_shape(array, &self->data_shape);
        sysmat_array_free(array);
    }
    sm_source_close(source);
    if (quiet.status == SYSMAT_ERROR_MEMORY)
        sm_set_error(context, SYSMAT_ERROR_MEMORY, "%s", quiet.message);
}

static bool find_data(sm_context *context, void *user, sm_value_layout *shape) {
    file_entries *self = user;
    if (!self->has_sought_data && self->settings->data_array)
        take_array_shape(self->settings->data_array, &self->data_shape);
    else if (!self->has_sought_data && self->settings->data_file)
        read_data_shape(context, self);
    self->has_sought_data = true;
    *shape = self->data_shape;
    double count = 1;
    for (int axis = 0; axis < shape->rank; axis++)
        count *= (double)SM_MAX(shape->shape[axis], 1);
    return shape->rank > 0 && count < 0x1p53;
}

/* ---- The rules ---- */

static bool joins(const file_entries *self, sm_join way) {
    return self->parts.count > 1 && sm_peek(self->settings->join, SM_JOIN_ROWS) == way;
}

/* Of each file's matrix as it is stored. The flags tell of the whole, after any --transpose. */
static void find_stated_size(const file_entries *self, int64_t *size) {
    const sm_import_settings *settings = self->settings;
    const sm_split_clues *clues = &self->rules.clues;
    if (settings->matrix_shape.count == 2) {
        size[0] = (int64_t)settings->matrix_shape.values[0];
        size[1] = (int64_t)settings->matrix_shape.values[1];
        return;
    }
    const double pixels =
        (double)clues->image[0] * (double)clues->image[1] * (double)clues->image[2];
    size[!clues->transposes] = clues->columns;
    if (clues->columns == 0 && clues->image_rank > 1)
        size[!clues->transposes] = (int64_t)fmin(pixels, 1e18);
    if (!joins(self, SM_JOIN_ROWS))
        size[clues->transposes] = (int64_t)sm_peek(settings->shapes.views, 0) * clues->bins;
}

static void take_rules(file_entries *self) {
    const sm_import_settings *settings = self->settings;
    sm_split_clues *clues = &self->rules.clues;
    *clues = (sm_split_clues){.image = {1, 1, 1},
                              .bins = (int64_t)sm_peek(settings->shapes.bins, 0),
                              .transposes = sm_is_on(settings->transpose),
                              .user = self};
    if (!joins(self, SM_JOIN_COLUMNS)) {
        clues->columns = settings->support.count;
        clues->image_rank = SM_MIN(settings->shapes.image.count, 3);
    }
    for (int axis = 0; axis < clues->image_rank; axis++)
        clues->image[axis] = (int64_t)settings->shapes.image.values[axis];
    if (!joins(self, SM_JOIN_ROWS))
        clues->find_data = find_data;
    self->rules.index_base = (int)sm_peek(settings->index_base, -1);
    find_stated_size(self, self->rules.size);
}

static void mark_used(const file_entries *self, const sm_matrix_file *file) {
    if (sm_takes_stated_size(file))
        sm_use(self->settings->matrix_shape);
    if (sm_holds_triplets(file))
        sm_use(self->settings->index_base);
}

/* Later passes may come after the options are gone. */
static void keep_reading(sm_context *context, file_entries *self) {
    sm_reading *reading = &self->reading;
    sm_setting *all[] = {&reading->slices,   &reading->axes,      &reading->raw_shape,
                         &reading->raw_type, &reading->raw_order, &reading->raw_offset,
                         &reading->decimal,  &reading->unit,      &reading->monitor};
    for (int i = 0; i < SM_COUNT(all); i++) {
        all[i]->is_used = NULL;
        if (all[i]->text)
            all[i]->text = sm_print(context, &self->pool, "%s", all[i]->text);
    }
}

/* ---- Playing ---- */

static void pass_on_warning(void *user, sysmat_note_kind kind, const char *text) {
    if (kind == SYSMAT_WARNING)
        sm_warn(user, "%s", text);
}

/* The first part's notes stand for those of all, and only the first pass gives any. */
static sm_matrix_file *open_part(sm_context *context, const file_entries *self, int64_t index,
                                 bool is_first_pass) {
    sm_context hushed = {.threads = context->threads, .user = context};
    if (is_first_pass)
        hushed.note = pass_on_warning;
    sm_context *opener = is_first_pass && index == 0 ? context : &hushed;
    const char *name = self->parts.names[index];
    sm_matrix_file *file = sm_open_matrix_file(opener, sm_source_open(opener, name, &self->reading),
                                               name, &self->rules);
    if (!sm_ok(&hushed))
        sm_set_error(context, (sysmat_status)hushed.status, "%s", hushed.message);
    return file;
}

static bool play_files(sm_entries *base, sm_context *context, sm_collector *collector) {
    file_entries *self = (file_entries *)base;
    const bool is_first_pass = sm_is_first_pass(collector);
    if (self->only)
        return sm_play_matrix_file(context, self->only, &self->rules, is_first_pass, collector);
    for (int64_t index = 0; index < self->parts.count && sm_ok(context); index++) {
        if (!sm_collect_part(collector, index))
            continue;
        sm_matrix_file *file = open_part(context, self, index, is_first_pass);
        if (file && is_first_pass)
            mark_used(self, file);
        if (file)
            sm_play_matrix_file(context, file, &self->rules, is_first_pass && index == 0,
                                collector);
        sm_close_matrix_file(file);
        sm_blame(context, self->parts.names[index]);
    }
    if (is_first_pass)
        keep_reading(context, self);
    return sm_ok(context);
}

static void close_files(sm_entries *base) {
    file_entries *self = (file_entries *)base;
    sm_close_matrix_file(self->only);
    sm_pool_free(&self->pool);
}

static file_entries *new_entries(sm_context *context, int64_t parts, const sm_reading *reading,
                                 const sm_import_settings *settings) {
    file_entries *self = sm_new_owner(context, file_entries);
    if (!self)
        return NULL;
    self->base = (sm_entries){.play = play_files, .close = close_files};
    self->parts.count = parts;
    self->reading = *reading;
    self->settings = settings;
    take_rules(self);
    return self;
}

static sm_matrix *import(sm_context *context, file_entries *self, const char *name,
                         const sm_import_settings *settings) {
    if (sm_ok(context))
        return sm_import(context, name, &self->base, settings);
    close_files(&self->base);
    return NULL;
}

sm_matrix *sm_import_file(sm_context *context, sm_source *source, const char *text,
                          const sm_import_settings *settings) {
    file_entries *self = source ? new_entries(context, 1, &source->reading, settings) : NULL;
    if (!self) {
        sm_source_close(source);
        return NULL;
    }
    self->only = sm_open_matrix_file(context, source, text, &self->rules);
    if (self->only)
        mark_used(self, self->only);
    return import(context, self, text, settings);
}

sm_matrix *sm_import_parts(sm_context *context, sm_part_names parts, const sm_reading *reading,
                           const sm_import_settings *settings) {
    static const char *const ways[] = {"by rows", "by columns", "as a sum"};
    file_entries *self = new_entries(context, parts.count, reading, settings);
    if (!self)
        return NULL;
    self->parts.names = sm_new(context, &self->pool, parts.count, const char *);
    for (int64_t i = 0; self->parts.names && i < parts.count; i++)
        self->parts.names[i] = sm_print(context, &self->pool, "%s", parts.names[i]);
    if (sm_peek(settings->join, SM_JOIN_ROWS) != SM_JOIN_SUM)
        sm_warn_of_disorder(context, parts);
    sm_note(context, "joining %" PRId64 " parts %s, from %s to %s%s", parts.count,
            ways[(int)sm_number_or(settings->join, SM_JOIN_ROWS)], parts.names[0],
            parts.names[parts.count - 1], settings->join.is_given ? "" : "; see --join");
    return import(context, self, SM_JOINED_NAME, settings);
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
