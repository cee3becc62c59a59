/* Events as a table with a row for each: x1 y1 z1 x2 y2 z2, or crystal1 crystal2; and then perhaps
 * weight, additive term, time of flight and time. NPY and v7.3 MAT files stream from the disk. */
#include "io/arrays.h"
#include "io/arrays/npy.h"
#include "io/file/hdf5_access.h"
#include "io/list_mode/records.h"
#include "io/matlab/mat.h"
#include "io/text/columns.h"

#include <string.h>

typedef struct {
    int fields, ends; /* columns in all, and those that give the two ends */
    /* The table is in one of these three places. */
    const sm_array *array;
    sm_array *owned;
    sm_npy_header header;
    hid_t object;
    sm_dataset dataset;
} table;

/* Returns rows with their type, and whether they are in Fortran order. */
static const void *fetch(sm_context *context, sm_records *self, int64_t first, int64_t count,
                         sm_number_type *type, bool *is_fortran) {
    table *own = self->own;
    *type =
        self->descriptor >= 0
            ? own->header.type
            : (sm_number_type){
                  'f', own->array && own->array->precise ? sizeof(double) : sizeof(float), false};
    *is_fortran = own->object >= 0 || own->header.is_fortran;
    if (own->array && own->array->precise)
        return own->array->precise + first * own->fields;
    if (own->array)
        return own->array->values + first * own->fields;
    if (own->object >= 0)
        sm_hdf5_read(context, &own->dataset, 1, first, first + count, H5T_NATIVE_FLOAT,
                     self->bytes);
    int64_t size = type->size, pieces = self->descriptor < 0 ? 0 : *is_fortran ? own->fields : 1;
    for (int64_t i = 0; i < pieces; i++)
        sm_read_at(context, self->descriptor,
                   own->header.bytes +
                       size * (*is_fortran ? i * self->count + first : first * own->fields),
                   self->bytes + i * count * size, (size_t)(count * size * own->fields / pieces));
    return self->bytes;
}

static void decode(sm_context *context, sm_records *self, int64_t first, int count,
                   sm_record *out) {
    const table *own = self->own;
    sm_number_type type;
    bool is_fortran = false;
    const void *rows = fetch(context, self, first, count, &type, &is_fortran);
    for (int64_t i = 0; i < count && sm_ok(context); i++) {
        for (int64_t field = 0; field < own->fields; field++) {
            double value =
                sm_number_at(type, rows, is_fortran ? field * count + i : i * own->fields + field);
            int64_t place = field < own->ends ? field : field - own->ends + SM_EVENT_WEIGHT;
            if (field < own->ends && self->facts.has_crystals)
                out[i].crystals[field] = value;
            else if (place == SM_EVENT_FIELDS)
                out[i].time = value;
            else if (place != SM_EVENT_FLIGHT || self->facts.has_flight)
                out[i].event[place] = (float)value;
        }
    }
}

static bool has_column(const char *text, const char *names) {
    return sm_header_has(text, (const char *[]){names, NULL});
}

static bool reads_times(const sm_event_settings *settings, const char *text) {
    return sm_cuts_by_time(settings) || (settings->wants_times && has_column(text, "time"));
}

/* Lists the columns to look for. */
static const sm_wanted_column *choose_columns(sm_context *context, sm_records *self,
                                              const char *text, bool is_timed) {
    static const sm_wanted_column places[] = {{"x1|xa", SM_LENGTH}, {"y1|ya", SM_LENGTH},
                                              {"z1|za", SM_LENGTH}, {"x2|xb", SM_LENGTH},
                                              {"y2|yb", SM_LENGTH}, {"z2|zb", SM_LENGTH}};
    bool by_crystal = has_column(text, "crystal1|crystal2") && !has_column(text, "z2|zb");
    if (by_crystal && !sm_header_has(text, (const char *[]){"crystal1", "crystal2", NULL}))
        sm_bad_input(context, "its header has no column %s",
                     has_column(text, "crystal1") ? "crystal2" : "crystal1");
    sm_wanted_column *list = sm_new(context, &self->pool, 13, sm_wanted_column), *at = list;
    if (!list)
        return NULL;
    for (int i = 0; !by_crystal && i < SM_COUNT(places); i++)
        *at++ = places[i];
    *at++ = (sm_wanted_column){"crystal1", by_crystal ? SM_PLAIN : SM_UNUSED};
    *at++ = (sm_wanted_column){"crystal2", by_crystal ? SM_PLAIN : SM_UNUSED};
    *at++ = (sm_wanted_column){"weight|weights|w|count|counts", SM_PLAIN, true, 1};
    *at++ = (sm_wanted_column){"additive", SM_PLAIN, true, 0};
    *at++ = (sm_wanted_column){"tof", SM_LENGTH, true, INFINITY};
    *at = (sm_wanted_column){"time", is_timed ? SM_TIME : SM_UNUSED, is_timed, 0};
    self->facts.has_crystals = by_crystal;
    return list;
}

