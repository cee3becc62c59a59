#include "recon/input/complex_data.h"

#include "io/complex_arrays.h"
#include "sysmat/matrix/fit.h"

#include <string.h>

/* As [view, slice, bin] where the views are known, and else as [slice, row]. */
static sm_array *stack_halves(sm_context *context, const sm_fitted *fitted, const sm_shape *half) {
    const int64_t rows = sm_rows(half), slices = fitted->slices;
    int64_t bins = half->data_rank == 2 ? half->bins : fitted->bins;
    sm_array *out = NULL;
    if (bins == 0) {
        out = sm_array_new(context, 2, (int64_t[]){slices, 2 * rows});
    } else {
        out = sm_array_new(context, 3, (int64_t[]){slices, 2 * rows / bins, bins});
    }
    for (int64_t line = 0; out && line < 2 * slices; line++)
        memcpy(out->values + line * rows, fitted[line % 2].values + line / 2 * rows,
               (size_t)rows * sizeof(float));
    if (out && slices == 1) {
        out->rank--;
        memmove(out->shape, out->shape + 1, (size_t)out->rank * sizeof *out->shape);
    } else if (out && bins > 0) {
        sm_array_permute(context, out, (int[]){1, 0, 2});
    }
    return sm_array_finish(context, out);
}

static sm_array *fit_and_stack(sm_context *context, sm_array *const *halves,
                               const sm_matrix *matrix) {
    sm_matrix half;
    memcpy(&half, matrix, sizeof half);
    half.is_complex = false;
    half.shape.views /= 2;
    sm_pool scratch = {0};
    sm_fitted fitted[2];
    sm_array *out = NULL;
    if (sm_fit_data(context, &scratch, halves[0], &half, &fitted[0]) &&
        sm_fit_data(context, &scratch, halves[1], &half, &fitted[1]))
        out = stack_halves(context, fitted, &half.shape);
    sm_pool_free(&scratch);
    return out;
}

/* Real data may be the two halves already. But a table with a line for each complex row is not. */
static void check_real_data(sm_context *context, sm_stored_array *stored, const sm_matrix *matrix) {
    const sm_array *outline = &stored->outline;
    const int64_t rows = sm_rows(&matrix->shape);
    if (!sm_probe_stored(context, stored) || sm_array_count(outline) == 1)
        return;
    const bool has_complex_rows =
        outline->rank == 2 && outline->shape[0] == rows / 2 && outline->shape[1] != rows;
    const bool is_two_halves = outline->shape[1] == 2 && (outline->is_column_major || rows == 4);
    if (sm_array_count(outline) == rows / 2 || (has_complex_rows && !is_two_halves))
        sm_bad_input(context,
                     "%s is real and %s, and %s is complex; give %" PRId64
                     " complex values, or %" PRId64 " real ones with the real parts first",
                     stored->name, sm_array_label(outline).text, matrix->name, rows / 2, rows);
}

sm_stored_array *sm_stack_complex_data(sm_context *context, sm_stored_array *stored,
                                       const sm_matrix *matrix) {
    if (!stored || !matrix->is_complex)
        return stored;
    sm_array *halves[2] = {NULL}, *stacked = NULL;
    if (stored->source && sm_read_complex(context, stored->name, stored->source, halves))
        stacked = fit_and_stack(context, halves, matrix);
    else if (sm_ok(context))
        check_real_data(context, stored, matrix);
    sysmat_array_free(halves[0]);
    sysmat_array_free(halves[1]);
    if (!stacked && sm_ok(context))
        return stored;
    if (stacked)
        stacked->name = sm_print(context, &stacked->pool, "%s", stored->name);
    sm_close_stored(stored);
    stored = stacked && sm_ok(context) ? sm_open_stored_array(context, stacked) : NULL;
    if (stored)
        stored->probe = stacked;
    else
        sysmat_array_free(stacked);
    return stored;
}
