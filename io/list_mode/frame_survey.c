#include "io/list_mode/frame_survey.h"

/* The step of a scanner's clock, in seconds. */
#define TICK 1e-3
/* A stretch with no events, which at its frame's rate would hold so many, was not acquired. Chance
 * leaves it empty once in 20,000 times. */
#define UNLIKELY_EVENTS 10

static void read_one_frame(sm_context *context, const char *text, double *edges) {
    sm_range range;
    bool is_range = sm_parse_range(text, ":", &range) && range.count == 2;
    if (!isnan(range.first))
        edges[0] = range.first;
    if (!isnan(range.end))
        edges[1] = range.end;
    if (!is_range || !(edges[0] < edges[1]))
        sm_bad_usage(context,
                     "--frame takes START:END in seconds, with START the lesser, not '%.80s'",
                     text);
}

bool sm_begin_frame_survey(sm_context *context, sm_pool *pool, const sm_event_settings *settings,
                           const char *name, sm_frame_survey *self) {
    const sm_list edges = settings->edges;
    *self = (sm_frame_survey){.name = name,
                              .count = (int)SM_MAX(edges.count - 1, 1),
                              .earliest = INFINITY,
                              .current = -1,
                              .wants_times = settings->wants_times};
    if (!(self->frames = sm_new(context, pool, self->count, sm_surveyed_frame)))
        return false;
    self->frames[0] = (sm_surveyed_frame){.edges = {-INFINITY, INFINITY}};
    if (edges.count > 0)
        self->flag = "frames";
    for (int64_t i = 0; i + 1 < edges.count; i++)
        self->frames[i] = (sm_surveyed_frame){.edges = {edges.values[i], edges.values[i + 1]}};
    const char *text = sm_text_of(settings->frame);
    if (text && self->flag)
        return sm_bad_usage(context, "give --frame or --frames, not both");
    if (text) {
        self->flag = "frame";
        read_one_frame(context, text, self->frames[0].edges);
    }
    return sm_ok(context);
}

static int frame_at(const sm_frame_survey *self, double time) {
    int low = 0, high = self->count - 1;
    while (low < high) {
        int middle = (low + high) / 2;
        if (sm_is_between((double[]){-INFINITY, self->frames[middle].edges[1]}, time))
            high = middle;
        else
            low = middle + 1;
    }
    return sm_is_between(self->frames[low].edges, time) ? low : -1;
}

static void move_clock(sm_frame_survey *self, double time) {
    self->now = time;
    self->earliest = SM_MIN(self->earliest, time);
    self->latest = SM_MAX(self->latest, time);
    if (self->current >= 0) {
        sm_surveyed_frame *frame = &self->frames[self->current];
        if (sm_is_between(frame->edges, time))
            return;
        frame->is_left |= frame->end > 0;
    }
    self->current = frame_at(self, time);
}

void sm_survey_records(sm_context *context, sm_frame_survey *self, const sm_event_facts *facts,
                       const double *times, const uint8_t *kinds, int64_t first, int count) {
    for (int i = 0; i < count; i++) {
        if (facts->has_times || kinds[i] == SM_TIME_TAG)
            move_clock(self, times[i]);
        else if (first + i == 0)
            move_clock(self, 0);
        if (kinds[i] > SM_DELAYED || self->current < 0)
            continue;
        sm_surveyed_frame *frame = &self->frames[self->current];
        if (frame->is_left && facts->has_tags)
            sm_bad_input(context,
                         "its time tags run backwards before record %" PRId64
                         " (from 0), so --%s cannot cut it",
                         first + i, self->flag);
        if (frame->end == 0)
            frame->first = first + i;
        frame->end = first + i + 1;
        frame->prompts += kinds[i] == SM_PROMPT;
        frame->delayeds += kinds[i] == SM_DELAYED;
    }
}

static void join_frames(sm_frame_survey *self) {
    const sm_surveyed_frame *first = self->frames, *last = first + self->count - 1;
    sm_surveyed_frame all = {.edges = {first->edges[0], last->edges[1]}};
    for (const sm_surveyed_frame *frame = first; frame <= last; frame++) {
        if (frame->end == 0)
            continue;
        all.first = all.end == 0 ? frame->first : SM_MIN(all.first, frame->first);
        all.end = SM_MAX(all.end, frame->end);
        all.prompts += frame->prompts;
        all.delayeds += frame->delayeds;
    }
    self->all = all;
}