/* Finds the table, and returns its rank and shape. */
static int find_table(sm_context *context, sm_records *self, const sm_event_settings *settings,
                      const char *text, int64_t *shape) {
    table *own = self->own;
    sm_reading reading = settings->reading;
    reading.columns = choose_columns(context, self, text, reads_times(settings, text));
    sm_source *source =
        settings->events.array ? NULL : sm_source_open(context, self->name, &reading);
    const sm_item *item = source ? sm_source_choose(context, source, true) : NULL;
    int rank = 0;
    if (item) {
        source->is_precise = reads_times(settings, source->head_text);
        source->reading.columns =
            choose_columns(context, self, source->head_text, source->is_precise);
    }
    if (item && source->format == &sm_npy_format) {
        int64_t size = 0;
        sm_file_cursor cursor = {self->descriptor = sm_open_input(context, source->path, &size), 0};
        sm_npy_header *header = &own->header;
        if (sm_ok(context) && sm_read_npy_header(context, sm_read_on, &cursor, header) &&
            header->remark)
            sm_bad_input(context, "it is %s", header->remark);
        sm_check_claim(context, rank = SM_MIN(header->rank, SM_MOST_AXES), header->shape,
                       header->type.size, size - header->bytes, false);
        memcpy(shape, header->shape, SM_MOST_AXES * sizeof *shape);
    } else if (item && item->kind == SM_DENSE && source->format == &sm_mat73_format) {
        own->object = sm_open_mat73_item(context, source, item);
        self->needs_one_thread = true;
        own->dataset = sm_hdf5_dataset(own->object, ".");
        rank = own->dataset.rank == 2 ? 2 : 0;
        shape[0] = own->dataset.shape[1];
        shape[1] = own->dataset.shape[0];
        sm_check_claim(context, rank, shape, 1, source->size, true);
    } else if ((own->array = source ? own->owned = sm_read_item(context, self->name, source, item)
                                    : settings->events.array)) {
        if (own->owned)
            sm_drop_pandas_header(context, own->owned);
        rank = own->array->rank;
        memcpy(shape, own->array->shape, sizeof own->array->shape);
    }
    /* A table with no names may have the time in a tenth column. */
    const bool has_names = source && has_column(source->head_text, "x1|xa|crystal1");
    self->facts.has_times =
        !has_names || (source->is_precise && has_column(source->head_text, "time"));
    sm_source_close(source);
    return rank;
}

static void close_table(sm_records *self) {
    table *own = self->own;
    sm_hdf5_close(own->dataset.id);
    sm_hdf5_close(own->object);
    sysmat_array_free(own->owned);
}

bool sm_open_event_table(sm_context *context, sm_records *self, const sm_event_settings *settings,
                         const unsigned char *head, const char *text) {
    (void)head;
    table *own = self->own = sm_new(context, &self->pool, 1, table);
    if (!own)
        return true;
    own->object = own->dataset.id = -1;
    self->format = "table of events";
    self->decode = decode;
    self->close = close_table;
    int64_t shape[SM_MOST_AXES] = {0};
    int rank = find_table(context, self, settings, text, shape);
    self->facts.has_crystals |= shape[1] == 2;
    own->ends = self->facts.has_crystals ? 2 : 6;
    self->facts.has_times &= shape[1] == own->ends + 4;
    if (!sm_ok(context) || rank != 2 || shape[0] < 1 || shape[1] < own->ends ||
        shape[1] > own->ends + 3 + self->facts.has_times)
        return !sm_bad_input(context,
                             "an event table has a row of 6 to 9 numbers for each event, or 10 "
                             "with its time, or of two "
                             "crystals, and this is %s",
                             sm_shape_label(rank, shape).text);
    self->count = shape[0];
    own->fields = (int)shape[1];
    self->facts.has_flight =
        own->fields > own->ends + 2 &&
        !(self->facts.has_times && own->array && isinf(sm_array_at(own->array, own->ends + 2)));
    return true;
}
