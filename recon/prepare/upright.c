/* Resamples a turned detector's frames as an upright one would have taken them. */
#include "recon/prepare/frames.h"
#include "sysmat/geometry/trajectory.h"

sm_warp sm_warp_of(const sm_detector_pose *pose) {
    sm_setup setup = {.counts.geometry = pose->distance > 0 ? SM_CONE : SM_PARALLEL,
                      .lengths = {.center = pose->center, .center_row = pose->center_row}};
    sm_view view = {.source = {0, pose->distance > 0 ? -pose->distance : -1, 0}};
    sm_pose_detector(pose->width, pose->height, pose->angles, 0, &view);
    sm_warp out = {{{0}}};
    for (int axis = 2; axis >= 0; axis--) {
        double point[] = {((axis == 0) - pose->center) * pose->width, 0,
                          ((axis == 1) - pose->center_row) * pose->height};
        double bin = 0, row = 0, depth = sm_locate(&setup, &view, point, &bin, &row),
               here[] = {depth * bin, depth * row, depth};
        for (int i = 0; i < 3; i++)
            out.m[i][axis] = here[i] - (axis < 2 ? out.m[i][2] : 0);
    }
    return out;
}

static double place_of(const sm_warp *warp, int axis, double bin, double row) {
    const double *above = warp->m[axis], *below = warp->m[2];
    return (above[0] * bin + above[1] * row + above[2]) /
           sm_most(below[0] * bin + below[1] * row + below[2], 1e-6);
}

void sm_rows_to_warp(const sm_warp *warp, int64_t rows, int64_t bins, int64_t *first,
                     int64_t *end) {
    double low = INFINITY, high = -INFINITY;
    for (int corner = 0; corner < 4; corner++) {
        double row = place_of(warp, 1, (double)(corner & 1 ? bins - 1 : 0),
                              (double)(corner & 2 ? *end - 1 : *first));
        low = fmin(low, row);
        high = fmax(high, row);
    }
    *first = (int64_t)sm_clamp(floor(low), 0, (double)rows - 1);
    *end = (int64_t)sm_clamp(floor(high) + 2, (double)*first + 1, (double)rows);
}

/* Past the frame, its edge goes on. */
sm_array *sm_set_upright(sm_context *context, sm_array *frames, int64_t own_first,
                         const sm_warp *warp, int64_t first, int64_t end) {
    if (!frames)
        return NULL;
    const int64_t *shape = frames->shape, height = end - first, bins = shape[2];
    sm_array *out = sm_array_new(context, 3, (int64_t[]){shape[0], height, bins});
    struct {
        int64_t at, right, down;
        float across, along;
    } *taps = sm_allocate(context, &frames->pool, (size_t)(height * bins), sizeof *taps);
    const int64_t pixels = taps ? height * bins : 0;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t i = 0; i < pixels; i++) {
        int64_t row = first + i / bins;
        double x = sm_clamp(place_of(warp, 0, (double)(i % bins), (double)row), 0,
                            (double)bins - 1),
               y = sm_clamp(place_of(warp, 1, (double)(i % bins), (double)row) - (double)own_first,
                            0, (double)shape[1] - 1);
        taps[i].at = (int64_t)y * bins + (int64_t)x;
        taps[i].right = (taps[i].across = (float)(x - floor(x))) > 0;
        taps[i].down = (taps[i].along = (float)(y - floor(y))) > 0 ? bins : 0;
    }
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t batch = 0; batch < (taps && out ? sm_divide_up(shape[0], 8) : 0); batch++) {
        for (int64_t line = 0; line < height; line++) {
            for (int64_t view = 8 * batch; view < SM_MIN(8 * batch + 8, shape[0]); view++) {
                for (int64_t i = line * bins; i < (line + 1) * bins; i++) {
                    const float *at = frames->values + view * shape[1] * bins + taps[i].at,
                                *below = at + taps[i].down;
                    float upper = *at + taps[i].across * (at[taps[i].right] - *at),
                          lower = *below + taps[i].across * (below[taps[i].right] - *below);
                    out->values[view * height * bins + i] = upper + taps[i].along * (lower - upper);
                }
            }
        }
    }
    sysmat_array_free(frames);
    return sm_array_finish(context, out);
}
