/* A step between neighbours in the guide counts as an edge if it stands out from the guide's own
 * noise. As in Bowsher's prior, a pixel also stays tied to the third of its neighbours that are
 * most like it: one that an edge runs through would else be left to its own noise. Each slice of a
 * stack is judged by itself. */
#include "solvers/iterative/guide.h"

#include <float.h>
#include <stdlib.h>

enum { MOST_SAMPLES = 1 << 16 };
/* An edge is so many times the median step, which is about the deviation of white noise. A guide
 * with no noise has this share of its range instead. */
#define EDGE_OVER_MEDIAN 3.0
#define EDGE_OF_RANGE 0.005

static int compare_floats(const void *a, const void *b) {
    float x = *(const float *)a, y = *(const float *)b;
    return (x > y) - (x < y);
}

/* `steps` is room for the samples. */
static double edge_of(const float *image, int64_t pixels, int nx, float *steps) {
    float least = image[0], most = image[0];
    for (int64_t i = 1; i < pixels; i++) {
        least = fminf(least, image[i]);
        most = fmaxf(most, image[i]);
    }
    size_t count = 0;
    int64_t stride = sm_divide_up(pixels, MOST_SAMPLES) | 1;
    for (int64_t i = 0; i < pixels - 1; i += stride) {
        /* A background that has been set to one value says nothing of the noise. */
        bool is_background = image[i] == image[i + 1] && (image[i] == least || image[i] == 0);
        if ((i + 1) % nx != 0 && !is_background)
            steps[count++] = fabsf(image[i + 1] - image[i]);
    }
    qsort(steps, count, sizeof *steps, compare_floats);
    double median = count > 0 ? steps[count / 2] : 0;
    return fmax(EDGE_OVER_MEDIAN * median, EDGE_OF_RANGE * ((double)most - least));
}

/* The greatest step from a pixel to the neighbours that are most like it. */
static float step_to_kin(sm_volume image, int x, int y, int z) {
    float steps[26] = {0};
    int count = 0;
    for (int k = 0; k < 27; k++) {
        int dx = k % 3 - 1, dy = k / 3 % 3 - 1, dz = k / 9 - 1;
        if ((!dx && !dy && !dz) || !sm_is_inside(image, x + dx, y + dy, z + dz))
            continue;
        float step = fabsf(sm_voxel(image, x + dx, y + dy, z + dz) - sm_voxel(image, x, y, z));
        int at = count++;
        for (; at > 0 && steps[at - 1] > step; at--)
            steps[at] = steps[at - 1];
        steps[at] = step;
    }
    return steps[count / 3];
}

void sm_set_guide(sm_solver *self, const float *guide) {
    sm_pool scratch = {0};
    int nx = self->size[0], ny = self->size[1], nz = self->size[2];
    int64_t pixels = (int64_t)nx * ny * nz;
    float *over_edge = sm_new(self->context, &scratch, pixels * self->slices, float);
    float *steps = sm_new(self->context, &scratch, MOST_SAMPLES, float);
    for (int slice = 0; steps && slice < self->slices; slice++) {
        sm_volume image = {guide + slice * pixels, nx, ny, nz};
        float least = fmaxf((float)edge_of(image.values, pixels, nx, steps), FLT_MIN);
#pragma omp parallel for num_threads(sm_threads(self->context))
        for (int64_t i = 0; i < pixels; i++) {
            float step = step_to_kin(image, (int)(i % nx), (int)(i / nx % ny), (int)(i / nx / ny));
            over_edge[slice * pixels + i] = 1 / fmaxf(step, least);
        }
    }
    self->guide = sm_image_vector(self);
    self->over_edge = sm_image_vector(self);
    self->vector_ops->write(self->vector_ops, self->guide, guide);
    self->vector_ops->write(self->vector_ops, self->over_edge, over_edge);
    sm_pool_free(&scratch);
}
