#include "recon/source/sample.h"

#include "io/file/attempt.h"
#include "recon/evidence/blank_views.h"
#include "recon/prepare/frames.h"
#include "sysmat/base/tuning.h"

#include <string.h>

enum {
    MOST_BINS = 256,
    MOST_ROWS = 128,
    LEAST_ROWS = 16, /* that averaging leaves */
    MOST_SINOGRAMS = 12,
    LEAST_OF_FEW_VIEWS = 16,
    LEAST_OF_MANY_VIEWS = 96,
    VALUES_READ = 1 << 23, /* where that gives more views than the least */
    VALUES_AT_ONCE = 1 << 22,
    VALUES_IN_THREADS = 1 << 24, /* that they hold between them, each with a view of its own */
    LEAST_THREADS = 8            /* with room for fewer, all share the work on each view */
};

int64_t sm_longest_blank_run(int64_t views, sm_sampling sampling) {
    /* On a helix, the object may rightly be out of sight for long. */
    return sampling == SM_ALL_VIEWS ? 7 : SM_MAX(7, views / 12);
}

/* An even number, evenly spread, so that on a whole turn each has an opposite. The first two and
 * the last two are added, as the ends of a half turn are compared. Returns how many there are. */
static int64_t choose_views(const sm_projections *source, sm_sampling sampling, int64_t *views) {
    int64_t least = sampling == SM_FEW_VIEWS ? LEAST_OF_FEW_VIEWS : LEAST_OF_MANY_VIEWS;
    int64_t wanted = SM_MAX(VALUES_READ / source->rows / source->bins / 2 * 2, least);
    if (sampling == SM_ALL_VIEWS || wanted > source->views)
        wanted = source->views;
    int64_t count = 0, spread = 0;
    for (int64_t view = 0; view < source->views; view++) {
        bool is_spread = view == spread * source->views / wanted;
        spread += is_spread;
        if (is_spread || view < 2 || view >= source->views - 2)
            views[count++] = view;
    }
    return count;
}

typedef struct {
    sm_projections *source;
    const sm_sample *sample;
    int64_t most; /* views that are read at once, if they follow one another */
} view_reading;

/* Fills the sample's frames from `from` up to `to`. */
static bool read_views(sm_context *context, void *user, int64_t from, int64_t to) {
    const view_reading *self = user;
    sm_projections *source = self->source;
    const sm_sample *sample = self->sample;
    const int64_t *views = sample->views, *shape = sample->frames->shape;
    for (int64_t first = from, end = from + 1; sm_ok(context) && first < to; first = end++) {
        while (end < to && end - first < self->most && views[end] == views[end - 1] + 1)
            end++;
        sm_window window = {SM_VIEW_AXIS, views[first], views[end - 1] + 1};
        sm_array *part = sm_downsample(context, sm_read_projections(context, source, window),
                                       (int)sample->row_step, (int)sample->bin_step, false);
        if (part)
            memcpy(sample->frames->values + first * shape[1] * shape[2], part->values,
                   (size_t)sm_array_count(part) * sizeof(float));
        sysmat_array_free(part);
    }
    return sm_ok(context);
}

static void read_by_views(sm_context *context, sm_projections *source, int64_t count,
                          sm_sample *sample) {
    sample->row_step = SM_MAX(SM_MIN(sample->bin_step, source->rows / LEAST_ROWS),
                              sm_divide_up(source->rows, MOST_ROWS));
    sample->first_row = (double)(sample->row_step - 1) / 2;
    const int64_t shape[] = {count, source->rows / sample->row_step,
                             source->bins / sample->bin_step};
    sample->frames = sm_array_new(context, 3, shape);
    if (!sample->frames)
        return;
    /* A view of the source may be a small part of the stored frame that it is made of. */
    const sm_projections *stored = source;
    while (stored->inner)
        stored = stored->inner;
    const int64_t area = stored->rows * stored->bins, room = VALUES_IN_THREADS / area;
    view_reading shared = {source, sample, VALUES_AT_ONCE / source->rows / source->bins};
    view_reading apart = {source, sample, SM_PARALLEL_LENGTH / area};
    /* Where all views are wanted, long runs of them serve the file's reader best. */
    bool is_scattered = count < source->views && room >= LEAST_THREADS;
    if (!is_scattered || !sm_attempt_in_threads(context, count, room, read_views, &apart))
        read_views(context, &shared, 0, count);
}

static void read_by_rows(sm_context *context, sm_projections *source, sm_sample *sample) {
    sample->row_step = sm_divide_up(source->rows, MOST_SINOGRAMS);
    const int64_t rows = source->rows / sample->row_step, bins = source->bins / sample->bin_step;
    const int64_t first = (source->rows - 1 - (rows - 1) * sample->row_step) / 2;
    sample->first_row = (double)first;
    sample->frames = sm_array_new(context, 3, (int64_t[]){source->views, rows, bins});
    for (int64_t row = 0; sm_ok(context) && row < rows; row++) {
        int64_t at = first + row * sample->row_step;
        sm_array *part = sm_downsample(context, sm_read_rows_of(context, source, at, at + 1), 1,
                                       (int)sample->bin_step, false);
        for (int64_t view = 0; part && view < source->views; view++)
            memcpy(sample->frames->values + (view * rows + row) * bins, part->values + view * bins,
                   (size_t)bins * sizeof(float));
        sysmat_array_free(part);
    }
}

static void drop_blank_views(sm_context *context, sm_sample *sample, sm_sampling sampling,
                             bool has_all_views) {
    sm_array *frames = sample->frames;
    const int64_t count = frames->shape[0], area = frames->shape[1] * frames->shape[2];
    bool *is_blank = sm_new(context, &sample->pool, count, bool);
    if (!is_blank)
        return;
    sm_find_blank_views(context, frames, sm_longest_blank_run(count, sampling), is_blank);
    int64_t kept = 0;
    for (int64_t i = 0; i < count; i++) {
        if (is_blank[i])
            continue;
        if (kept < i)
            memcpy(frames->values + kept * area, frames->values + i * area,
                   (size_t)area * sizeof(float));
        sample->views[kept++] = sample->views[i];
    }
    frames->shape[0] = kept;
    sample->is_blank = has_all_views ? is_blank : NULL;
}

bool sm_take_sample(sm_context *context, sm_projections *source, sm_sampling sampling,
                    bool is_stored_by_rows, sm_sample *sample) {
    sm_free_sample(sample);
    if (!source || !(sample->views = sm_new(context, &sample->pool, source->views, int64_t)))
        return false;
    sample->bin_step = sm_divide_up(source->bins, MOST_BINS);
    int64_t count =
        choose_views(source, is_stored_by_rows ? SM_ALL_VIEWS : sampling, sample->views);
    if (is_stored_by_rows)
        read_by_rows(context, source, sample);
    else
        read_by_views(context, source, count, sample);
    if (sm_ok(context))
        drop_blank_views(context, sample, sampling, count == source->views);
    return sm_ok(context);
}

void sm_free_sample(sm_sample *sample) {
    sysmat_array_free(sample->frames);
    sm_pool_free(&sample->pool);
    *sample = (sm_sample){0};
}
