/* Parallel beam by Fourier gridding: the backprojection of sysmat/cpu/fourier/gridding.h, with the
 * ramp in its gains. */
#include "solvers/analytic/fbp.h"
#include "solvers/analytic/filter.h"

#include <string.h>

typedef struct {
    const sm_filter *filter;
    float *response; /* [sample]: the filter's, times that of fbp's linear interpolation */
    int samples;
} plan;

/* The mean of a wave over a pixel's samples, with `turns` of it from one to the next. */
static double mean_over(int samples, double turns) {
    double below = samples > 1 ? samples * sin(SM_PI * turns) : 0;
    return fabs(below) > 1e-9 ? sin(SM_PI * turns * samples) / below : 1;
}

static int count_samples(const void *user, int view) {
    (void)view;
    return ((const plan *)user)->samples;
}

static sm_spoke describe_view(const void *user, int view, int samples, float *gains) {
    const plan *self = user;
    const sm_filter *filter = self->filter;
    const int *size = filter->scan->shape.image;
    sm_projection_matrix projection = sm_projection_matrix_of(filter, view);
    sm_spoke spoke = {.origin = (double)projection.center + projection.across[3] - filter->margin};
    memcpy(gains, self->response, (size_t)samples * sizeof(float));
    for (int axis = 0; axis < 2; axis++) {
        spoke.step[axis] = (double)projection.across[axis] * filter->samples[axis];
        spoke.origin += spoke.step[axis] * sm_cell_centre(size[axis] / 2, size[axis]);
        if (filter->samples[axis] == 1)
            continue;
        double turns = (double)projection.across[axis] / filter->fourier.length;
        for (int k = 0; k < samples; k++)
            gains[k] *= (float)mean_over(filter->samples[axis], turns * k);
    }
    return spoke;
}

static void read_view(const void *user, int slice, int view, float *line) {
    const sm_filter *filter = user;
    sm_weigh_line(filter, (int64_t)slice * filter->scan->shape.views + view, line);
}

static void backproject(sm_filter *filter) {
    const sm_direct *job = filter->job;
    const sm_shape *shape = &filter->scan->shape;
    const int last = filter->fourier.length / 2;
    plan self = {.filter = filter,
                 .response = sm_new(job->context, &filter->pool, last + 1, float),
                 .samples = last + 1};
    if (!self.response)
        return;
    self.response[0] = filter->response[0];
    for (int k = 1; k <= last; k++) {
        double phase = SM_PI / 2 * k / last;
        self.response[k] = (float)(filter->response[k] * pow(sin(phase) / phase, 2));
    }
    /* That frequency is its own negative. */
    self.response[last] /= 2;
    sm_gridding_sizes sizes = {.kernels = job->kernels->gridding,
                               .transform = job->kernels->transform,
                               .line = filter->fourier,
                               .size = {shape->image[0], shape->image[1]},
                               .bins = shape->bins};
    sm_view_source source = {shape->views, count_samples, describe_view, &self};
    sm_gridding gridding;
    sm_view_set views;
    if (sm_plan_gridding(job->context, &filter->pool, sizes, &gridding) &&
        sm_plan_view_set(job->context, &filter->pool, &gridding, source, &views) &&
        sm_make_gridding_room(job->context, &filter->pool, &views, 1, job->slices, &gridding))
        sm_run_gridding(
            &gridding, &views,
            (sm_gridding_pass){
                .back = job->image, .slices = job->slices, .visit = read_view, .user = filter});
}

bool sm_gridded_backprojection(const sm_direct *job) {
    const sm_scan *scan = job->matrix->scan;
    if (!sm_may_filter(job->matrix) || sm_scan_diverges(scan) || !sm_scan_is_planar(scan))
        return sm_bad_usage(
            job->context,
            "gridrec takes slices in parallel beam, with their geometry; use --algorithm %s",
            !sm_may_filter(job->matrix)              ? "mlem or sart"
            : scan->setup.counts.geometry == SM_CONE ? "fdk"
                                                     : "fbp");
    sm_filter filter;
    /* A view repeats itself beyond the image and the detector together. */
    bool is_open = sm_open_filter(&filter, job, sm_image_reach(scan) + scan->shape.bins);
    if (is_open)
        backproject(&filter);
    sm_pool_free(&filter.pool);
    return is_open && sm_ok(job->context);
}

const sm_method sm_gridrec = {
    .name = "gridrec", .stays_on_host = true, .reconstruct = sm_gridded_backprojection};
