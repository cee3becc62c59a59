#include "solvers/base/subsets.h"

#include "sysmat/base/random.h"
#include "sysmat/matrix/expression.h"
#include "sysmat/operator/operator.h"

#include <string.h>

/* As the --subset-scheme choices. */
enum { SYMMETRIC, INTERLEAVED, CONTIGUOUS, EVEN_ODD, RANDOM };

/* Views are grouped by their angle modulo `period`, in degrees, whatever its sign if they are
 * `mirrored`. The groups are dealt out in turn. Returns how many there are. */
static int deal_groups(const double *angles, int views, double period, bool is_mirrored,
                       int subsets, uint64_t *keys, int32_t *subset_of) {
    const double steps_per_degree = 1e7, same = 1e-4 * steps_per_degree;
    for (int view = 0; view < views; view++) {
        double angle = remainder(angles[view], period);
        if (is_mirrored)
            angle = fabs(angle);
        else if (angle * steps_per_degree < -same / 2)
            angle += period;
        keys[view] = (uint64_t)llround(fmax(angle, 0) * steps_per_degree) << 32 | (uint32_t)view;
    }
    const uint64_t *sorted = sm_sort_keys(keys, keys + views, views);
    int group = 0;
    for (int i = 0; i < views; i++) {
        group += i > 0 && (double)((sorted[i] >> 32) - (sorted[i - 1] >> 32)) > same;
        subset_of[(uint32_t)sorted[i]] = group % subsets;
    }
    return group + 1;
}

/* Mirror views share an angle once it is folded into 0 to 45 degrees. */
enum { MIRROR_PERIOD = 90 };

static int count_groups(sm_context *context, const sm_scan *scan, double period, bool is_mirrored) {
    sm_pool scratch = {0};
    int views = scan->shape.views;
    uint64_t *keys = sm_new(context, &scratch, 2 * (int64_t)views, uint64_t);
    int32_t *subset_of = sm_new(context, &scratch, views, int32_t);
    int groups =
        subset_of ? deal_groups(scan->angles, views, period, is_mirrored, 1, keys, subset_of) : 1;
    sm_pool_free(&scratch);
    return groups;
}

/* The scan that has the matrix's views, which may be that of a part; or NULL. */
static const sm_scan *scan_of_views(const sm_matrix *matrix) {
    return sm_source_of_views(matrix)->scan;
}

