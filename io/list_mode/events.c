#include "io/list_mode/events.h"

#include "io/file/text_file.h"
#include "sysmat/base/random.h"
#include "sysmat/base/tuning.h"
#include "sysmat/geometry/crystal_lines.h"

#include <omp.h>
#include <string.h>
#include <unistd.h>

/* The last takes any file. */
static sm_record_opener *const openers[] = {sm_open_safir, sm_open_petlink, sm_open_castor,
                                            sm_open_yrt, sm_open_event_table};

/* A round of reading has up to so many chunks of records, and no fewer than the least unless they
 * end. Threads share them. */
enum {
    CHUNK = SM_RECORD_CHUNK,
    MOST_CHUNKS = SM_EVENT_BATCH / CHUNK,
    LEAST_CHUNKS = MOST_CHUNKS / 2
};

/* What a thread reads with. */
typedef struct {
    sm_record records[CHUNK];
    unsigned char bytes[CHUNK * SM_LONGEST_RECORD];
    sm_context context;
} decoder;

/* What is wanted of a chunk: the events that are taken, or for the survey each record's time. */
typedef struct {
    union {
        struct {
            float events[CHUNK * SM_EVENT_FIELDS];
            uint16_t records[CHUNK]; /* that they were, in the chunk */
        };
        struct {
            double times[CHUNK];
            uint8_t kinds[CHUNK];
        };
    };
    int count;
    bool has_failed;
} decoded_chunk;

/* In place of a subset. */
enum { SURVEY = SM_ALL_DELAYEDS - 1 };

typedef struct {
    sm_events base;
    sm_pool pool;
    sm_records records;
    decoder *decoders; /* [thread] */
    decoded_chunk *chunks;
    float (*places)[3];
    double frame[2];    /* in seconds */
    int64_t first, end; /* the records that the frame lies within */
    float duration;     /* that rates are multiplied by */
    int subsets, rank, ranks, threads;
    bool is_random;
    uint64_t seed;
} reader;

static void check_record(sm_context *context, const reader *self, sm_record *record,
                         int64_t index) {
    const char *noun = self->records.size ? "record" : "event";
    float *event = record->event;
    for (int end = 0; self->places && end < 2; end++) {
        double crystal = record->crystals[end];
        int count = sm_crystal_count(self->records.scan);
        if (crystal >= 0 && crystal < count && crystal == floor(crystal))
            memcpy(event + 3 * (size_t)end, self->places[(int)crystal], sizeof(float[3]));
        else
            sm_bad_input(context,
                         "record %" PRId64
                         " (from 0) names crystal %.10g, and the scanner's are 0 to %d",
                         index, crystal, count - 1);
    }
    for (int field = 0; field < SM_EVENT_FIELDS; field++)
        if (!(fabsf(event[field]) < 1e18f) || !isfinite(record->time))
            sm_bad_input(context,
                         "%s %" PRId64 " (from 0) holds NaN, or a number that is too large", noun,
                         index);
    if (event[SM_EVENT_WEIGHT] < 0 || event[SM_EVENT_ADDITIVE] < 0)
        sm_bad_input(context, "%s %" PRId64 " (from 0) has a negative weight or additive term",
                     noun, index);
}

static bool decode_records(sm_context *context, const reader *self, int64_t first, int count,
                           decoder *own) {
    sm_records records = self->records;
    records.bytes = own->bytes;
    for (int i = 0; i < count; i++)
        own->records[i] = (sm_record){.event = {[SM_EVENT_WEIGHT] = 1}};
    if (!records.size ||
        sm_read_at(context, records.descriptor, records.offset + first * records.size,
                   records.bytes, (size_t)count * (size_t)records.size))
        records.decode(context, &records, first, count, own->records);
    for (int i = 0; i < count && sm_ok(context); i++)
        if (own->records[i].kind <= SM_DELAYED)
            check_record(context, self, &own->records[i], first + i);
    return sm_ok(context);
}

/* Whole milliseconds are not exact as seconds. */
static bool is_in_frame(const reader *self, double time) {
    return time + 1e-9 >= self->frame[0] && time + 1e-9 < self->frame[1];
}

