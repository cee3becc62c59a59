#include "solvers/base/subsets.h"

#include "sysmat/base/random.h"

/* As the --subset-scheme choices. */
enum { SYMMETRIC, INTERLEAVED, CONTIGUOUS, EVEN_ODD, RANDOM };

/* Mirror views share an angle once it is folded into 0 to 45 degrees. Their groups are dealt out in
 * turn. Returns how many groups there are. */
static int deal_mirror_groups(const double *angles, int views, int subsets, uint64_t *keys,
                              int32_t *subset_of) {
    const double steps_per_degree = 1e7, same = 1e-4 * steps_per_degree;
    for (int view = 0; view < views; view++)
        keys[view] = (uint64_t)llround(fabs(remainder(angles[view], 90)) * steps_per_degree) << 32 |
                     (uint32_t)view;
    const uint64_t *sorted = sm_sort_keys(keys, keys + views, views);
    int group = 0;
    for (int i = 0; i < views; i++) {
        group += i > 0 && (double)((sorted[i] >> 32) - (sorted[i - 1] >> 32)) > same;
        subset_of[(uint32_t)sorted[i]] = group % subsets;
    }
    return group + 1;
}

static void shuffle(int32_t *values, int count, int seed) {
    sm_random random = sm_random_stream((uint64_t)seed, 0);
    for (int i = count - 1; i > 0; i--) {
        int other = (int)(sm_random_bits(&random) % (uint64_t)(i + 1));
        int32_t swapped = values[i];
        values[i] = values[other];
        values[other] = swapped;
    }
}

int32_t *sm_assign_subsets(sm_context *context, sm_pool *pool, const sm_matrix *matrix, int subsets,
                           const sm_method_settings *settings) {
    int views = matrix->shape.views;
    /* One subset keeps any scheme, if it was asked for. */
    int scheme =
        subsets > 1 || settings->subsets.is_given ? sm_choice(settings->subset_scheme) : SYMMETRIC;
    if (subsets > views)
        sm_bad_usage(context, "--subsets %d is more than the %d views of %s", subsets, views,
                     matrix->name);
    if (subsets > 1 && matrix->shape.data_rank == 1)
        sm_note(context, "each row of %s counts as a view; --bins says how many rows make one",
                matrix->name);
    int32_t *subset_of = sm_new(context, pool, views, int32_t);
    if (!subset_of || subsets == 1)
        return subset_of;
    if (scheme == SYMMETRIC && matrix->scan) {
        uint64_t *keys = sm_new(context, pool, 2 * (int64_t)views, uint64_t);
        if (!keys ||
            deal_mirror_groups(matrix->scan->angles, views, subsets, keys, subset_of) >= subsets)
            return keys ? subset_of : NULL;
    }
    for (int view = 0; view < views; view++) {
        int run = (int)((int64_t)view * subsets / views);
        subset_of[view] = scheme == CONTIGUOUS ? run
                          : scheme == EVEN_ODD ? run / 2 + run % 2 * ((subsets + 1) / 2)
                                               : view % subsets;
    }
    if (scheme == RANDOM)
        shuffle(subset_of, views, sm_integer(settings->seed));
    return subset_of;
}

int sm_choose_subsets(sm_context *context, const sm_matrix *matrix, int64_t events,
                      double per_root) {
    enum { USUAL = 16, MOST = 48, LEAST_VIEWS = 8, LEAST_GROUPS = 2, LEAST_EVENTS = 20000 };

    int views = matrix->shape.views;
    int64_t most = SM_MIN(events ? events / LEAST_EVENTS : views / LEAST_VIEWS, USUAL);
    if (per_root > 0)
        most = (int64_t)fmin(events ? fmin(sqrt((double)events) / 32, 24)
                                    : fmin(2 * ceil(per_root * sqrt(views) / 2), views / 2.0),
                             MOST);
    sm_pool scratch = {0};
    if (matrix->scan && !events && per_root == 0) {
        uint64_t *keys = sm_new(context, &scratch, 2 * (int64_t)views, uint64_t);
        int32_t *subset_of = sm_new(context, &scratch, views, int32_t);
        int groups =
            subset_of ? deal_mirror_groups(matrix->scan->angles, views, 1, keys, subset_of) : 0;
        most = SM_MIN(most, groups / LEAST_GROUPS);
    }
    sm_pool_free(&scratch);
    return (int)SM_MAX(most, 1);
}
