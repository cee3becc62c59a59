#include "sysmat/cpu/bsr/choice.h"

#include "sysmat/base/tuning.h"
#include "sysmat/cpu/bsr/sample.h"

enum { SAMPLED_BLOCKS = 8, SAMPLED_ENTRIES = 1 << 16, SAMPLED_ROWS = 32 };
static const double CLEAR_GAIN = 1.25, LEAST_MERIT = SM_BSR_LEAST_TENFOLD_FILL / 10.0;

/* `is_met` has a bit for each octet of a copy. They are clear before and after. */
static int64_t count_octets(const sm_bsr_layout *layout, const sm_sampled_block *block,
                            uint8_t *is_met, int32_t *met) {
    int64_t total = 0;
    for (int32_t row = 0; row < block->rows; row++) {
        const int32_t *columns = block->columns + block->starts[row];
        int32_t length = block->starts[row + 1] - block->starts[row], count = 0;
        sm_point unused;
        int copy = sm_locate_bsr_row(layout, columns, length, &unused);
        for (int32_t i = 0; i < length; i++) {
            int32_t octet = sm_bsr_slot_of(layout, copy, columns[i]) / SM_OCTET;
            met[count] = octet;
            count += !(is_met[octet / 8] >> octet % 8 & 1);
            is_met[octet / 8] |= (uint8_t)(1 << octet % 8);
        }
        for (int32_t i = 0; i < count; i++)
            is_met[met[i] / 8] = 0;
        total += count;
    }
    return total;
}

static double measure_fill(sm_context *context, const sm_bsr_layout *layout,
                           const sm_row_sample *sample) {
    int64_t entries = 0, octets = 0;
#pragma omp parallel for schedule(dynamic) reduction(+ : entries, octets)                          \
    num_threads(sm_threads(context))
    for (int64_t i = 0; i < sample->count; i++) {
        const sm_sampled_block *block = &sample->blocks[i];
        sm_pool scratch = {0};
        uint8_t *is_met = sm_new(context, &scratch, layout->copy_octets / 8 + 1, uint8_t);
        int32_t *met = sm_new(context, &scratch, block->entries, int32_t);
        if (is_met && met)
            octets += count_octets(layout, block, is_met, met);
        entries += block->entries;
        sm_pool_free(&scratch);
    }
    return (double)entries / (double)SM_MAX(octets, 1);
}

static double merit_of(const sm_task *task, double packed_octets, double fill) {
    double entries = (double)sm_stored_entries(task->matrix);
    double overhead = SM_BSR_PACKING_COST * packed_octets * task->subsets * task->ranks +
                      SM_BSR_ROW_COST * (double)task->matrix->fold.rows;
    return entries / (entries / fill + overhead);
}

/* Keeps a layout if it is the best so far. Returns its fill, or 0. */
static double consider(sm_context *context, const sm_task *task, const sm_row_sample *sample,
                       sm_layout_kind kind, sm_column_order found, sm_bsr_choice *best) {
    sm_bsr_choice next = {0};
    if (!sm_make_bsr_layout(&task->matrix->shape, kind, found, &next.layout))
        return 0;
    next.fill = measure_fill(context, &next.layout, sample);
    if (next.fill == 0)
        return 0;
    next.merit = merit_of(task, (double)next.layout.copies * next.layout.copy_octets, next.fill);
    if (next.merit > best->merit)
        *best = next;
    return next.fill;
}

bool sm_choose_bsr_layout(sm_context *context, sm_pool *pool, const sm_task *task,
                          sm_bsr_choice *choice) {
    const sm_matrix *matrix = task->matrix;
    double entries = (double)sm_stored_entries(matrix);
    double fewest_octets = (double)sm_columns(&matrix->shape) / SM_OCTET;
    *choice = (sm_bsr_choice){0};
    if (entries < SM_BSR_LEAST_WEIGHTS || merit_of(task, fewest_octets, SM_OCTET) < LEAST_MERIT)
        return false;

    sm_pool scratch = {0};
    sm_row_sample sample;
    sm_column_order found = {0};
    double wanted = fmax(SAMPLED_ENTRIES, SAMPLED_ROWS * entries / matrix->fold.rows);
    double consecutive_fill = 0, grid_fill = 0;
    if (sm_take_row_sample(context, &scratch, matrix, SAMPLED_BLOCKS, wanted, &sample)) {
        consecutive_fill = consider(context, task, &sample, SM_CONSECUTIVE_COLUMNS, found, choice);
        for (sm_layout_kind kind = SM_PIXEL_PATCHES; kind < SM_FOUND_ORDER; kind++)
            grid_fill = fmax(grid_fill, consider(context, task, &sample, kind, found, choice));
    }

    /* No order would do much better than a true grid. A geometry has one; and so has a matrix whose
     * pixels have more company in the grid's octets than among consecutive columns. */
    bool has_true_grid = matrix->scan || (grid_fill > CLEAR_GAIN &&
                                          grid_fill - 1 > CLEAR_GAIN * (consecutive_fill - 1));
    bool may_gain = !has_true_grid && choice->merit < SM_ORDER_GOOD_FILL &&
                    merit_of(task, fewest_octets, SM_ORDER_LEAST_PROMISE) >= SM_ORDER_GOOD_FILL;
    if (may_gain && sm_find_column_order(context, pool, matrix, &found))
        consider(context, task, &sample, SM_FOUND_ORDER, found, choice);
    sm_pool_free(&scratch);
    return sm_ok(context) && choice->merit >= LEAST_MERIT;
}
