/* sysmat check. */
#include "cli/command.h"
#include "recon/geometry/fields.h"
#include "solvers/image/metrics.h"
#include "sysmat/base/random.h"
#include "sysmat/matrix/unfold.h"

#include <string.h>

#define ADJOINT_TOLERANCE 1e-5

typedef struct {
    const sm_matrix *matrix;
    atomic_llong nonzeros;
} tally;

static void verify_block(sm_context *context, void *user, int64_t block, sm_reader *reader) {
    tally *self = user;
    const sm_sparse *rows = &reader->rows;
    self->nonzeros += sm_unfolded_entries(self->matrix, block, rows);
    sm_sparse again = {0};
    if (self->matrix->layout == SM_BOTH && sm_read_both(context, self->matrix, block, reader) &&
        sm_sparse_to_rows(context, &reader->columns, rows->lists, &again) &&
        (memcmp(again.starts, rows->starts, 4 * (size_t)rows->lists) != 0 ||
         memcmp(again.indices, rows->indices, 4 * (size_t)rows->entries) != 0 ||
         memcmp((void *)again.weights, (void *)rows->weights, 4 * (size_t)rows->entries) != 0))
        sm_bad_input(context, "%s: its rows and its columns hold different weights",
                     self->matrix->name);
    sm_sparse_free(&again);
}

/* An image and data, and their products. */
typedef struct {
    float *image, *data, *forward, *back;
} trial;

static trial new_trial(sm_call *call, double least) {
    int64_t sizes[] = {sm_columns(&call->matrix->shape), sm_data_count(&call->matrix->shape)};
    float *vectors[4];
    for (int i = 0; i < 4; i++) {
        int64_t count = sizes[i == 1 || i == 2];
        vectors[i] = sm_new(call->context, &call->pool, count, float);
        sm_random random = sm_random_stream(1, (uint64_t)i);
        for (int64_t at = 0; vectors[i] && i < 2 && at < count; at++)
            vectors[i][at] = (float)(least + (1 - least) * sm_random_uniform(&random));
    }
    return (trial){vectors[0], vectors[1], vectors[2], vectors[3]};
}

static bool run_trial(sm_context *context, sm_projector *projector, trial *with) {
    return sm_project(context, projector, with->image, with->forward) &&
           sm_backproject(context, projector, with->data, with->back);
}

static double dot(const float *a, const float *b, int64_t count) {
    double sum = 0;
    for (int64_t i = 0; i < count; i++)
        sum += (double)a[i] * b[i];
    return sum;
}

static void judge(sm_call *call, const char *name, double figure, double tolerance,
                  sm_label *failure) {
    sm_json_number(call->context, call->result, name, figure);
    if (!(figure <= tolerance) && !failure->text[0])
        sm_snprintf(failure->text, sizeof failure->text, "%s is %.3g, and the tolerance is %g",
                    name, figure, tolerance);
}

/* Compares the stored products with those of another task. */
static void compare_with(sm_call *call, const trial *stored, sm_task task, const char *name,
                         sm_label *failure) {
    sm_context *context = call->context;
    const sm_shape *shape = &call->matrix->shape;
    double tolerance = sm_check_tolerance(call->matrix);
    if (sm_scan_is_fourier(call->matrix->scan))
        tolerance = SM_FOURIER_TOLERANCE;
    trial other = new_trial(call, 0);
    sm_projector *projector = sm_open_projector(context, task, call->options);
    if (run_trial(context, projector, &other))
        judge(call, name,
              fmax(sm_relative_deviation(stored->forward, other.forward, sm_data_count(shape)),
                   sm_relative_deviation(stored->back, other.back, sm_columns(shape))),
              tolerance, failure);
    sm_close_projector(projector);
}

void sm_run_check(sm_call *call) {
    sm_context *context = call->context;
    /* It is the stored weights that are checked, whatever the flags say. */
    sm_matrix_use use = sm_matrix_use_of(call->options);
    sm_backend_settings settings = sm_backend_settings_of(call->options);
    use.needs_no_weights = false;
    sm_reset_field(&settings.on_the_fly);
    sm_open_matrix_from(call, call->operands[0], use);
    const sm_matrix *matrix = call->matrix;
    tally found = {.matrix = matrix};
    if (!matrix || !sm_visit_blocks(context, matrix, "verifying", verify_block, &found))
        return;
    if (matrix->nonzeros >= 0 && found.nonzeros != matrix->nonzeros)
        sm_bad_input(context, "%s: its blocks do not add up to the non-zeros that it states",
                     matrix->name);
    trial with_signs = new_trial(call, -1), positive = new_trial(call, 0);
    sm_task task = sm_plain_task(matrix, settings, 1), traced = task, on_cpu = task;
    traced.is_reference = true;
    sm_fill(on_cpu.backend.kind, SM_CPU_BACKEND, SM_FROM_OTHERS);
    sm_reset_field(&on_cpu.backend.device);
    sm_projector *projector = sm_open_projector(context, task, call->options);
    bool has_run =
        run_trial(context, projector, &with_signs) && run_trial(context, projector, &positive);
    const char *backend = has_run ? projector->op->facts->backend : NULL;
    if (has_run)
        sm_announce(context, projector->op, matrix);
    sm_close_projector(projector);
    if (!has_run)
        return;
    call->result = sm_json_object(context, NULL, NULL);
    sm_json_text(context, call->result, "backend", backend);
    sm_json_number(context, call->result, "blocks_verified", (double)matrix->block_count);
    int64_t rows = sm_data_count(&matrix->shape);
    double apart = fabs(dot(with_signs.forward, with_signs.data, rows) -
                        dot(with_signs.image, with_signs.back, sm_columns(&matrix->shape)));
    double size = sqrt(dot(with_signs.forward, with_signs.forward, rows) *
                       dot(with_signs.data, with_signs.data, rows));
    sm_label failure = {""};
    judge(call, "adjoint_error", apart > 0 ? apart / size : 0, ADJOINT_TOLERANCE, &failure);
    if (sm_scan_is_spect(matrix->scan))
        sm_json_text(context, call->result, "on_the_fly",
                     "skipped: a camera's weights are always computed");
    else if (sm_scan_is_fourier(matrix->scan))
        compare_with(call, &positive, traced, "strip_deviation", &failure);
    else if (matrix->scan)
        compare_with(call, &positive, traced, "on_the_fly_deviation", &failure);
    else
        sm_json_text(context, call->result, "on_the_fly",
                     "skipped: an imported matrix has no geometry");
    if (strcmp(backend, "cpu") != 0)
        compare_with(call, &positive, on_cpu, "cpu_deviation", &failure);
    sm_json_flag(context, call->result, "passed", !failure.text[0]);
    if (failure.text[0])
        sm_bad_input(context, "%s: the check failed: %s", matrix->name, failure.text);
}
