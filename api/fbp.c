/* The public call for filtered backprojection as a linear map. */
#include "solvers/analytic/fbp.h"
#include "recon/input/stack.h"
#include "recon/options/call.h"
#include "recon/options/settings.h"
#include "sysmat/cpu/cpu.h"

#include <string.h>

/* The slices of a stack that share one filter. Volumes go one by one. */
enum { MOST_SLICES = 1024 };

sysmat_status sysmat_fbp(sysmat_context *context, const sysmat_matrix *matrix,
                         const sysmat_options *options, int transposed, int64_t count,
                         const float *from, float *to) {
    sm_begin_call(context, options);
    if (!sm_check_may_filter(context, matrix))
        return sysmat_context_status(context);
    const sm_task task = {.matrix = matrix,
                          .backend = sm_backend_settings_of(options),
                          .slices = 1,
                          .subsets = 1,
                          .is_bare = true};
    sm_operator *host = sm_cpu_open(context, &task);
    if (!host)
        return sysmat_context_status(context);
    sm_direct job = {.context = context,
                     .matrix = matrix,
                     .vector_ops = host->vector_ops,
                     .kernels = sm_choose_kernels(context, task.backend.isa),
                     .cutoff = sm_option_number(options, "filter-cutoff"),
                     .filter = sm_choice(sm_setting_of(options, "filter"))};
    const int64_t rows = sm_data_count(&matrix->shape), columns = sm_columns(&matrix->shape);
    const int together = sm_scans_a_volume(matrix) ? 1 : MOST_SLICES;
    for (int64_t first = 0; first < count && sm_ok(context); first += together) {
        job.slices = (int)SM_MIN(together, count - first);
        if (transposed) {
            sm_transposed_fbp(&job, from + first * columns, to + first * rows);
            continue;
        }
        job.data = from + first * rows;
        job.image = memset(to + first * columns, 0, (size_t)(job.slices * columns) * sizeof *to);
        sm_filtered_backprojection(&job);
    }
    host->close(host);
    return sysmat_context_status(context);
}
