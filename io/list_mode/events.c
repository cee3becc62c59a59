#include "io/list_mode/events.h"

#include "io/emission/interfile_header.h"
#include "io/file/text_file.h"
#include "io/list_mode/frame_survey.h"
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
            uint16_t records[CHUNK]; /* that they were, in their piece */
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
    sm_frame_survey survey;
    sm_surveyed_frame selected; /* one frame, or all of them as one */
    float weight;               /* that multiplies each event's */
    int64_t least_events;       /* for a subset of one of several frames */
    int subsets, distinct_subsets, rank, ranks, threads, chunk_count;
    bool is_random, is_interleaved;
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

static bool is_taken(const reader *self, int subset, const sm_record *record, int64_t index) {
    if (record->kind != (subset == SM_ALL_DELAYEDS ? SM_DELAYED : SM_PROMPT))
        return false;
    if (self->records.facts.has_times && !sm_is_between(self->selected.edges, record->time))
        return false;
    if (!self->is_random || subset < 0)
        return true;
    return sm_scramble(self->seed + (uint64_t)index) % (uint64_t)self->distinct_subsets ==
           (uint64_t)subset;
}

/* The records that one reading goes through, in pieces of up to a chunk. A cursor is a piece's
 * number times CHUNK, plus the records of it that are done. */
typedef struct {
    int64_t first, end; /* the records that the pieces are cut from */
    int64_t pieces;
    /* If subsets are interleaved, the records are cut into `turns` turns, with a piece in each for
     * every subset. This reading has those from `first_turn` on. Else `turns` is 0. */
    int64_t turns, first_turn;
    int subset, subsets;
} walk;

static walk straight_walk(int subset, int64_t first, int64_t end) {
    return (walk){
        .first = first, .end = end, .pieces = sm_divide_up(end - first, CHUNK), .subset = subset};
}

/* Where a piece begins and ends. Every other turn runs backwards, so that all subsets have the same
 * mean time. */
static void find_piece(const walk *way, int64_t piece, int64_t *records) {
    if (way->turns == 0) {
        records[0] = way->first + piece * CHUNK;
        records[1] = SM_MIN(records[0] + CHUNK, way->end);
        return;
    }
    const int64_t turn = way->first_turn + piece, parts = way->turns * way->subsets;
    const int64_t place = turn % 2 ? way->subsets - 1 - way->subset : way->subset;
    const int64_t all = way->end - way->first;
    for (int side = 0; side < 2; side++) {
        const int64_t part = turn * way->subsets + place + side;
        records[side] = way->first + all / parts * part + all % parts * part / parts;
    }
}

/* Reads the rest of the piece that `cursor` is in. */
static void read_chunk(sm_context *context, const reader *self, const walk *way, int64_t cursor,
                       decoder *own, decoded_chunk *out) {
    int64_t records[2];
    find_piece(way, cursor / CHUNK, records);
    const int done = (int)(cursor % CHUNK), subset = way->subset;
    const int64_t first = records[0] + done;
    const int count = (int)(records[1] - first);
    out->has_failed = count > 0 && !decode_records(context, self, first, count, own);
    if (out->has_failed)
        return;
    int taken = 0;
    for (int i = 0; i < count; i++) {
        sm_record *record = &own->records[i];
        if (subset == SURVEY) {
            out->times[taken] = record->time;
            out->kinds[taken++] = (uint8_t)record->kind;
        } else if (is_taken(self, subset, record, first + i)) {
            if (self->records.facts.has_rates)
                record->event[SM_EVENT_ADDITIVE] *= (float)self->selected.time.duration;
            if (subset >= 0)
                record->event[SM_EVENT_WEIGHT] *= self->weight;
            memcpy(out->events + (size_t)taken * SM_EVENT_FIELDS, record->event,
                   sizeof record->event);
            out->records[taken++] = (uint16_t)(done + i);
        }
    }
    out->count = taken;
}

static int64_t cursor_in_round(int64_t cursor, int64_t chunk) {
    return chunk == 0 ? cursor : (cursor / CHUNK + chunk) * CHUNK;
}

/* Fills up to `most` chunks from the cursor on. Returns how many, or 0 after an error. */
static int read_round(sm_context *context, const reader *self, const walk *way, int64_t cursor,
                      int most) {
    const int chunks = (int)SM_MIN(way->pieces - cursor / CHUNK, most);
#pragma omp parallel for schedule(dynamic) num_threads(self->threads)
    for (int64_t i = 0; i < chunks; i++) {
        decoder *own = &self->decoders[omp_get_thread_num()];
        sm_context_reset(&own->context);
        read_chunk(&own->context, self, way, cursor_in_round(cursor, i), own, &self->chunks[i]);
    }
    /* The error that is told is the first in the file, whichever thread met it. */
    for (int64_t i = 0; i < chunks && sm_ok(context); i++)
        if (self->chunks[i].has_failed)
            read_chunk(context, self, way, cursor_in_round(cursor, i), self->decoders,
                       &self->chunks[i]);
    sm_blame(context, self->records.name);
    return sm_ok(context) ? chunks : 0;
}

