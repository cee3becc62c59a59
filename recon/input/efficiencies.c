#include "recon/input/efficiencies.h"

#include "recon/options/settings.h"
#include "recon/source/stored_array.h"
#include "sysmat/geometry/crystal_lines.h"

/* `given` may be NULL. */
static const float *combine(sm_context *context, sm_pool *pool, const sm_scan *scan,
                            const sm_array *given, int period) {
    int count = sm_crystal_count(scan), detectors = scan->cylinder.detectors;
    if (given && sm_array_count(given) != count)
        sm_bad_input(context, "%s has %" PRId64 " efficiencies, for %d crystals", given->name,
                     sm_array_count(given), count);
    if ((given || period) && scan->cylinder.is_arc_corrected)
        sm_bad_usage(
            context,
            "arc-corrected bins join no crystals, so efficiencies and gaps go in --normalization");
    if (period && !detectors)
        sm_bad_usage(context,
                     "--gap-every needs a scanner whose crystals are numbered by --detectors");
    float *values = sm_new(context, pool, count, float);
    if (!values)
        return NULL;
    bool are_all_one = true;
    for (int i = 0; i < count; i++) {
        values[i] = given ? given->values[i] : 1;
        if (scan->crystals.count)
            values[i] *= scan->crystals.efficiencies[i];
        if (given && !(values[i] >= 0 && values[i] < 1e15f))
            sm_bad_input(context,
                         "%s: the efficiency of crystal %d (from 0) is negative, or no number",
                         given->name, i);
        if (period && detectors && i % detectors % period == 0)
            values[i] = 0;
        are_all_one &= values[i] == 1;
    }
    return are_all_one ? NULL : values;
}

const float *sm_load_efficiencies(sm_context *context, sm_pool *pool, const sm_scan *scan,
                                  const sm_options *options, int gap_period) {
    if (!scan || !scan->shape.is_pet)
        return NULL;
    sm_stored_array *stored = sm_open_stored_setting(
        context, sm_setting_of(options, "efficiencies"), sm_reading_of(options));
    const sm_array *given = stored ? sm_load_stored(context, stored) : NULL;
    int period = (int)sm_number_or(sm_setting_of(options, "gap-every"), gap_period);
    const float *values = NULL;
    if (given || period || scan->crystals.count)
        values = combine(context, pool, scan, given, period);
    sm_close_stored(stored);
    return sm_ok(context) ? values : NULL;
}