static bool is_taken(const reader *self, int subset, const sm_record *record, int64_t index) {
    if (record->kind != (subset == SM_ALL_DELAYEDS ? SM_DELAYED : SM_PROMPT))
        return false;
    if (self->records.facts.has_times && !is_in_frame(self, record->time))
        return false;
    if (!self->is_random || subset < 0)
        return true;
    return sm_scramble(self->seed + (uint64_t)index) % (uint64_t)self->subsets == (uint64_t)subset;
}

/* Reads a chunk of the records from `first` up to `end`. */
static void read_chunk(sm_context *context, const reader *self, int subset, int64_t first,
                       int64_t end, decoder *own, decoded_chunk *out) {
    const int count = (int)SM_MIN(end - first, CHUNK);
    out->has_failed = !decode_records(context, self, first, count, own);
    if (out->has_failed)
        return;
    int taken = 0;
    for (int i = 0; i < count; i++) {
        sm_record *record = &own->records[i];
        if (subset == SURVEY) {
            out->times[taken] = record->time;
            out->kinds[taken++] = (uint8_t)record->kind;
        } else if (is_taken(self, subset, record, first + i)) {
            record->event[SM_EVENT_ADDITIVE] *= self->duration;
            memcpy(out->events + (size_t)taken * SM_EVENT_FIELDS, record->event,
                   sizeof record->event);
            out->records[taken++] = (uint16_t)i;
        }
    }
    out->count = taken;
}

/* Fills up to `most` chunks from record `first` on. Returns how many, or 0 after an error. */
static int read_round(sm_context *context, const reader *self, int subset, int64_t first,
                      int64_t end, int most) {
    const int chunks = (int)SM_MIN(sm_divide_up(end - first, CHUNK), most);
#pragma omp parallel for schedule(dynamic) num_threads(self->threads)
    for (int64_t i = 0; i < chunks; i++) {
        decoder *own = &self->decoders[omp_get_thread_num()];
        sm_context_reset(&own->context);
        read_chunk(&own->context, self, subset, first + i * CHUNK, end, own, &self->chunks[i]);
    }
    /* The error that is told is the first in the file, whichever thread met it. */
    for (int64_t i = 0; i < chunks && sm_ok(context); i++)
        if (self->chunks[i].has_failed)
            read_chunk(context, self, subset, first + i * CHUNK, end, self->decoders,
                       &self->chunks[i]);
    sm_blame(context, self->records.name);
    return sm_ok(context) ? chunks : 0;
}

/* Adds a round's events to the `kept` that `out` has, until it is full. Returns how many records
 * that has used up. */
static int64_t gather_round(const reader *self, int chunks, float *out, int64_t *kept) {
    int64_t starts[MOST_CHUNKS + 1] = {*kept}, used = (int64_t)chunks * CHUNK;
    for (int i = 0; i < chunks; i++) {
        const decoded_chunk *chunk = &self->chunks[i];
        starts[i + 1] = SM_MIN(starts[i] + chunk->count, SM_EVENT_BATCH);
        if (starts[i] < SM_EVENT_BATCH && starts[i + 1] == SM_EVENT_BATCH)
            used = (int64_t)i * CHUNK + chunk->records[SM_EVENT_BATCH - starts[i] - 1] + 1;
    }
#pragma omp parallel for num_threads(self->threads)
    for (int i = 0; i < chunks; i++)
        memcpy(out + starts[i] * SM_EVENT_FIELDS, self->chunks[i].events,
               (size_t)(starts[i + 1] - starts[i]) * SM_EVENT_FIELDS * sizeof(float));
    *kept = starts[chunks];
    return used;
}