/* Adds a round's events to the `kept` that `out` has, until it is full. Returns how far
 * that moves a cursor from the start of the round's first piece. */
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

/* A subset is a stretch of the records, many short ones, or the events of the whole that hash to
 * it. A rank takes its share of that. */
static walk walk_of(const reader *self, int subset) {
    enum { LEAST_TURNS = 16 };
    const int64_t first = self->selected.first, all = self->selected.end - first;
    if (subset < 0)
        return straight_walk(subset, first, first + all);
    const int subsets = self->distinct_subsets;
    subset %= subsets;
    if (self->is_interleaved && subsets > 1) {
        const int64_t turns =
            SM_MAX(2 * sm_divide_up(all, (int64_t)2 * subsets * CHUNK), LEAST_TURNS);
        const int64_t first_turn = turns * self->rank / self->ranks;
        return (walk){.first = first,
                      .end = first + all,
                      .pieces = turns * (self->rank + 1) / self->ranks - first_turn,
                      .turns = turns,
                      .first_turn = first_turn,
                      .subset = subset,
                      .subsets = subsets};
    }
    const int64_t begin = self->is_random ? 0 : all * subset / subsets;
    const int64_t length = (self->is_random ? all : all * (subset + 1) / subsets) - begin;
    return straight_walk(subset, first + begin + length * self->rank / self->ranks,
                         first + begin + length * (self->rank + 1) / self->ranks);
}

static int64_t read_batch(sm_events *base, sm_context *context, int subset, int64_t *cursor,
                          float *out) {
    reader *self = (reader *)base;
    const walk way = walk_of(self, subset);
    int64_t kept = 0;
    while (kept < SM_EVENT_BATCH && *cursor / CHUNK < way.pieces && sm_ok(context)) {
        int most = (int)SM_MAX(sm_divide_up(SM_EVENT_BATCH - kept, CHUNK), LEAST_CHUNKS);
        int chunks = read_round(context, self, &way, *cursor, SM_MIN(most, self->chunk_count));
        *cursor = *cursor / CHUNK * CHUNK + gather_round(self, chunks, out, &kept);
    }
    return sm_ok(context) ? kept : 0;
}

/* Reads every record once: to check it, to count, and to find the frames. */
static void survey(sm_context *context, reader *self, double stated_duration) {
    sm_event_facts *facts = &self->records.facts;
    const walk way = straight_walk(SURVEY, 0, self->records.count);
    for (int64_t first = 0; first < self->records.count && sm_ok(context);) {
        int chunks = read_round(context, self, &way, first, MOST_CHUNKS);
        for (int i = 0; i < chunks; i++, first += CHUNK)
            sm_survey_records(context, &self->survey, facts, self->chunks[i].times,
                              self->chunks[i].kinds, first, self->chunks[i].count);
    }
    if (!sm_end_frame_survey(context, &self->survey, facts, stated_duration))
        return;
    const sm_surveyed_frame *all = &self->survey.all;
    facts->delayeds = all->delayeds;
    if (facts->has_tags && self->records.scan)
        sm_note(context, "%s: %" PRId64 " prompts and %" PRId64 " delayeds, from %.10g to %.10g s",
                self->records.name, all->prompts, all->delayeds,
                fmax(self->survey.earliest, all->edges[0]),
                fmin(self->survey.latest, all->edges[1]));
}

/* Returns how many bytes there are. A table's reader names what is amiss, and knows FILE:NAME. */
static int64_t read_head(const char *path, unsigned char *head) {
    sm_context quiet = {0};
    int64_t size = 0;
    const int descriptor = sm_open_input(&quiet, path, &size);
    if (descriptor < 0)
        return 0;
    size = SM_MIN(size, SM_HEAD_BYTES);
    sm_read_at(&quiet, descriptor, 0, head, (size_t)size);
    close(descriptor);
    return size;
}

bool sm_is_scanners_list_mode(const char *path) {
    unsigned char head[SM_HEAD_BYTES + 1] = {0};
    if (read_head(path, head) == 0)
        return false;
    if (sm_is_safir(head) || sm_ends_with(path, ".cdh") || sm_ends_with(path, ".lmDat"))
        return true;
    if (!strcasestr((const char *)head, "INTERFILE"))
        return false;
    sm_interfile header;
    const bool is_petlink =
        sm_read_interfile(&(sm_context){0}, &header, path) && sm_is_petlink(&header);
    sm_pool_free(&header.pool);
    return is_petlink;
}

