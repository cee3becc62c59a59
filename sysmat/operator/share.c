/* Which views and blocks belong to a subset, and to a rank. */
#include "sysmat/operator/operator.h"

bool sm_gather_lists(sm_context *context, sm_pool *pool, const uint64_t *pairs, int64_t count,
                     int lists, sm_lists *out) {
    int64_t *starts = out->starts = sm_new(context, pool, lists + 2, int64_t);
    out->members = sm_new(context, pool, count, int32_t);
    if (!sm_ok(context))
        return false;
    for (int64_t i = 0; i < count; i++)
        starts[(pairs[i] >> 32) + 2]++;
    for (int list = 0; list < lists; list++)
        starts[list + 2] += starts[list + 1];
    for (int64_t i = 0; i < count; i++)
        out->members[starts[(pairs[i] >> 32) + 1]++] = (int32_t)(uint32_t)pairs[i];
    return true;
}

int32_t *sm_subsets_of_rows(sm_context *context, sm_pool *pool, const sm_shape *shape,
                            const int32_t *subset_of_view) {
    int32_t *subset_of_row = sm_new(context, pool, sm_data_count(shape), int32_t);
    for (int64_t first = 0; subset_of_row && first < sm_data_count(shape); first += shape->bins) {
        int32_t subset = subset_of_view[sm_view_of_row(shape, first)];
        for (int bin = 0; bin < shape->bins; bin++)
            subset_of_row[first + bin] = subset;
    }
    return subset_of_row;
}

int32_t *sm_subsets_of_views(sm_context *context, sm_pool *pool, const sm_shape *shape,
                             const int32_t *subset_of_row) {
    int32_t *subset_of_view = sm_new(context, pool, shape->views, int32_t);
    if (!subset_of_view)
        return NULL;
    for (int view = 0; view < shape->views; view++)
        subset_of_view[view] = subset_of_row[sm_row_of(shape, (sm_bin){.view = view})];
    for (int64_t first = 0; first < sm_data_count(shape); first += shape->bins) {
        int32_t subset = subset_of_view[sm_view_of_row(shape, first)];
        for (int bin = 0; bin < shape->bins; bin++)
            if (subset_of_row[first + bin] != subset)
                return NULL;
    }
    return subset_of_view;
}

bool sm_list_views(sm_context *context, sm_pool *pool, const sm_task *task, sm_lists *out) {
    sm_pool scratch = {0};
    int views = task->events ? 0 : task->matrix->shape.views;
    int *dealt = sm_new(context, &scratch, task->subsets, int);
    uint64_t *pairs = sm_new(context, &scratch, views, uint64_t);
    int64_t count = 0;
    for (int view = 0; pairs && view < views; view++) {
        int subset = task->subsets > 1 ? task->subset_of_view[view] : 0;
        if (dealt[subset]++ % task->ranks == task->rank)
            pairs[count++] = (uint64_t)subset << 32 | (uint32_t)view;
    }
    if (pairs)
        sm_gather_lists(context, pool, pairs, count, task->subsets, out);
    sm_pool_free(&scratch);
    return sm_ok(context);
}

/* Each block goes to the rank that has least of its subset so far; of equals, least in all. */
bool *sm_deal_blocks(sm_context *context, sm_pool *pool, const sm_task *task) {
    const sm_matrix *matrix = task->matrix;
    sm_pool scratch = {0};
    bool *is_mine = sm_new(context, pool, matrix->block_count, bool);
    int64_t *totals = sm_new(context, &scratch, task->ranks, int64_t);
    int64_t *loads = sm_new(context, &scratch, (int64_t)task->subsets * task->ranks, int64_t);
    for (int64_t i = 0; loads && i < matrix->block_count; i++) {
        const sm_block *block = &matrix->blocks[i];
        int64_t *load = loads + (int64_t)sm_lane_subset(task, block->first_row, 0) * task->ranks;
        int best = 0;
        for (int rank = 1; rank < task->ranks; rank++)
            if (load[rank] < load[best] ||
                (load[rank] == load[best] && totals[rank] < totals[best]))
                best = rank;
        int64_t work =
            (block->entries + block->rows) * sm_fold_shifts(&matrix->fold, block->first_row);
        load[best] += work;
        totals[best] += work;
        is_mine[i] = best == task->rank;
    }
    sm_pool_free(&scratch);
    return sm_ok(context) ? is_mine : NULL;
}
