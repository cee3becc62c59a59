#include "recon/problem/randoms.h"

#include "io/list_mode/events.h"
#include "sysmat/base/tuning.h"
#include "sysmat/geometry/crystal_lines.h"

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
    for (int64_t cursor = 0, count;
         counts && (count = events->read(events, context, SM_ALL_DELAYEDS, &cursor, table)) > 0;) {
        for (float *event = table; event < table + count * SM_EVENT_FIELDS;
             event += SM_EVENT_FIELDS) {
            int crystals[2];
            int64_t row = sm_place_event(lines, event, crystals);
            if (row < 0)
                continue;
            counts[crystals[0]]++;
            counts[crystals[1]]++;
            if (rows)
                rows[row]++;
        }
    }
    if (counts)
        sm_fit_fans(context, scan, counts, values);
    sm_pool_free(&scratch);
    return sm_ok(context) ? values : NULL;
}