static void open_records(sm_context *context, sm_records *records,
                         const sm_event_settings *settings) {
    unsigned char head[SM_HEAD_BYTES] = {0};
    const int64_t size = settings->events.array ? 0 : read_head(records->name, head);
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
    sm_begin_frame_survey(context, &self->pool, settings, name, &self->survey);
    open_records(context, &self->records, settings);
    const sm_event_facts *facts = &self->records.facts;
    double fwhm = sm_value_or(settings->tof_fwhm, facts->tof_fwhm);
    if (sm_cuts_by_time(settings) && !facts->has_times && !facts->has_tags)
        sm_bad_input(context, "--%s needs a column named time, or a tenth column",
                     settings->frame.is_given ? "frame" : "frames");
    if (fwhm > 0 && !facts->has_flight)
        sm_bad_input(context,
                     self->records.size
                         ? "--tof-fwhm needs times of flight, and it has none"
                         : "--tof-fwhm needs a time of flight in column 9, or in one named tof");
    if (fwhm == 0 && facts->has_flight && scan)
        sm_note(context, "%s: without --tof-fwhm, its times of flight are not used", name);
    self->base = (sm_events){.flight_sigma = fwhm / SM_FWHM_PER_SIGMA, .read = read_batch};
    self->subsets = 1;
    /* Ranks share several frames by taking whole ones. */
    self->rank = self->survey.count > 1 ? 0 : sm_rank(context);
    self->ranks = self->survey.count > 1 ? 1 : sm_ranks(context);
    self->is_random = sm_is_word(settings->subset_scheme, "random");
    /* An image leans to its last subsets, so one that is to be a mean over time needs these. */
    self->is_interleaved = settings->subset_scheme.is_given
                               ? sm_is_word(settings->subset_scheme, "interleaved")
                               : settings->wants_times;
    self->seed = self->is_random ? sm_scramble((uint64_t)sm_integer(settings->seed)) : 0;
    self->threads = self->records.needs_one_thread ? 1 : sm_threads(context);
    self->decoders = sm_new(context, &self->pool, self->threads, decoder);
    self->chunk_count = (int)SM_MIN(sm_divide_up(self->records.count, CHUNK), MOST_CHUNKS);
    self->chunks = sm_new(context, &self->pool, self->chunk_count, decoded_chunk);
    if (facts->has_crystals && scan)
        self->places =
            sm_allocate(context, &self->pool, (size_t)sm_crystal_count(scan), sizeof(float[3]));
    for (int i = 0; scan && self->places && i < sm_crystal_count(scan); i++)
        sm_place_crystal(scan, i, self->places[i]);
    if (sm_ok(context) && (facts->has_times || facts->has_tags))
        survey(context, self, settings->duration);
    else if (sm_ok(context))
        sm_take_untimed_records(&self->survey, self->records.count, settings->duration);
    sm_blame(context, name);
    if (!sm_ok(context)) {
        sm_close_events(&self->base);
        return NULL;
    }
    sm_select_frame(&self->base, SM_ALL_FRAMES);
    return &self->base;
}

const sm_event_facts *sm_facts_of_events(const sm_events *events) {
    return &((const reader *)events)->records.facts;
}

const char *sm_format_of_events(const sm_events *events) {
    return ((const reader *)events)->records.format;
}

int sm_count_event_frames(const sm_events *events) {
    return ((const reader *)events)->survey.count;
}

sm_event_frame sm_frame_of_events(const sm_events *events, int frame) {
    const sm_surveyed_frame *own = &((const reader *)events)->survey.frames[frame];
    return (sm_event_frame){.time = own->time, .prompts = own->prompts, .delayeds = own->delayeds};
}

/* The greatest divisor of the subsets that leaves each its least. */
static int count_distinct_subsets(const reader *self) {
    int count = self->subsets;
    if (self->survey.count == 1)
        return count;
    while (count > 1 &&
           (self->subsets % count != 0 || self->base.count < self->least_events * count))
        count--;
    return count;
}

void sm_select_frame(sm_events *events, int frame) {
    reader *self = (reader *)events;
    self->selected = frame == SM_ALL_FRAMES ? self->survey.all : self->survey.frames[frame];
    events->count = self->selected.prompts;
    self->distinct_subsets = count_distinct_subsets(self);
    self->weight = (float)self->distinct_subsets / (float)self->subsets;
}

bool sm_divide_events(sm_context *context, sm_events *events, int subsets, int64_t least) {
    reader *self = (reader *)events;
    if (events->count < subsets || self->survey.all.end > INT64_MAX / SM_MAX(subsets, 1024))
        return sm_bad_input(context, "%s: %" PRId64 " events cannot make %d subsets",
                            self->records.name, events->count, subsets);
    self->subsets = subsets;
    self->least_events = least;
    sm_select_frame(events, SM_ALL_FRAMES);
    return true;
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
