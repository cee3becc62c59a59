#include "sysmat/cpu/time_of_flight/waves.h"

/* Marks the bundle's pixels with `wave`, unless one of them has that mark already. */
static bool join_wave(const sm_bundle *bundle, const int32_t *pixels, int32_t wave,
                      int32_t *marks) {
    for (int64_t i = bundle->first_pixel; i < bundle->end_pixel; i++)
        if (marks[pixels[i]] == wave)
            return false;
    for (int64_t i = bundle->first_pixel; i < bundle->end_pixel; i++)
        marks[pixels[i]] = wave;
    return true;
}

/* The lines of a view are parallel, so a view takes only a few waves. */
int sm_plan_waves(sm_context *context, sm_pool *pool, const sm_bundle *bundles, int32_t count,
                  const int32_t *pixels, int64_t area, sm_lists *waves) {
    sm_pool scratch = {0};
    int32_t *marks = sm_new(context, &scratch, area, int32_t);
    bool *is_placed = sm_new(context, &scratch, count, bool);
    uint64_t *pairs = sm_new(context, &scratch, count, uint64_t);
    int wave_count = 0;
    for (int32_t first = 0; pairs && first < count; first++) {
        if (is_placed[first])
            continue;
        int wave = wave_count++;
        for (int32_t i = first; i < count && bundles[i].view == bundles[first].view; i++) {
            if (is_placed[i] || !join_wave(&bundles[i], pixels, wave + 1, marks))
                continue;
            is_placed[i] = true;
            pairs[i] = (uint64_t)wave << 32 | (uint32_t)i;
        }
    }
    if (pairs)
        sm_gather_lists(context, pool, pairs, count, wave_count, waves);
    sm_pool_free(&scratch);
    return wave_count;
}