/* A subset is a stretch of the records, or the events of the whole that hash to it. */
static int64_t read_batch(sm_events *base, sm_context *context, int subset, int64_t *cursor,
                          float *out) {
    reader *self = (reader *)base;
    bool is_all = subset < 0, spans_all = is_all || self->is_random;
    int64_t all = self->end - self->first, begin = spans_all ? 0 : all * subset / self->subsets;
    int64_t length = (spans_all ? all : all * (subset + 1) / self->subsets) - begin, kept = 0;
    begin += self->first;
    int64_t end = begin + (is_all ? length : length * (self->rank + 1) / self->ranks);
    begin += is_all ? 0 : length * self->rank / self->ranks;
    while (kept < SM_EVENT_BATCH && begin + *cursor < end && sm_ok(context)) {
        int most = (int)SM_MAX(sm_divide_up(SM_EVENT_BATCH - kept, CHUNK), LEAST_CHUNKS);
        int chunks = read_round(context, self, subset, begin + *cursor, end, most);
        *cursor += gather_round(self, chunks, out, &kept);
    }
    return sm_ok(context) ? kept : 0;
}

/* The times of the records so far. */
typedef struct {
    double now, earliest, latest;
    bool has_left; /* the frame, after an event in it */
} clock_state;

static void survey_chunk(sm_context *context, reader *self, const decoded_chunk *chunk,
                         int64_t first, clock_state *times) {
    sm_event_facts *facts = &self->records.facts;
    clock_state at = *times;
    for (int i = 0; i < chunk->count; i++) {
        const sm_record_kind kind = chunk->kinds[i];
        at.now = facts->has_times || kind == SM_TIME_TAG ? chunk->times[i] : at.now;
        at.earliest = SM_MIN(at.earliest, at.now);
        at.latest = SM_MAX(at.latest, at.now);
        at.has_left |= self->end > 0 && !is_in_frame(self, at.now);
        if (kind > SM_DELAYED || !is_in_frame(self, at.now))
            continue;
        if (at.has_left && facts->has_tags)
            sm_bad_input(context,
                         "its time tags run backwards before record %" PRId64
                         " (from 0), so --frame cannot cut it",
                         first + i);
        self->first = self->end ? self->first : first + i;
        self->end = first + i + 1;
        self->base.count += kind == SM_PROMPT;
        facts->delayeds += kind == SM_DELAYED;
    }
    *times = at;
}

/* Reads every record once: to check it, to count, and to find the frame. */
static void survey(sm_context *context, reader *self) {
    sm_event_facts *facts = &self->records.facts;
    clock_state times = {.earliest = INFINITY};
    self->base.count = self->end = 0;
    for (int64_t first = 0; first < self->records.count && sm_ok(context);) {
        int chunks = read_round(context, self, SURVEY, first, self->records.count, MOST_CHUNKS);
        for (int i = 0; i < chunks; i++, first += CHUNK)
            survey_chunk(context, self, &self->chunks[i], first, &times);
    }
    const double earliest = times.earliest, latest = times.latest;
    if (self->base.count == 0 && isfinite(self->frame[0]) && self->records.count > 0)
        sm_bad_input(context, "it has no prompts in --frame; its times run from %.10g to %.10g s",
                     earliest, latest);
    if (self->base.count == 0)
        sm_bad_input(context, "it has no prompts");
    const sm_acquisition *stated = &facts->acquisition;
    double start = stated->duration > 0 ? stated->start : earliest,
           stop = stated->duration > 0 ? start + stated->duration : latest + 1e-3;
    if (facts->has_rates)
        self->duration = (float)fmax(fmin(stop, self->frame[1]) - fmax(start, self->frame[0]), 0);
    if (facts->has_tags && sm_ok(context))
        sm_note(context, "%s: %" PRId64 " prompts and %" PRId64 " delayeds, from %.10g to %.10g s",
                self->records.name, self->base.count, facts->delayeds,
                fmax(earliest, self->frame[0]), fmin(latest, self->frame[1]));
}

static void read_frame(sm_context *context, sm_setting setting, double *frame) {
    const char *text = sm_text_of(setting);
    if (!text)
        return;
    sm_range range;
    bool is_range = sm_parse_range(text, ":", &range) && range.count == 2;
    if (!isnan(range.first))
        frame[0] = range.first;
    if (!isnan(range.end))
        frame[1] = range.end;
    if (!is_range || !(frame[0] < frame[1]))
        sm_bad_usage(context,
                     "--frame takes START:END in seconds, with START the lesser, not '%.80s'",
                     text);
}

