/* sysmat picture and plot. */
#include "cli/command.h"
#include "io/text/plot.h"

enum { MOST_PIXELS = 800, MOST_SAMPLES = 50000000 };

typedef struct {
    const sm_matrix *matrix;
    sm_array *picture;
    int stride; /* between the weights that are drawn */
} pattern;

static void mark_block(sm_context *context, void *user, int64_t block, sm_reader *reader) {
    (void)context;
    const pattern *self = user;
    const sm_fold *fold = &self->matrix->fold;
    const sm_shape *shape = &self->matrix->shape;
    const sm_sparse *rows = &reader->rows;
    const int64_t *size = self->picture->shape;
    for (int32_t row = 0; row < rows->lists; row++) {
        int32_t stored = self->matrix->blocks[block].first_row + row;
        for (int copy = 0; copy < sm_fold_shifts(fold, stored) * fold->lanes; copy++) {
            int64_t target = sm_fold_target(fold, stored, copy % fold->lanes, copy / fold->lanes);
            for (int64_t i = rows->starts[row] + target % self->stride;
                 target >= 0 && i < rows->starts[row + 1]; i += self->stride) {
                int64_t column = sm_fold_column(fold, shape, rows->indices[i], copy % fold->lanes,
                                                copy / fold->lanes);
                if (column < 0)
                    continue;
#pragma omp atomic
                self->picture->values[target * size[0] / sm_rows(shape) * size[1] +
                                      column * size[1] / sm_columns(shape)] += 1;
            }
        }
    }
}

/* Darker where a pixel covers more non-zeros. */
static sm_array *draw_pattern(sm_call *call) {
    const sm_matrix *matrix = call->matrix =
        sm_open_matrix(call->context, call->operands[0], call->options);
    if (matrix && matrix->block_count == 0)
        sm_bad_input(call->context, "%s holds no weights to draw; convert it to .npz first",
                     matrix->name);
    if (!matrix || !sm_ok(call->context))
        return NULL;
    int64_t size[] = {SM_MIN(sm_rows(&matrix->shape), MOST_PIXELS),
                      SM_MIN(sm_columns(&matrix->shape), MOST_PIXELS)};
    int64_t entries =
        matrix->nonzeros >= 0 ? matrix->nonzeros : sm_stored_entries(matrix) * matrix->fold.lanes;
    pattern job = {matrix, call->arrays[0] = sm_array_new(call->context, 2, size),
                   (int)(entries / MOST_SAMPLES) | 1};
    if (!job.picture || !sm_visit_blocks(call->context, matrix, "drawing", mark_block, &job))
        return NULL;
    for (int64_t i = 0; i < size[0] * size[1]; i++)
        job.picture->values[i] = -log1pf(job.picture->values[i]);
    return job.picture;
}

void sm_run_picture(sm_call *call) {
    sm_context *context = call->context;
    if (!sm_ends_with(call->output, ".png"))
        sm_bad_usage(context, "%s: a picture is written as .png", call->output);
    sm_array *image = sm_holds_matrix(call->operands[0], call->options) ? draw_pattern(call)
                                                                        : sm_read_operand(call);
    sm_option_input(context, call->options, "minus", true, &call->arrays[3]);
    if (image && call->arrays[3] && sm_align_arrays(context, image, call->arrays[3])) {
        image->is_signed = true;
        for (int64_t i = 0, count = sm_array_count(image); i < count; i++)
            image->values[i] -= call->arrays[3]->values[i];
    }
    sm_write_array(context, image, call->output);
}

void sm_run_plot(sm_call *call) {
    sm_plot_reports(call->context, call->operands, call->operand_count,
                    sm_option_text(call->options, "figure"),
                    sm_option_text(call->options, "against"), call->output);
}
