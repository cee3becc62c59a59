#include "recon/problem/randoms.h"

#include "io/list_mode/events.h"
#include "sysmat/base/tuning.h"
#include "sysmat/geometry/crystal_lines.h"

typedef struct {
    int64_t row;
    int crystals[2];
} placed_delayed;

float *sm_estimate_randoms(sm_context *context, sm_pool *pool, sm_events *events,
                           const sm_lines_of_events *lines, float *rows) {
    const sm_scan *scan = lines->scan;
    if (scan->cylinder.is_arc_corrected)
        sm_bad_usage(context,
                     "randoms come from delayeds only for bins that are not arc-corrected");
    sm_pool scratch = {0};
    float *table = sm_new(context, &scratch, SM_EVENT_BATCH * SM_EVENT_FIELDS, float),
          *values = sm_new(context, pool, sm_crystal_count(scan), float);
    double *counts = sm_new(context, &scratch, sm_crystal_count(scan), double);
    placed_delayed *places = sm_new(context, &scratch, SM_EVENT_BATCH, placed_delayed);
    int64_t cursor = 0, count = 0;
    while (counts && places &&
           (count = events->read(events, context, SM_ALL_DELAYEDS, &cursor, table)) > 0) {
#pragma omp parallel for num_threads(sm_threads(context))
        for (int64_t i = 0; i < count; i++)
            places[i].row = sm_place_event(lines, table + i * SM_EVENT_FIELDS, places[i].crystals);
        for (const placed_delayed *at = places; at < places + count; at++) {
            if (at->row < 0)
                continue;
            counts[at->crystals[0]]++;
            counts[at->crystals[1]]++;
            if (rows)
                rows[at->row]++;
        }
    }
    if (counts)
        sm_fit_fans(context, scan, counts, values);
    sm_pool_free(&scratch);
    return sm_ok(context) ? values : NULL;
}