int sm_count_directions(sm_context *context, const sm_matrix *matrix) {
    const sm_shape *shape = &matrix->shape;
    const sm_scan *scan = scan_of_views(matrix);
    if (!scan && shape->data_rank == 1) {
        double bins = sqrt((double)sm_plane(shape)) * shape->image[2];
        return (int)fmax(round(shape->views / bins), 1);
    }
    if (!scan || shape->is_pet)
        return shape->views;
    /* Opposite views differ in a fan or cone, and in SPECT by their attenuation and blur. */
    bool has_opposites = !sm_scan_diverges(scan) && !sm_scan_is_spect(scan);
    int directions = count_groups(context, scan, has_opposites ? 180 : 360, false);
    /* Views may differ in more than their angle, as when a source moves along a line. */
    return directions > 1 ? directions : shape->views;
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

/* False if there is no scan, or if it has too few groups of mirror views. */
static bool deal_mirror_views(sm_context *context, const sm_scan *scan, int subsets,
                              int32_t *subset_of) {
    if (!scan)
        return false;
    sm_pool scratch = {0};
    int views = scan->shape.views;
    uint64_t *keys = sm_new(context, &scratch, 2 * (int64_t)views, uint64_t);
    bool is_dealt = keys && deal_groups(scan->angles, views, MIRROR_PERIOD, true, subsets, keys,
                                        subset_of) >= subsets;
    sm_pool_free(&scratch);
    return is_dealt;
}

/* The parts of a matrix whose rows are those of a stack; or NULL. */
static const sm_expression *stack_of(const sm_matrix *matrix) {
    const sm_expression *expression = sm_source_of_views(matrix)->expression;
    return expression && expression->kind == SM_PARTS_BY_ROWS ? expression : NULL;
}

/* Whether some part has views that its stack does not show, enough for each subset to get one. */
static bool has_own_views(const sm_matrix *matrix, const sm_shape *whole, int subsets) {
    const sm_expression *stack = stack_of(matrix);
    if (!stack)
        return matrix->shape.data_rank > 1 && matrix->shape.views >= subsets &&
               (scan_of_views(matrix) || whole->data_rank == 1);
    for (int i = 0; i < stack->count; i++)
        if (has_own_views(&stack->parts[i], whole, subsets))
            return true;
    return false;
}

static void deal_parts(sm_context *context, const sm_matrix *matrix, int subsets,
                       int32_t *subset_of_row) {
    const sm_expression *stack = stack_of(matrix);
    for (int i = 0; stack && i < stack->count; i++) {
        deal_parts(context, &stack->parts[i], subsets, subset_of_row);
        subset_of_row += sm_data_count(&stack->parts[i].shape);
    }
    if (stack)
        return;
    const sm_shape *shape = &matrix->shape;
    sm_pool scratch = {0};
    int32_t *subset_of = sm_new(context, &scratch, shape->views, int32_t);
    if (subset_of && !deal_mirror_views(context, scan_of_views(matrix), subsets, subset_of))
        for (int view = 0; view < shape->views; view++)
            subset_of[view] = view % subsets;
    const int32_t *own = sm_subsets_of_rows(context, &scratch, shape, subset_of);
    if (own)
        memcpy(subset_of_row, own, (size_t)sm_data_count(shape) * sizeof *own);
    sm_pool_free(&scratch);
}

int32_t *sm_assign_by_parts(sm_context *context, sm_pool *pool, const sm_matrix *matrix,
                            int subsets, const sm_method_settings *settings) {
    if (subsets == 1 || !stack_of(matrix) || sm_choice(settings->subset_scheme) != SYMMETRIC ||
        !has_own_views(matrix, &matrix->shape, subsets))
        return NULL;
    int32_t *subset_of_row = sm_new(context, pool, sm_data_count(&matrix->shape), int32_t);
    if (subset_of_row)
        deal_parts(context, matrix, subsets, subset_of_row);
    return subset_of_row;
}

int32_t *sm_assign_subsets(sm_context *context, sm_pool *pool, const sm_matrix *matrix, int subsets,
                           bool may_choose, const sm_method_settings *settings) {
    int views = matrix->shape.views;
    /* One subset keeps any scheme, if it was asked for. */
    int scheme =
        subsets > 1 || settings->subsets.is_given ? sm_choice(settings->subset_scheme) : SYMMETRIC;
    if (subsets > views)
        sm_bad_usage(context, "--subsets %d is more than the %d views of %s", subsets, views,
                     matrix->name);
    bool has_no_views = subsets > 1 && matrix->shape.data_rank == 1;
    /* Dealt in turn, rows could give each subset the same few bins of every view. */
    if (has_no_views && may_choose && !matrix->scan && !settings->subset_scheme.is_given) {
        scheme = RANDOM;
        sm_note(
            context,
            "the rows of %s are dealt to subsets at random; --bins says how many rows make a view",
            matrix->name);
    } else if (has_no_views) {
        sm_note(context, "each row of %s counts as a view; --bins says how many rows make one",
                matrix->name);
    }
    int32_t *subset_of = sm_new(context, pool, views, int32_t);
    if (!subset_of || subsets == 1)
        return subset_of;
    if (scheme == SYMMETRIC &&
        deal_mirror_views(context, scan_of_views(matrix), subsets, subset_of))
        return subset_of;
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
    enum { USUAL = 16, LEAST_DIRECTIONS = 8, LEAST_GROUPS = 2, LEAST_EVENTS = 20000 };
    enum { MOST_WITH_MOMENTUM = 48, MOST_OF_EVENTS = 24 };
    double directions = sm_count_directions(context, matrix), count = 0;
    if (per_root > 0 && events) {
        count = fmin(sqrt((double)events) / 32, MOST_OF_EVENTS);
    } else if (per_root > 0) {
        count = fmin(2 * ceil(per_root * sqrt(directions) / 2), directions / 2);
        count = fmin(count, MOST_WITH_MOMENTUM);
    } else if (events) {
        count = fmin((double)events / LEAST_EVENTS, USUAL);
    } else {
        count = fmin(directions / LEAST_DIRECTIONS, USUAL);
        const sm_scan *scan = scan_of_views(matrix);
        if (scan)
            count = fmin(count,
                         (double)count_groups(context, scan, MIRROR_PERIOD, true) / LEAST_GROUPS);
    }
    return (int)fmax(count, 1);
}
