/* The public calls that say and show what a matrix is. */
#include "api/texts.h"
#include "recon/options/call.h"
#include "recon/tools/describe.h"
#include "recon/tools/draw_geometry.h"

char *sysmat_matrix_describe(sysmat_context *context, const sysmat_matrix *matrix) {
    sm_begin_call(context, NULL);
    cJSON *root = sm_describe_matrix(context, matrix);
    /* A geometry's weights are counted as they are computed. Its blocks have an estimate. */
    if (matrix->nonzeros < 0 && matrix->block_count > 0)
        sm_json_number(context, root, "estimated_stored_nonzeros",
                       (double)sm_stored_entries(matrix));
    return sm_hand_out_json(context, root);
}

sysmat_status sysmat_matrix_draw(sysmat_context *context, const sysmat_matrix *matrix,
                                 const char *path) {
    sm_begin_call(context, NULL);
    sm_draw_geometry(context, matrix, path);
    return sysmat_context_status(context);
}
