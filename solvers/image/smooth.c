#include "solvers/image/smooth.h"

#include "sysmat/base/pool.h"

#include <math.h>
#include <string.h>

/* Beyond an edge the image is its own mirror image, which keeps its sum. */
static int64_t reflect(int64_t index, int64_t size) {
    index = (index % (2 * size) + 2 * size) % (2 * size);
    return index < size ? index : 2 * size - 1 - index;
}

static double sigma_along(const sm_shape *shape, double fwhm, int axis) {
    return fwhm / SM_FWHM_PER_SIGMA / shape->pixel[axis];
}

int sm_filter_reach(const sm_shape *shape, double fwhm, int axis) {
    return (int)fmin(4 * sigma_along(shape, fwhm, axis) + 0.5, 2.0 * shape->image[axis]);
}

bool sm_gaussian_filter(sm_context *context, const sm_shape *shape, double fwhm, float *image) {
    sm_pool scratch = {0};
    int64_t count = sm_columns(shape), stride = 1;
    float *copy = sm_new(context, &scratch, count, float);
    for (int axis = 0; axis < 3; stride *= shape->image[axis++]) {
        int size = shape->image[axis];
        double sigma = sigma_along(shape, fwhm, axis), total = 0;
        int reach = sm_filter_reach(shape, fwhm, axis);
        double *taps = sm_new(context, &scratch, reach + 1, double);
        if (!taps || size == 1)
            continue;
        for (int k = -reach; k <= reach; k++)
            total += taps[SM_MAX(k, -k)] = exp(-0.5 * pow(k / sigma, 2));
        memcpy(copy, image, (size_t)count * sizeof(float));
#pragma omp parallel for num_threads(sm_threads(context))
        for (int64_t i = 0; i < count; i++) {
            int64_t at = i / stride % size;
            double sum = 0;
            for (int k = -reach; k <= reach; k++) {
                int64_t other = at + k >= 0 && at + k < size ? at + k : reflect(at + k, size);
                sum += taps[SM_MAX(k, -k)] * copy[i + (other - at) * stride];
            }
            image[i] = (float)(sum / total);
        }
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}
