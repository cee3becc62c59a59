/* sysmat picture and plot. */
#include "cli/command.h"
#include "io/text/plot.h"
#include "recon/plan/presentation.h"
#include "recon/tools/draw_geometry.h"
#include <string.h>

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
    const sm_matrix *matrix = call->matrix = sm_open_matrix(
        call->context, call->operands[0], call->options, sm_matrix_use_of(call->options));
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

void sm_add_to_sheet(sm_call *call, const sm_array *image, const char *label, int index,
                     int count) {
    sm_context *context = call->context;
    if (!image)
        return;
    int64_t sizes[3];
    sm_image_sizes(image, sizes);
    if (index == 0 &&
        (call->arrays[3] = sm_array_new(context, 3, (int64_t[]){count, sizes[1], sizes[0]})))
        call->arrays[3]->labels = sm_new(context, &call->pool, count, const char *);
    sm_array *sheet = call->arrays[3];
    if (sheet && (sizes[0] != sheet->shape[2] || sizes[1] != sheet->shape[1]))
        sm_bad_input(context, "%s: its shape is %s, and the first picture's is another",
                     image->name, sm_array_label(image).text);
    if (!sheet || !sm_ok(context))
        return;
    int64_t area = sizes[0] * sizes[1];
    memcpy(sheet->values + index * area, image->values + sizes[2] / 2 * area,
           (size_t)area * sizeof(float));
    sheet->labels[index] = label;
}

void sm_write_picture(sm_call *call, sm_array *image) {
    if (!sm_ends_with(call->output, ".png"))
        sm_bad_usage(call->context, "%s: a picture is written as .png", call->output);
    sm_export_image(call->context, call->options, image, call->output);
}

static void note_later_frames(sm_context *context, const sm_array *image) {
    if (image && image->rank == 4 && image->shape[0] > 1)
        sm_note(context, "%s has %" PRId64 " volumes, and the picture is of the first", image->name,
                image->shape[0]);
}

static void draw_side_by_side(sm_call *call) {
    sm_context *context = call->context;
    const char *labels = sm_option_text(call->options, "labels");
    for (int i = 0; i < call->operand_count; i++) {
        int length = labels ? (int)strcspn(labels, ";") : 0;
        sm_array *image = sm_load_image(context, call->operands[i], call->options);
        note_later_frames(context, image);
        sm_add_to_sheet(call, image,
                        labels ? sm_print(context, &call->pool, "%.*s", length, labels)
                               : call->operands[i],
                        i, call->operand_count);
        labels = labels ? labels + length + (labels[length] == ';') : NULL;
        sysmat_array_free(image);
    }
    sm_write_picture(call, call->arrays[3]);
}

static void draw_geometry(sm_call *call) {
    const char *name = call->operands[0];
    if (call->operand_count > 1 || !(sm_ends_with(name, ".smx") || sm_ends_with(name, ".ini"))) {
        sm_bad_usage(call->context, "--show geometry takes one .smx file or recipe; sysmat-solve "
                                    "--save-recipe writes that of a scan");
        return;
    }
    sm_matrix_use use = sm_matrix_use_of(call->options);
    use.needs_no_weights = true;
    call->matrix = sm_open_matrix(call->context, name, call->options, use);
    if (call->matrix)
        sm_draw_geometry(call->context, call->matrix, call->output);
}

void sm_run_picture(sm_call *call) {
    sm_context *context = call->context;
    if (sm_option_is(call->options, "show", "geometry")) {
        draw_geometry(call);
        return;
    }
    if (call->operand_count > 1 || sm_given(call->options, "labels")) {
        draw_side_by_side(call);
        return;
    }
    sm_array *image = sm_holds_matrix(call->operands[0], call->options) ? draw_pattern(call)
                                                                        : sm_read_operand(call);
    if (sm_given(call->options, "minus"))
        call->arrays[3] =
            sm_load_image(context, sm_option_text(call->options, "minus"), call->options);
    if (image && call->arrays[3] && sm_align_arrays(context, image, call->arrays[3])) {
        image->is_signed = true;
        for (int64_t i = 0, count = sm_array_count(image); i < count; i++)
            image->values[i] -= call->arrays[3]->values[i];
    }
    note_later_frames(context, image);
    sm_write_picture(call, image);
}

void sm_run_plot(sm_call *call) {
    sm_plot_reports(call->context, call->operands, call->operand_count,
                    sm_option_text(call->options, "figure"),
                    sm_option_text(call->options, "against"), call->output);
}
