/* Parallel beam by Fourier gridding: the backprojection of sysmat/cpu/fourier/gridding.h, with the
 * ramp in its gains. */
#include "solvers/analytic/fbp.h"
#include "solvers/analytic/filter.h"

#include <string.h>

typedef struct {
    sm_filter filter;
    float *response; /* [sample]: the filter's, times that of fbp's linear interpolation */
    sm_gridding gridding;
    sm_view_set views;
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
    const sm_filter *filter = &self->filter;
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

/* All but the data is the same for each slab. NULL where the scan is not one for filtering.
 * The `pool` must be empty. */
static plan *make_plan(const sm_direct *job, sm_pool *pool) {
    sm_context *context = job->context;
    const sm_scan *scan = job->matrix->scan;
    const sm_shape *shape = &scan->shape;
    sm_filter opened;
    /* A view repeats itself beyond the image and the detector together. */
    bool is_open = sm_open_filter(&opened, job, sm_image_reach(scan) + shape->bins);
    *pool = opened.pool;
    opened.pool = (sm_pool){0};
    plan *self = is_open ? sm_new(context, pool, 1, plan) : NULL;
    if (!self)
        return NULL;
    self->filter = opened;
    const sm_filter *filter = &self->filter;
    const int last = filter->fourier.length / 2;
    self->samples = last + 1;
    self->response = sm_new(context, pool, last + 1, float);
    if (!self->response)
        return NULL;
    self->response[0] = filter->response[0];
    for (int k = 1; k <= last; k++) {
        double phase = SM_PI / 2 * k / last;
        self->response[k] = (float)(filter->response[k] * pow(sin(phase) / phase, 2));
    }
    /* That frequency is its own negative. */
    self->response[last] /= 2;
    sm_gridding_sizes sizes = {.kernels = job->kernels->gridding,
                               .transform = job->kernels->transform,
                               .line = filter->fourier,
                               .size = {shape->image[0], shape->image[1]},
                               .bins = shape->bins};
    sm_view_source source = {shape->views, count_samples, describe_view, self};
    if (!sm_plan_gridding(context, pool, sizes, &self->gridding) ||
        !sm_plan_view_set(context, pool, &self->gridding, source, &self->views) ||
        !sm_make_gridding_room(context, pool, &self->views, 1, job->slices, &self->gridding))
        return NULL;
    return self;
}

/* Several threads write each huge page of the image at once. If it were fresh, each of them would
 * clear a page for it. */
static void touch_pages(const sm_direct *job) {
    enum { PAGE_FLOATS = (2 << 20) / sizeof(float) };
    const int64_t count = sm_columns(&job->matrix->shape) * job->slices;
#pragma omp parallel for num_threads(sm_threads(job->context))
    for (int64_t i = 0; i < count; i += PAGE_FLOATS)
        job->image[i] = 0;
}

static void backproject(plan *self, const sm_direct *job) {
    self->filter.job = job;
    touch_pages(job);
    sm_run_gridding(
        &self->gridding, &self->views,
        (sm_gridding_pass){
            .back = job->image, .slices = job->slices, .visit = read_view, .user = &self->filter});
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
    sm_direct_cache own = {0}, *cache = job->cache ? job->cache : &own;
    if (!cache->plan)
        cache->plan = make_plan(job, &cache->pool);
    bool is_planned = cache->plan != NULL;
    if (is_planned)
        backproject(cache->plan, job);
    sm_pool_free(&own.pool);
    return is_planned && sm_ok(job->context);
}

const sm_method sm_gridrec = {
    .name = "gridrec", .stays_on_host = true, .reconstruct = sm_gridded_backprojection};
