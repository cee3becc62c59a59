#include "sysmat/cpu/voxel_driven/backprojection.h"
#include "sysmat/base/array.h"

static float *turn_lines(sm_context *context, sm_pool *pool, int width,
                         const sm_voxel_driven_job *job) {
    float *turned = sm_new(context, pool, job->views * job->pitch * width, float);
    if (!turned)
        return NULL;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t view = 0; view < job->views; view++)
        sm_transpose(job->lines, job->pitch, job->filtered + view * job->lines * job->pitch,
                     job->pitch, turned + view * job->pitch * width, width);
    return turned;
}

/* A thread takes whole pixels, in as many tiles as their samples need. */
void sm_cpu_backproject_voxels(sm_context *context, sm_voxel_tile_kernel *kernel, int width,
                               const sm_voxel_driven_job *job) {
    sm_pool shared = {0};
    bool turns =
        !job->is_volume && width <= 8 && job->lines >= 3 && job->lines <= SM_VOXEL_DRIVEN_SLICES;
    int slices = width * (int)sm_divide_up(job->lines, width);
    const float *turned = turns ? turn_lines(context, &shared, slices, job) : NULL;
    int edge = job->is_volume || job->size[0] < 4 * SM_VOXEL_DRIVEN_EDGE ? SM_VOXEL_DRIVEN_EDGE / 2
                                                                         : SM_VOXEL_DRIVEN_EDGE;
    const int most[] = {edge, edge,
                        !job->is_volume   ? SM_VOXEL_DRIVEN_SLICES
                        : job->is_upright ? SM_VOXEL_DRIVEN_LAYERS
                                          : 1};
    int pixels[3];
    int64_t parts[3];
    for (int axis = 0; axis < 3; axis++) {
        pixels[axis] = SM_MAX(most[axis] / job->samples[axis], 1);
        parts[axis] = sm_divide_up(job->size[axis], pixels[axis]);
    }
#pragma omp parallel num_threads(sm_threads(context))
    {
        sm_pool own = {0};
        sm_voxel_tile tile = {
            job, .sums = sm_new(context, &own, edge * edge * most[2], float),
            .rows =
                sm_new(context, &own, (2 * (int64_t)job->lines + 4) * SM_VOXEL_DRIVEN_LANES, float),
            .turned = turned, .turned_slices = slices};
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
    sm_pool_free(&shared);
}