static void open_records(sm_context *context, sm_records *records,
                         const sm_event_settings *settings) {
    unsigned char head[SM_HEAD_BYTES] = {0};
    sm_context quiet = {0}; /* A table's reader names what is amiss, and knows FILE:NAME. */
    int64_t size = 0;
    int descriptor = settings->events.array ? -1 : sm_open_input(&quiet, records->name, &size);
    size = descriptor < 0 ? 0 : SM_MIN(size, SM_HEAD_BYTES);
    if (descriptor >= 0) {
        sm_read_at(&quiet, descriptor, 0, head, (size_t)size);
        close(descriptor);
    }
    const char *text = sm_decode_text(context, &records->pool, head, (size_t)size, true);
    for (int i = 0; i < SM_COUNT(openers) && sm_ok(context); i++)
        if (openers[i](context, records, settings, head, text ? text : ""))
            break;
}

sm_events *sm_open_events(sm_context *context, const sm_scan *scan,
                          const sm_event_settings *settings) {
    reader *self = sm_new_owner(context, reader);
    if (!self)
        return NULL;
    const char *text = sm_text_of(settings->events), *name = text ? text : "the events";
    self->records = (sm_records){.scan = scan, .name = name, .descriptor = -1};
    self->records.facts.acquisition = sm_silent_acquisition();
    self->frame[0] = -INFINITY;
    self->frame[1] = INFINITY;
    read_frame(context, settings->frame, self->frame);
    open_records(context, &self->records, settings);
    const sm_event_facts *facts = &self->records.facts;
    double fwhm = sm_value_or(settings->tof_fwhm, facts->tof_fwhm);
    if (settings->frame.is_given && !facts->has_times && !facts->has_tags)
        sm_bad_input(context, "--frame needs a column named time");
    if (fwhm > 0 && !facts->has_flight)
        sm_bad_input(context,
                     self->records.size
                         ? "--tof-fwhm needs times of flight, and it has none"
                         : "--tof-fwhm needs a time of flight in column 9, or in one named tof");
    if (fwhm == 0 && facts->has_flight && sm_ok(context))
        sm_note(context, "%s: without --tof-fwhm, its times of flight are not used", name);
    self->base = (sm_events){self->end = self->records.count, fwhm / SM_FWHM_PER_SIGMA, read_batch};
    self->subsets = 1;
    self->duration = 1;
    self->rank = sm_rank(context);
    self->ranks = sm_ranks(context);
    self->is_random = sm_is_word(settings->subset_scheme, "random");
    self->seed = self->is_random ? sm_scramble((uint64_t)sm_integer(settings->seed)) : 0;
    self->threads = self->records.needs_one_thread ? 1 : sm_threads(context);
    self->decoders = sm_new(context, &self->pool, self->threads, decoder);
    self->chunks =
        sm_new(context, &self->pool, SM_MIN(sm_divide_up(self->records.count, CHUNK), MOST_CHUNKS),
               decoded_chunk);
    if (facts->has_crystals)
        self->places =
            sm_allocate(context, &self->pool, (size_t)sm_crystal_count(scan), sizeof(float[3]));
    for (int i = 0; self->places && i < sm_crystal_count(scan); i++)
        sm_place_crystal(scan, i, self->places[i]);
    if (sm_ok(context) && (facts->has_times || facts->has_tags))
        survey(context, self);
    sm_blame(context, name);
    if (sm_ok(context))
        return &self->base;
    sm_close_events(&self->base);
    return NULL;
}

const sm_event_facts *sm_facts_of_events(const sm_events *events) {
    return &((const reader *)events)->records.facts;
}

bool sm_divide_events(sm_context *context, sm_events *events, int subsets) {
    reader *self = (reader *)events;
    self->subsets = subsets;
    return (events->count >= subsets && self->end <= INT64_MAX / SM_MAX(subsets, 1024)) ||
           sm_bad_input(context, "%s: %" PRId64 " events cannot make %d subsets",
                        self->records.name, events->count, subsets);
}

void sm_close_events(sm_events *events) {
    reader *self = (reader *)events;
    if (!self)
        return;
    if (self->records.descriptor >= 0)
        close(self->records.descriptor);
    if (self->records.close)
        self->records.close(&self->records);
    sm_pool_free(&self->records.pool);
    sm_pool_free(&self->pool);
}