/* Where nothing states it, the events show the end, and the frames are trusted for the start: a
 * tracer may arrive late. */
static double end_by_events(const sm_frame_survey *self) {
    const int index = frame_at(self, self->latest);
    const double end = self->latest + TICK;
    if (index < 0)
        return end;
    const sm_surveyed_frame *frame = &self->frames[index];
    const double events = (double)(frame->prompts + frame->delayeds);
    const double covered = end - fmax(frame->edges[0], self->earliest);
    const bool may_go_on = events * (frame->edges[1] - end) < UNLIKELY_EVENTS * covered;
    return may_go_on ? frame->edges[1] : end;
}

/* When the acquisition began and ended. */
static void find_span(const sm_frame_survey *self, const sm_event_facts *facts, double duration,
                      double *span) {
    const sm_acquisition *stated = &facts->acquisition;
    span[0] = self->earliest;
    if (stated->duration > 0)
        span[0] = stated->start;
    else if (!facts->has_tags && isfinite(self->all.edges[0]) && self->wants_times)
        span[0] = fmin(self->earliest, fmin(self->all.edges[0], 0));

    if (duration > 0)
        span[1] = span[0] + duration;
    else if (stated->duration > 0)
        span[1] = span[0] + stated->duration;
    else if (facts->has_tags || !self->wants_times)
        span[1] = self->latest + TICK;
    else
        span[1] = end_by_events(self);
    /* Times that were stored as floats have stray digits. */
    if (!(duration > 0 || stated->duration > 0))
        for (int end = 0; end < 2; end++)
            span[end] = round(1e6 * span[end]) / 1e6;
}

static void settle_time(sm_context *context, const sm_frame_survey *self, const double *span,
                        bool tells, sm_surveyed_frame *frame) {
    const double start = fmax(frame->edges[0], span[0]), end = fmin(frame->edges[1], span[1]);
    const double asked = frame->edges[1] - frame->edges[0];
    frame->time = (sm_time_frame){.start = start, .duration = fmax(end - start, 0)};
    if (!tells)
        return;
    if (frame->time.duration < 1e-9)
        sm_bad_input(context,
                     "the frame from %.10g to %.10g s lies outside the acquisition, which runs "
                     "from %.10g to %.10g s; leave it out, or state the --duration",
                     frame->edges[0], frame->edges[1], span[0], span[1]);
    else if (frame->time.duration < asked - TICK && isfinite(asked))
        sm_warn(context,
                "%s covers only %.10g to %.10g s of the frame from %.10g to %.10g s, which is "
                "shortened to that",
                self->name, start, end, frame->edges[0], frame->edges[1]);
}

bool sm_end_frame_survey(sm_context *context, sm_frame_survey *self, const sm_event_facts *facts,
                         double duration) {
    if (!sm_ok(context))
        return false;
    join_frames(self);
    if (self->all.prompts == 0 && self->flag && isfinite(self->earliest))
        return sm_bad_input(context,
                            "it has no prompts in --%s; its times run from %.10g to %.10g s",
                            self->flag, self->earliest, self->latest);
    if (self->all.prompts == 0)
        return sm_bad_input(context, "it has no prompts");
    double span[2];
    find_span(self, facts, duration, span);
    if (self->wants_times && self->latest > span[1] + TICK && self->all.edges[1] > span[1])
        sm_warn(context, "%s has events up to %.10g s, after its stated end at %.10g s", self->name,
                self->latest, span[1]);
    for (int i = 0; i < self->count; i++)
        settle_time(context, self, span, self->wants_times, &self->frames[i]);
    settle_time(context, self, span, false, &self->all);
    return sm_ok(context);
}

void sm_take_untimed_records(sm_frame_survey *self, int64_t count, double duration) {
    sm_surveyed_frame *only = self->frames;
    only->end = only->prompts = count;
    only->time = duration > 0 ? (sm_time_frame){0, duration} : (sm_time_frame){NAN, NAN};
    self->all = *only;
}
