/* A view's mean changes slowly over a scan. That of a blank view jumps, and the view shows nothing.
 * An object that turns edge-on can also make the mean jump, but it still shows. */
#include "recon/evidence/blank_views.h"

#include "recon/evidence/statistics.h"

#include <math.h>
#include <string.h>

enum { LEAST_VIEWS = 8, LONGEST_RUN = 200, MOST_VALUES = 4096 };
/* Jumps of the mean, in units of a typical view's spread: the least for a view that shows nothing,
 * and the least for any view. The latter is a logarithm of next to no counts. */
#define LEAST_JUMP 0.4
#define WILD_JUMP 6

/* Each is [view]. */
typedef struct {
    float *mean;
    float *spread;    /* the mean distance from that mean */
    float *structure; /* the covariance of neighbouring bins, to which noise adds nothing */
    float *dead;      /* the share of values that are no numbers */
} summaries;

static void summarize(const sm_array *frames, int64_t view, const summaries *out) {
    const int64_t area = frames->shape[1] * frames->shape[2], step = (area / MOST_VALUES) | 1;
    const float *values = frames->values + view * area;
    double tried = 0, count = 0, sum = 0, distances = 0, products = 0;
    for (int64_t i = 1; i < area; i += step, tried++) {
        if (isfinite(values[i])) {
            sum += values[i];
            count++;
        }
    }
    double mean = sum / fmax(count, 1);
    for (int64_t i = 1; i < area; i += step) {
        if (isfinite(values[i] + values[i - 1])) {
            distances += fabs(values[i] - mean);
            products += (values[i] - mean) * (values[i - 1] - mean);
        }
    }
    out->mean[view] = count > 0 ? (float)mean : NAN;
    out->spread[view] = (float)(distances / fmax(count, 1));
    out->structure[view] = (float)(products / fmax(count, 1));
    out->dead[view] = (float)(1 - count / fmax(tried, 1));
}

static double quantile_of(const float *values, int64_t count, double share, float *room) {
    return sm_quantile(memcpy(room, values, (size_t)count * sizeof *room), count, share);
}

/* An object that leaves the detector does so by steps; a blank run begins and ends at once. */
static void clear_gradual_runs(const summaries *all, const float *jump, int64_t views,
                               bool *is_blank) {
    for (int64_t first = 0, end = 0; first < views; first = end + 1) {
        end = first;
        while (end < views && is_blank[end])
            end++;
        if (end == first)
            continue;
        double before = first > 0 ? fabsf(all->mean[first] - all->mean[first - 1]) : INFINITY;
        double after = end < views ? fabsf(all->mean[end - 1] - all->mean[end]) : INFINITY;
        if (before < 0.4 * jump[first] || after < 0.4 * jump[end - 1])
            memset(is_blank + first, 0, (size_t)(end - first) * sizeof *is_blank);
    }
}

static void mark_views(sm_context *context, const summaries *all, int64_t views, int64_t longest,
                       float *jump, float *room, bool *is_blank) {
    const double spread = quantile_of(all->spread, views, 0.75, room),
                 dead = quantile_of(all->dead, views, 0.5, room);
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t view = 0; view < views; view++) {
        float window[2 * LONGEST_RUN + 1];
        /* At the scan's ends, the window keeps its length. */
        int64_t count = SM_MIN(2 * longest + 1, views);
        int64_t first = SM_MIN(SM_MAX(view - longest, 0), views - count);
        double usual = quantile_of(all->mean + first, count, 0.5, window);
        jump[view] = (float)fabs(all->mean[view] - usual);
        bool shows_nothing =
            all->structure[view] < 0.2 * quantile_of(all->structure + first, count, 0.5, window);
        is_blank[view] = jump[view] > (shows_nothing ? LEAST_JUMP : WILD_JUMP) * spread;
    }
    double flicker = quantile_of(jump, views, 0.5, room);
    for (int64_t view = 0; view < views; view++)
        is_blank[view] &= jump[view] > 8 * flicker;
    clear_gradual_runs(all, jump, views, is_blank);
    for (int64_t view = 0; view < views; view++)
        is_blank[view] |= all->dead[view] > dead + 0.3;
}

int64_t sm_find_blank_views(sm_context *context, const sm_array *frames, int64_t longest,
                            bool *is_blank) {
    const int64_t views = frames->shape[0];
    memset(is_blank, 0, (size_t)views * sizeof *is_blank);
    if (views < LEAST_VIEWS)
        return 0;
    sm_pool scratch = {0};
    const summaries all = {.mean = sm_new(context, &scratch, views, float),
                           .spread = sm_new(context, &scratch, views, float),
                           .structure = sm_new(context, &scratch, views, float),
                           .dead = sm_new(context, &scratch, views, float)};
    float *jump = sm_new(context, &scratch, views, float);
    float *room = sm_new(context, &scratch, views, float);
    int64_t found = 0;
    if (sm_ok(context)) {
#pragma omp parallel for num_threads(sm_threads(context))
        for (int64_t view = 0; view < views; view++)
            summarize(frames, view, &all);
        mark_views(context, &all, views, SM_MIN(longest, LONGEST_RUN), jump, room, is_blank);
        for (int64_t view = 0; view < views; view++)
            found += is_blank[view];
    }
    sm_pool_free(&scratch);
    return found;
}
