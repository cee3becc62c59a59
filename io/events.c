#include "io/events.h"

#include "io/arrays.h"
#include "io/arrays/npy.h"
#include "io/file/hdf5_access.h"
#include "io/matlab/mat.h"
#include "sysmat/base/random.h"
#include "sysmat/base/tuning.h"

#include <string.h>
#include <unistd.h>

static const sm_wanted_column event_columns[] = {
    {"x1|xa", SM_LENGTH},
    {"y1|ya", SM_LENGTH},
    {"z1|za", SM_LENGTH},
    {"x2|xb", SM_LENGTH},
    {"y2|yb", SM_LENGTH},
    {"z2|zb", SM_LENGTH},
    {"weight|weights|w|count|counts", SM_PLAIN, true, 1},
    {"additive", SM_PLAIN, true, 0},
    {"tof", SM_LENGTH, true, 0},
    {"time", SM_UNUSED},
    {"crystal1", SM_UNUSED},
    {"crystal2", SM_UNUSED},
    {NULL}};

typedef struct {
    sm_events base;
    sm_pool pool;
    const char *name;
    int fields, subsets, rank, ranks;
    bool is_random;
    uint64_t seed;
    /* The table is in one of these three places. */
    const sm_array *array;
    sm_array *owned;
    int descriptor;
    sm_npy_header header;
    hid_t object;
    sm_dataset dataset;
    unsigned char *bytes; /* a batch as it is stored */
} table;

/* Reads rows into `bytes`. Returns them with their type, and whether they are in Fortran order. */
static const void *fetch(sm_context *context, table *self, int64_t first, int64_t count,
                         sm_number_type *type, bool *is_fortran) {
    *type = self->descriptor >= 0 ? self->header.type : (sm_number_type){'f', sizeof(float), false};
    *is_fortran = self->object >= 0 || self->header.is_fortran;
    if (self->array)
        return self->array->values + first * self->fields;
    if (self->object >= 0)
        sm_hdf5_read(context, &self->dataset, 1, first, first + count, H5T_NATIVE_FLOAT,
                     self->bytes);
    int64_t size = type->size, pieces = self->descriptor < 0 ? 0 : *is_fortran ? self->fields : 1;
    for (int64_t i = 0; i < pieces; i++)
        sm_read_at(context, self->descriptor,
                   self->header.bytes +
                       size * (*is_fortran ? i * self->base.count + first : first * self->fields),
                   self->bytes + i * count * size, (size_t)(count * size * self->fields / pieces));
    return self->bytes;
}

static bool check_event(sm_context *context, const float *event, int64_t index) {
    for (int field = 0; field < SM_EVENT_FIELDS; field++)
        if (!(fabsf(event[field]) < 1e18f))
            return sm_bad_input(
                context, "event %" PRId64 " (from 0) holds NaN, or a number that is too large",
                index);
    if (event[SM_EVENT_WEIGHT] < 0 || event[SM_EVENT_ADDITIVE] < 0)
        return sm_bad_input(
            context, "event %" PRId64 " (from 0) has a negative weight or additive term", index);
    return true;
}

/* A subset is a stretch of the table, or the events of the whole that hash to it. */
static int64_t read_batch(sm_events *base, sm_context *context, int subset, int64_t *cursor,
                          float *out) {
    table *self = (table *)base;
    bool is_all = subset == SM_ALL_EVENTS, spans_all = is_all || self->is_random;
    int64_t begin = spans_all ? 0 : base->count * subset / self->subsets;
    int64_t length = (spans_all ? base->count : base->count * (subset + 1) / self->subsets) - begin;
    int64_t end = is_all ? length : begin + length * (self->rank + 1) / self->ranks, kept = 0;
    begin += is_all ? 0 : length * self->rank / self->ranks;
    while (kept < SM_EVENT_BATCH / 2 && begin + *cursor < end && sm_ok(context)) {
        int64_t first = begin + *cursor, count = SM_MIN(SM_EVENT_BATCH - kept, end - first);
        sm_number_type type;
        bool is_fortran = false;
        const void *rows = fetch(context, self, first, count, &type, &is_fortran);
        for (int64_t i = 0; i < count && sm_ok(context); i++) {
            if (self->is_random && !is_all &&
                sm_scramble(self->seed + (uint64_t)(first + i)) % (uint64_t)self->subsets !=
                    (uint64_t)subset)
                continue;
            float *event = out + SM_EVENT_FIELDS * kept++;
            for (int field = 0; field < SM_EVENT_FIELDS; field++)
                event[field] =
                    field < self->fields
                        ? (float)sm_number_at(
                              type, rows, is_fortran ? field * count + i : i * self->fields + field)
                        : (float)(field == SM_EVENT_WEIGHT);
            check_event(context, event, first + i);
        }
        *cursor += count;
        sm_blame(context, self->name);
    }
    return sm_ok(context) ? kept : 0;
}

