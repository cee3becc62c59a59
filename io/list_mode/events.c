#include "io/list_mode/events.h"

#include "io/file/text_file.h"
#include "sysmat/base/random.h"
#include "sysmat/base/tuning.h"
#include "sysmat/geometry/crystal_lines.h"

#include <string.h>
#include <unistd.h>

/* The last takes any file. */
static sm_record_opener *const openers[] = {sm_open_safir, sm_open_petlink, sm_open_castor,
                                            sm_open_yrt, sm_open_event_table};

typedef struct {
    sm_events base;
    sm_pool pool;
    sm_records records;
    sm_record *chunk;
    float (*places)[3];
    double frame[2];    /* in seconds */
    int64_t first, end; /* the records that the frame lies within */
    float duration;     /* that rates are multiplied by */
    int subsets, rank, ranks;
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

/* Fills the chunk from record `first` on, and returns with how many. */
static int read_chunk(sm_context *context, reader *self, int64_t first, int64_t most) {
    sm_records *records = &self->records;
    int count = (int)SM_MIN(most, SM_RECORD_CHUNK);
    for (int i = 0; i < count; i++)
        self->chunk[i] = (sm_record){.event = {[SM_EVENT_WEIGHT] = 1}};
    if (!records->size ||
        sm_read_at(context, records->descriptor, records->offset + first * records->size,
                   records->bytes, (size_t)count * (size_t)records->size))
        records->decode(context, records, first, count, self->chunk);
    for (int i = 0; i < count && sm_ok(context); i++)
        if (self->chunk[i].kind <= SM_DELAYED)
            check_record(context, self, &self->chunk[i], first + i);
    sm_blame(context, records->name);
    return sm_ok(context) ? count : 0;
}

/* Whole milliseconds are not exact as seconds. */
static bool is_in_frame(const reader *self, double time) {
    return time + 1e-9 >= self->frame[0] && time + 1e-9 < self->frame[1];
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
        int64_t first = begin + *cursor;
        int count = read_chunk(context, self, first, SM_MIN(SM_EVENT_BATCH - kept, end - first));
        for (int i = 0; i < count; i++) {
            sm_record *record = &self->chunk[i];
            if (record->kind != (subset == SM_ALL_DELAYEDS ? SM_DELAYED : SM_PROMPT) ||
                (self->records.facts.has_times && !is_in_frame(self, record->time)) ||
                (self->is_random && !is_all &&
                 sm_scramble(self->seed + (uint64_t)(first + i)) % (uint64_t)self->subsets !=
                     (uint64_t)subset))
                continue;
            record->event[SM_EVENT_ADDITIVE] *= self->duration;
            memcpy(out + SM_EVENT_FIELDS * kept++, record->event, sizeof record->event);
        }
        *cursor += count;
    }
    return sm_ok(context) ? kept : 0;
}

/* Reads every record once: to check it, to count, and to find the frame. */
static void survey(sm_context *context, reader *self) {
    sm_event_facts *facts = &self->records.facts;
    double time = 0, earliest = INFINITY, latest = 0;
    bool has_left = false;
    self->base.count = self->end = 0;
    for (int64_t first = 0, count = 1; count > 0 && first < self->records.count; first += count) {
        count = read_chunk(context, self, first, self->records.count - first);
        for (int i = 0; i < count; i++) {
            const sm_record *record = &self->chunk[i];
            time = facts->has_times || record->kind == SM_TIME_TAG ? record->time : time;
            earliest = fmin(earliest, time);
            latest = fmax(latest, time);
            has_left |= self->end > 0 && !is_in_frame(self, time);
            if (record->kind > SM_DELAYED || !is_in_frame(self, time))
                continue;
            if (has_left && facts->has_tags)
                sm_bad_input(context,
                             "its time tags run backwards before record %" PRId64
                             " (from 0), so --frame cannot cut it",
                             first + i);
            self->first = self->end ? self->first : first + i;
            self->end = first + i + 1;
            self->base.count += record->kind == SM_PROMPT;
            facts->delayeds += record->kind == SM_DELAYED;
        }
    }
    if (self->base.count == 0 && isfinite(self->frame[0]) && self->records.count > 0)
        sm_bad_input(context, "it has no prompts in --frame; its times run from %.10g to %.10g s",
                     earliest, latest);
    if (self->base.count == 0)
        sm_bad_input(context, "it has no prompts");
    double start = facts->duration > 0 ? facts->start : earliest,
           stop = facts->duration > 0 ? start + facts->duration : latest + 1e-3;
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
    records->bytes = sm_allocate(context, &records->pool, SM_RECORD_CHUNK, SM_LONGEST_RECORD);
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
    self->chunk = sm_new(context, &self->pool, SM_RECORD_CHUNK, sm_record);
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
