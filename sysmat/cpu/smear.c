#include "sysmat/cpu/smear.h"
#include "sysmat/base/pool.h"

/* A thread takes whole pixels, in as many tiles as their samples need. */
void sm_cpu_smear(sm_context *context, sm_smearer *kernel, const sm_smearing *job) {
    int edge =
        job->is_volume || job->size[0] < 4 * SM_SMEAR_EDGE ? SM_SMEAR_EDGE / 2 : SM_SMEAR_EDGE;
    const int most[] = {edge, edge, !job->is_volume ? 8 : job->is_upright ? SM_SMEAR_LAYERS : 1};
    int pixels[3];
    int64_t parts[3];
    for (int axis = 0; axis < 3; axis++) {
        pixels[axis] = SM_MAX(most[axis] / job->samples[axis], 1);
        parts[axis] = sm_divide_up(job->size[axis], pixels[axis]);
    }
#pragma omp parallel num_threads(sm_threads(context))
    {
        sm_pool own = {0};
        sm_smear_tile tile = {
            job, .sums = sm_new(context, &own, edge * edge * most[2], float),
            .rows = sm_new(context, &own, (2 * (int64_t)job->lines + 4) * SM_SMEAR_LANES, float)};
#pragma omp for schedule(dynamic)
        for (int64_t part = 0; part < parts[0] * parts[1] * parts[2]; part++) {
            const int64_t at[] = {part % parts[0], part / parts[0] % parts[1],
                                  part / parts[0] / parts[1]};
            int first[3], end[3], *corner = tile.corner;
            for (int axis = 0; axis < 3; axis++) {
                first[axis] = (int)at[axis] * pixels[axis] * job->samples[axis];
                end[axis] = (int)SM_MIN((at[axis] + 1) * pixels[axis], job->size[axis]) *
                            job->samples[axis];
            }
            for (corner[2] = first[2]; corner[2] < end[2] && tile.rows; corner[2] += most[2])
                for (corner[1] = first[1]; corner[1] < end[1]; corner[1] += most[1])
                    for (corner[0] = first[0]; corner[0] < end[0]; corner[0] += most[0]) {
                        for (int axis = 0; axis < 3; axis++)
                            tile.size[axis] = SM_MIN(most[axis], end[axis] - corner[axis]);
                        kernel(&tile);
                    }
        }
        sm_pool_free(&own);
    }
}
