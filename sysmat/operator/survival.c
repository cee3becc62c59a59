/* Parallel lines, a pixel apart, run from the camera through the map and gather it, as in Joseph's
 * method. A voxel takes its path from the two lines beside it. */
#include "sysmat/operator/survival.h"

void sm_find_survival(sm_context *context, const sm_scan *scan, int view, const float *mu,
                      int64_t depth, uint16_t *out) {
    const sm_shape *shape = &scan->shape;
    const double *step = scan->tables.views[view].bin_step;
    /* Away from the camera, in pixels for each unit of length. */
    const double away[] = {step[1] / sm_length(step) / shape->pixel[0],
                           step[0] / sm_length(step) / shape->pixel[1]};
    int along = fabs(away[1]) > fabs(away[0]), planes = shape->image[along],
        cells = shape->image[!along];
    int64_t strides[] = {depth, shape->image[0] * depth};
    double slope = away[!along] / fabs(away[along]);
    float path = (float)(1 / fabs(away[along]));
    sm_pool scratch = {0};
    float *sums = sm_new(context, &scratch, (cells + 2 * (int64_t)planes + 4) * depth, float);
    for (int turn = 0; sums && turn < planes; turn++) {
        int64_t start = (away[along] > 0 ? turn : planes - 1 - turn) * strides[along];
        double shift = planes + 1 - turn * slope;
        float far = (float)(shift - floor(shift)), near = 1 - far,
              *lines = sums + (int64_t)shift * depth;
        for (int64_t cell = 0; cell < cells; cell++) {
            const float *own = mu + start + cell * strides[!along], *line = lines + cell * depth;
            uint16_t *to = out + start + cell * strides[!along];
#pragma omp simd
            for (int64_t z = 0; z < depth; z++)
                to[z] = (uint16_t)(int)(0.5 + UINT16_MAX * sm_gaussian(near * line[z] +
                                                                       far * line[depth + z] +
                                                                       0.5f * path * own[z]));
        }
        for (int64_t cell = 0; cell < cells; cell++) {
            const float *own = mu + start + cell * strides[!along];
            for (int64_t z = 0; z < depth; z++) {
                lines[cell * depth + z] += near * path * own[z];
                lines[(cell + 1) * depth + z] += far * path * own[z];
            }
        }
    }
    sm_pool_free(&scratch);
}
