#include "recon/prepare/air.h"

#include <stdlib.h>

static int ascending(const void *a, const void *b) {
    return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

sm_air sm_find_air(sm_context *context, const sm_array *frames) {
    sm_pool scratch = {0};
    const int64_t rows = frames->shape[1], bins = frames->shape[2], lines = frames->shape[0] * rows,
                  width = bins / 50 + 1;
    float *edge = sm_new(context, &scratch, lines * width, float);
    double medians[2] = {0}, sum = 0, count = 0, strays[2][2] = {{0}};
    for (int side = 0; edge && side < 2; side++) {
        int64_t used = 0;
        for (int64_t i = 0; i < lines * width; i++) {
            edge[used] = frames->values[i / width * bins + side * (bins - width) + i % width];
            used += isfinite(edge[used]) != 0;
        }
        qsort(edge, (size_t)used, sizeof *edge, ascending);
        medians[side] = used ? edge[used / 2] : 0;
    }
    for (int64_t i = 0; i < lines * bins; i++) {
        double value = frames->values[i],
               apart = fmin(fabs(value - medians[0]), fabs(value - medians[1]));
        const bool is_at_edge[] = {(i + 1) % bins < 2, (i / bins + 1) % rows < 2};
        for (int axis = 0; axis < 2 && isfinite(value); axis++) {
            strays[axis][0] += is_at_edge[axis] ? apart : 0;
            strays[axis][1] += is_at_edge[axis];
        }
        sum += isfinite(value) ? value : 0;
        count += isfinite(value) != 0;
    }
    sm_pool_free(&scratch);
    return (sm_air){fmax(medians[0], medians[1]),
                    fmin(medians[0], medians[1]),
                    sum / count,
                    {strays[0][0] / strays[0][1], strays[1][0] / strays[1][1]}};
}