/* Finds the table, and returns its rank and shape. */
static int find_table(sm_context *context, table *self, const sm_event_settings *settings,
                      int64_t *shape) {
    sm_reading reading = settings->reading;
    reading.columns = event_columns;
    sm_source *source =
        settings->events.array ? NULL : sm_source_open(context, self->name, &reading);
    const sm_item *item = source ? sm_source_choose(context, source, true) : NULL;
    int rank = 0;
    if (item && source->format == &sm_npy_format) {
        int64_t size = 0;
        sm_file_cursor cursor = {self->descriptor = sm_open_input(context, source->path, &size), 0};
        sm_npy_header *header = &self->header;
        if (sm_ok(context) && sm_read_npy_header(context, sm_read_on, &cursor, header) &&
            header->remark)
            sm_bad_input(context, "it is %s", header->remark);
        sm_check_claim(context, rank = SM_MIN(header->rank, SM_MOST_AXES), header->shape,
                       header->type.size, size - header->bytes, false);
        memcpy(shape, header->shape, SM_MOST_AXES * sizeof *shape);
    } else if (item && item->kind == SM_DENSE && source->format == &sm_mat73_format) {
        self->object = sm_open_mat73_item(context, source, item);
        self->dataset = sm_hdf5_dataset(self->object, ".");
        rank = self->dataset.rank == 2 ? 2 : 0;
        shape[0] = self->dataset.shape[1];
        shape[1] = self->dataset.shape[0];
        sm_check_claim(context, rank, shape, 1, source->size, true);
    } else if ((self->array = source ? self->owned = sm_read_item(context, self->name, source, item)
                                     : settings->events.array)) {
        if (self->owned)
            sm_drop_pandas_header(context, self->owned);
        rank = self->array->rank;
        memcpy(shape, self->array->shape, sizeof self->array->shape);
    }
    sm_source_close(source);
    return rank;
}

sm_events *sm_open_events(sm_context *context, const sm_event_settings *settings) {
    table *self = sm_new_owner(context, table);
    if (!self)
        return NULL;
    const char *text = sm_text_of(settings->events);
    self->name = text ? text : "the events";
    self->descriptor = -1;
    self->object = self->dataset.id = -1;
    int64_t shape[SM_MOST_AXES] = {0};
    int rank = find_table(context, self, settings, shape);
    if (rank != 2 || shape[0] < 1 || shape[1] < 6 || shape[1] > SM_EVENT_FIELDS)
        sm_bad_input(context,
                     "an event table has a row of 6 to 9 numbers for each event, and this is %s",
                     sm_shape_label(rank, shape).text);
    else if (settings->tof_fwhm.is_given && shape[1] < SM_EVENT_FIELDS)
        sm_bad_input(context, "--tof-fwhm needs a time of flight in column 9, or in one named tof");
    else if (!settings->tof_fwhm.is_given && shape[1] == SM_EVENT_FIELDS)
        sm_note(context, "%s: without --tof-fwhm, its times of flight are not used", self->name);
    self->base =
        (sm_events){shape[0], sm_number_or(settings->tof_fwhm, 0) / SM_FWHM_PER_SIGMA, read_batch};
    self->fields = (int)SM_MIN(shape[1], SM_EVENT_FIELDS);
    self->subsets = 1;
    self->rank = sm_rank(context);
    self->ranks = sm_ranks(context);
    self->is_random = sm_is_word(settings->subset_scheme, "random");
    self->seed = self->is_random ? sm_scramble((uint64_t)sm_integer(settings->seed)) : 0;
    self->bytes = sm_allocate(context, &self->pool, (size_t)SM_EVENT_BATCH * SM_EVENT_FIELDS,
                              sizeof(long double));
    sm_blame(context, self->name);
    if (sm_ok(context))
        return &self->base;
    sm_close_events(&self->base);
    return NULL;
}

bool sm_divide_events(sm_context *context, sm_events *events, int subsets) {
    table *self = (table *)events;
    self->subsets = subsets;
    return (events->count >= subsets && events->count <= INT64_MAX / SM_MAX(subsets, 1024)) ||
           sm_bad_input(context, "%s: %" PRId64 " events cannot make %d subsets", self->name,
                        events->count, subsets);
}

void sm_close_events(sm_events *events) {
    table *self = (table *)events;
    if (!self)
        return;
    if (self->descriptor >= 0)
        close(self->descriptor);
    sm_hdf5_close(self->dataset.id);
    sm_hdf5_close(self->object);
    sysmat_array_free(self->owned);
    sm_pool_free(&self->pool);
}
