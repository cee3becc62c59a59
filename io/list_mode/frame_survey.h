/* Finds, in one pass over a file's records, where each time frame lies and what it holds. */
#ifndef SYSMAT_IO_LIST_MODE_FRAME_SURVEY_H
#define SYSMAT_IO_LIST_MODE_FRAME_SURVEY_H

#include "io/list_mode/records.h"

typedef struct {
    double edges[2];    /* as the user gave them, in seconds; infinite where that is open */
    sm_time_frame time; /* the part of that which the acquisition covers */
    int64_t first, end; /* the records that its events lie within */
    int64_t prompts, delayeds;
    bool is_left; /* the times have gone out of it, after an event in it */
} sm_surveyed_frame;

typedef struct {
    const char *name; /* of the file */
    const char *flag; /* that cuts it; or NULL */
    sm_surveyed_frame *frames;
    sm_surveyed_frame all; /* those as one, once the survey has ended */
    double now, earliest, latest;
    int count;
    int current;      /* the frame that `now` is in, or -1 */
    bool wants_times; /* they scale the image, so a doubt of them is told */
} sm_frame_survey;

/* Whole milliseconds are not exact as seconds. */
static inline bool sm_is_between(const double *edges, double time) {
    return time + 1e-9 >= edges[0] && time + 1e-9 < edges[1];
}

bool sm_begin_frame_survey(sm_context *context, sm_pool *pool, const sm_event_settings *settings,
                           const char *name, sm_frame_survey *self);
/* Takes the next `count` records, from number `first` on. `kinds` are sm_record_kind. */
void sm_survey_records(sm_context *context, sm_frame_survey *self, const sm_event_facts *facts,
                       const double *times, const uint8_t *kinds, int64_t first, int count);
/* Settles each frame's time, and refuses one that lies outside the acquisition. `duration` is the
 * user's word on that, or 0. */
bool sm_end_frame_survey(sm_context *context, sm_frame_survey *self, const sm_event_facts *facts,
                         double duration);
/* In place of a survey, for so many prompts with no times. */
void sm_take_untimed_records(sm_frame_survey *self, int64_t count, double duration);

#endif
