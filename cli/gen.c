/* sysmat-gen. */
#include "cli/command.h"
#include "io/smx/smx.h"
#include "recon/system/export.h"
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/kernels.h"
#include "sysmat/matrix/generate.h"

static void estimate(sm_call *call) {
    sm_context *context = call->context;
    const sm_matrix *matrix = call->matrix;
    sm_smx_estimate sizes;
    sm_storage_settings storage = sm_storage_settings_of(call->options);
    if (!sm_estimate_smx(context, matrix, &storage, &sizes))
        return;
    double rows = (double)sm_rows(&matrix->shape), columns = (double)sm_columns(&matrix->shape);
    if (sm_scan_stores_nothing(matrix->scan))
        sizes.nonzeros = rows * sm_typical_ray(context, matrix->scan, sm_best_kernels()->trace);
    double tables = 4.0 * matrix->fold.rows * matrix->fold.lanes;
    cJSON *result = call->result = sm_json_object(context, NULL, NULL);
    sm_json_number(context, result, "rows", rows);
    sm_json_number(context, result, "columns", columns);
    sm_json_number(context, result, "nonzeros", sizes.nonzeros);
    sm_json_number(context, result, "stored_nonzeros", sizes.stored_nonzeros);
    sm_json_number(context, result, "symmetries", matrix->fold.lanes);
    sm_json_number(context, result, "file_bytes", sizes.file_bytes);
    sm_json_number(context, result, "generate_memory_bytes",
                   3 * tables + 80.0 * SM_BLOCK_WEIGHTS * sm_threads(context));
    sm_json_number(context, result, "solve_memory_bytes",
                   7 * sizes.stored_nonzeros + tables +
                       sm_vector_bytes(sm_fewest_vectors(), columns, rows));
}

static void refuse_geometry(sm_call *call) {
    for (const sm_option *at = sm_option_table; at < sm_option_table + sm_option_count; at++)
        if (at->group & SM_FOR_RECIPE && !(at->group & SM_FOR_IMPORT) &&
            sm_given(call->options, at->name))
            sm_bad_usage(call->context, "--%s cannot go with --import", at->name);
}

void sm_run_gen(sm_call *call) {
    sm_context *context = call->context;
    const char *imported = sm_option_text(call->options, "import");
    if (call->operand_count > 0 && sm_read_recipe(context, call->options, call->operands[0])) {
        sm_take_limits(context, call->options);
        sm_check_outputs(call, sm_commands);
    }
    if (imported)
        refuse_geometry(call);
    else if (sm_option_on(call->options, "transpose"))
        sm_bad_usage(context, "--transpose needs --import");
    else if (sm_given(call->options, "support"))
        sm_bad_usage(context, "--support needs --import; to mask a geometry, solve with --mask");
    sm_matrix_use use = sm_matrix_use_of(call->options);
    call->matrix = imported ? sm_open_matrix(context, imported, call->options, use)
                            : sm_make_matrix(context, call->options, use);
    if (call->matrix && call->operand_count > 0)
        sm_take_solve_section(context, call->matrix, call->operands[0]);
    if (!sm_ranks_agree(context) || !call->matrix)
        return;
    if (sm_option_on(call->options, "dry-run"))
        estimate(call);
    else if (sm_save_matrix(context, call->matrix, call->output, call->options))
        sm_note(context, "wrote %s: %" PRId64 " rows, %" PRId64 " columns, %d symmetr%s%s",
                call->output, sm_rows(&call->matrix->shape), sm_columns(&call->matrix->shape),
                SM_MAX(call->matrix->fold.lanes, 1), call->matrix->fold.lanes > 1 ? "ies" : "y",
                call->matrix->fold.shift_planes ? " and axial shifts" : "");
}
