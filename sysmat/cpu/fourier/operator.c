/* The strip model of a parallel beam, applied through Fourier space. No weight is ever formed.
 *
 * A pixel's shadow, averaged over a bin, is three boxes in convolution, so its spectrum is a
 * product of three sincs. That is cut off where it has faded, at one cycle a bin or a few. The cut
 * and the gridding leave a faint ringing where the strip model has zeros. Four guards keep the
 * solvers from dividing by it: `drop_grazing_rays`, `guard_row_sums`, `guard_ratios` and
 * `drop_ringing`. A pass's rule says which of its results will be divided by, and every wrapper
 * hands that down. What the guards cannot mend, recon/run/fourier_check.c warns of.
 *
 * Data vectors are [slice][view][bin]. */
#include "sysmat/cpu/cpu.h"

#include <string.h>

/* Bins between a view's shadow and its next repeat, for the ringing to fade. */
enum { GAP = 8, MOST_CYCLES = 4 };
/* A spoke goes on while its gain is at least this share of a flat image's. With square pixels of a
 * bin's width, the first ends them all at one cycle a bin. The second has 1.7 times the samples,
 * and leaves under a third of the error. */
#define FAINTEST 0.05
#define FINE_FAINTEST 0.015
/* The shares of a view's peak, and of a backprojection's, that ringing can reach far from an edge.
 */
#define VIEW_RINGING 2e-3f
#define IMAGE_RINGING 3e-3f
/* The share of a view's peak that it can reach beside a mask's edge. */
#define ROW_RINGING 3e-3f
/* That of one view's backprojection, just beyond the detector's end. */
#define EDGE_RINGING 0.1f
/* The most that a bin can ask for, over its projection, while that is lost in the ringing. */
#define SAFE_RATIO 4

/* One view of the image, in bins. */
typedef struct {
    sm_spoke spoke;  /* on a line that starts at bin `start` */
    double weight;   /* the sum of a pixel's weights */
    double middle;   /* of the image's shadow, on the detector */
    double sides[2]; /* the shadows of the image's two sides */
    int start;
    int first, end; /* the bins that have weights */
} shadow;

typedef struct {
    sm_cpu cpu;
    const sm_shape *shape;
    double faintest;
    sm_lists views;
    shadow *shadows; /* [view] */
    sm_gridding gridding;
    sm_view_set *sets; /* [subset] */
    double *sums;      /* [slice][view of the subset][SM_SUMS] */
    float *peaks;      /* [slice][row] */
} fourier;

/* What a callback of the gridding gets. */
typedef struct {
    const fourier *self;
    const int32_t *views;
    int64_t count;
    const sm_pass *pass;
} subset_job;

static subset_job job_for(const fourier *self, int subset, const sm_pass *pass) {
    const int64_t *starts = self->views.starts + subset;
    return (subset_job){self, self->views.members + starts[0], starts[1] - starts[0], pass};
}

static double half_length(const shadow *own) {
    return (own->sides[0] + own->sides[1]) / 2;
}

/* The share of the image's area whose shadow lies below `place`. The shadow is a trapezoid. */
static double share_below(const shadow *own, double place) {
    double wide = fmax(own->sides[0], own->sides[1]), narrow = fmin(own->sides[0], own->sides[1]);
    double depth = fmax(half_length(own) - fabs(place - own->middle), 0);
    double lesser =
        depth < narrow ? depth * depth / (2 * narrow * wide) : (depth - narrow / 2) / wide;
    return place < own->middle ? lesser : 1 - lesser;
}

/* Whether the projection of an image of ones is within a half of the strip model's. */
static bool is_resolved(const fourier *self, const shadow *own, int bin, const float *line) {
    double exact = own->weight * (double)sm_plane(self->shape) *
                   (share_below(own, bin + 0.5) - share_below(own, bin - 0.5));
    return fabs(line[bin - own->start] - exact) < exact / 2;
}

/* Whether a view's row sums are those of the bare grid, which `drop_grazing_rays` has vetted. */
static bool is_bare_grid(const fourier *self, const shadow *own, const float *line) {
    for (int bin = own->first; bin < own->end; bin++)
        if (!is_resolved(self, own, bin, line))
            return false;
    return true;
}

/* ---- A pass ---- */

/* Behind a mask or scaled columns, a ray may cross the grid and meet nothing but ringing. Its sum
 * becomes 0, as it is in the strip model. A matrix that is scaled below 0 has negative sums. */
static void guard_row_sums(int bins, float *line) {
    float highest = 0, lowest = 0;
    for (int bin = 0; bin < bins; bin++) {
        highest = sm_larger(line[bin], highest);
        lowest = line[bin] < lowest ? line[bin] : lowest;
    }
    const float peak = highest >= -lowest ? highest : lowest;
    for (int bin = 0; bin < bins; bin++)
        if (sm_quotient(line[bin], peak) < ROW_RINGING)
            line[bin] = 0;
}

/* A projection that is lost in the ringing may be tiny or negative, and counts over it would be
 * huge or be ignored. So it is raised until their ratio is modest, but not beyond the ringing. A
 * part of a larger matrix does not see the counts, and goes all the way. */
static void guard_ratios(const sm_pass *pass, size_t offset, int bins, float *line) {
    const float *data = pass->data.memory, *factor = pass->factor.memory;
    const float *additive = pass->additive.memory;
    float peak = 0;
#pragma omp simd reduction(max : peak)
    for (int bin = 0; bin < bins; bin++)
        peak = sm_larger(line[bin], peak);
    const float ringing = VIEW_RINGING * peak;
    for (int bin = 0; bin < bins; bin++) {
        if (line[bin] >= ringing)
            continue;
        size_t at = offset + (size_t)bin;
        float wanted = data ? data[at] / SAFE_RATIO : ringing;
        if (additive)
            wanted -= additive[at];
        if (factor)
            wanted = sm_quotient(wanted, factor[at]);
        line[bin] = sm_larger(line[bin], sm_between(wanted, 0, ringing));
    }
}

/* The rule also sees the bins whose rays miss the image, with a projection of 0. */
static void apply_rule_to_misses(const fourier *self, const sm_pass *pass, size_t offset, int count,
                                 double *sums) {
    float values[SM_RULE_PIECE];
    for (int done = 0; done < count; done += SM_RULE_PIECE) {
        size_t piece = (size_t)SM_MIN(count - done, SM_RULE_PIECE);
        memset(values, 0, piece * sizeof(float));
        sm_cpu_apply_rule(&self->cpu, pass, offset + (size_t)done, piece, values, sums);
    }
}

static void apply_rule(const void *user, int slice, int place, float *line) {
    const subset_job *job = user;
    const fourier *self = job->self;
    const sm_pass *pass = job->pass;
    const int view = job->views[place], bins = self->shape->bins;
    const shadow *own = &self->shadows[view];
    const size_t offset =
        ((size_t)slice * (size_t)self->shape->views + (size_t)view) * (size_t)bins;
    const int before = own->first - own->start, count = own->end - own->first;
    double *sums = self->sums + (slice * job->count + place) * SM_SUMS;
    apply_rule_to_misses(self, pass, offset, own->first, sums);
    if (pass->rule == SM_RULE_RATIO)
        guard_ratios(pass, offset + (size_t)own->first, count, line + before);
    if (pass->rule == SM_RULE_ONE && pass->image.memory && !is_bare_grid(self, own, line))
        guard_row_sums(count, line + before);
    sm_cpu_apply_rule(&self->cpu, pass, offset + (size_t)own->first, (size_t)count, line + before,
                      sums);
    apply_rule_to_misses(self, pass, offset + (size_t)own->end, bins - own->end, sums);
    memset(line, 0, (size_t)before * sizeof(float));
    memset(line + before + count, 0,
           (size_t)(self->gridding.sizes.bins - before - count) * sizeof(float));
}

/* A backprojection of ones or of ratios is never negative in the strip model, and solvers count on
 * that. This makes 0 of all that is below `share` of its slice's peak. */
static void drop_ringing(const fourier *self, float *images, float share) {
    const int64_t columns = self->shape->image[0], rows = self->shape->image[1];
    const int64_t lines = rows * self->cpu.task.slices;
#pragma omp parallel num_threads(self->gridding.threads)
    {
        if (share > 0) {
#pragma omp for schedule(static)
            for (int64_t line = 0; line < lines; line++) {
                float peak = 0;
#pragma omp simd reduction(max : peak)
                for (int64_t x = 0; x < columns; x++)
                    peak = sm_larger(images[line * columns + x], peak);
                self->peaks[line] = peak;
            }
#pragma omp for schedule(static)
            for (int64_t first = 0; first < lines; first += rows)
                for (int64_t y = 1; y < rows; y++)
                    self->peaks[first] = sm_larger(self->peaks[first + y], self->peaks[first]);
        }
#pragma omp for schedule(static)
        for (int64_t line = 0; line < lines; line++) {
            float least = share > 0 ? share * self->peaks[line - line % rows] : 0;
            float *values = images + line * columns;
#pragma omp simd
            for (int64_t x = 0; x < columns; x++)
                values[x] = values[x] < least ? 0 : values[x];
        }
    }
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    const fourier *self = (const fourier *)base;
    if (!sm_ok(base->vector_ops->context))
        return;
    const subset_job job = job_for(self, subset, pass);
    const int slices = self->cpu.task.slices;
    sm_run_gridding(&self->gridding, &self->sets[subset],
                    (sm_gridding_pass){.image = pass->image.memory,
                                       .back = pass->back.memory,
                                       .slices = slices,
                                       .visit = apply_rule,
                                       .user = &job});
    if (pass->sums)
        sm_collect_sums(self->sums, (int)(slices * job.count), pass->sums);
    if (pass->back.memory && pass->rule == SM_RULE_ONE)
        drop_ringing(self, pass->back.memory,
                     IMAGE_RINGING + EDGE_RINGING / (float)SM_MAX(job.count, 1));
    else if (pass->back.memory && pass->rule == SM_RULE_RATIO)
        drop_ringing(self, pass->back.memory, 0);
}

/* Only this rank's views. */
static void get_data(sm_operator *base, sm_vector from, float *to) {
    const fourier *self = (const fourier *)base;
    if (!sm_ok(base->vector_ops->context))
        return;
    const int64_t views = self->views.starts[self->cpu.task.subsets], bins = self->shape->bins;
#pragma omp parallel for num_threads(self->gridding.threads)
    for (int64_t i = 0; i < views * self->cpu.task.slices; i++) {
        int64_t at = (i / views * self->shape->views + self->views.members[i % views]) * bins;
        memcpy(to + at, (const float *)from.memory + at, (size_t)bins * sizeof(float));
    }
}

/* ---- Opening ---- */

static shadow cast_shadow(const sm_scan *scan, int index) {
    const sm_shape *shape = &scan->shape;
    const sm_view *view = &scan->tables.views[index];
    const double *ray = view->source, width = sm_cross(view->bin_step, ray);
    const double from_detector[] = {shape->offset[0] - view->detector[0],
                                    shape->offset[1] - view->detector[1]};
    /* Rows run against y. */
    shadow own = {
        .spoke.step = {shape->pixel[0] * ray[1] / width, shape->pixel[1] * ray[0] / width},
        .weight = shape->pixel[0] * shape->pixel[1] * hypot(ray[0], ray[1]) / fabs(width),
        .middle = scan->setup.lengths.center + sm_cross(from_detector, ray) / width};
    own.spoke.origin = own.middle;
    for (int axis = 0; axis < 2; axis++) {
        int pixels = shape->image[axis];
        own.sides[axis] = fabs(own.spoke.step[axis]) * pixels;
        own.spoke.origin += own.spoke.step[axis] * sm_cell_centre(pixels / 2, pixels);
    }
    own.first = (int)sm_clamp(floor(own.middle - half_length(&own) + 0.5), 0, shape->bins);
    own.end = (int)sm_clamp(ceil(own.middle + half_length(&own) + 0.5), own.first, shape->bins);
    own.start = own.first;
    own.spoke.origin -= own.start;
    return own;
}

/* A line must be long enough that no repeat of the shadow falls on the bins that are used. */
static bool plan_gridding(sm_context *context, fourier *self) {
    sm_gridding_sizes sizes = {.kernels = self->cpu.kernels->gridding,
                               .transform = self->cpu.kernels->transform,
                               .size = {self->shape->image[0], self->shape->image[1]}};
    double length = 0;
    for (int view = 0; view < self->shape->views; view++) {
        const shadow *own = &self->shadows[view];
        if (own->first == own->end)
            continue;
        sizes.bins = SM_MAX(sizes.bins, own->end - own->first);
        length =
            fmax(length, half_length(own) + fmax(own->middle - own->first, own->end - own->middle));
    }
    length = fmin(fmax(length, sizes.bins) + GAP, 1e18);
    if (!sm_plan_tight_fourier(context, &self->cpu.pool, (int64_t)length, &sizes.line))
        return false;
    return sm_plan_gridding(context, &self->cpu.pool, sizes, &self->gridding);
}

/* Multiplies gains[k] by the spectrum of a box of unit area, which is `width` lines long. */
static void multiply_by_box(float *gains, int count, double width) {
    const double angle = SM_PI * width, twice_cosine = 2 * cos(angle);
    double last = 0, sine = angle == 0 ? 1 : sin(angle) / angle;
    for (int k = 1; k < count; k++) {
        gains[k] *= (float)sine / (float)k;
        double next = twice_cosine * sine - last;
        last = sine;
        sine = next;
    }
}

static double sinc(double x) {
    return x == 0 ? 1 : sin(SM_PI * x) / (SM_PI * x);
}

/* A spoke ends at a whole count of cycles a bin, where the bin's own spectrum is 0. It goes on as
 * long as the next cycle's peak matters, which is furthest where the rays follow the pixels' edges.
 */
static int count_samples(const void *user, int place) {
    const subset_job *job = user;
    const shadow *own = &job->self->shadows[job->views[place]];
    if (own->first == own->end)
        return 0;
    int cycles = 1;
    for (int cycle = 1; cycle < MOST_CYCLES; cycle++) {
        for (int i = 1; i < 8; i++) {
            double f = cycle + i / 8.0;
            if (fabs(sinc(f) * sinc(f * own->spoke.step[0]) * sinc(f * own->spoke.step[1])) >
                job->self->faintest)
                cycles = cycle + 1;
        }
    }
    return cycles * job->self->gridding.sizes.line.length;
}

static sm_spoke describe_view(const void *user, int place, int samples, float *gains) {
    const subset_job *job = user;
    const shadow *own = &job->self->shadows[job->views[place]];
    const double length = job->self->gridding.sizes.line.length;
    for (int k = 0; k < samples; k++)
        gains[k] = (float)(own->weight / length);
    multiply_by_box(gains, samples, 1 / length);
    multiply_by_box(gains, samples, own->spoke.step[0] / length);
    multiply_by_box(gains, samples, own->spoke.step[1] / length);
    return own->spoke;
}

static void trim_shadow(const void *user, int slice, int place, float *line) {
    (void)slice;
    const subset_job *job = user;
    shadow *own = &job->self->shadows[job->views[place]];
    int middle = (int)sm_clamp(own->middle, own->first, own->end);
    for (int bin = own->first; bin < middle; bin++)
        if (!is_resolved(job->self, own, bin, line))
            own->first = bin + 1;
    for (int bin = own->end - 1; bin >= middle; bin--)
        if (!is_resolved(job->self, own, bin, line))
            own->end = bin;
}

/* A ray that barely meets the image has more ringing than weight, and counts as missing it. */
static void drop_grazing_rays(sm_context *context, const fourier *self) {
    sm_pool scratch = {0};
    const int64_t pixels = sm_plane(self->shape);
    float *ones = sm_new(context, &scratch, pixels, float);
    if (!ones)
        return;
#pragma omp parallel for num_threads(self->gridding.threads)
    for (int64_t i = 0; i < pixels; i++)
        ones[i] = 1;
    for (int subset = 0; subset < self->cpu.task.subsets; subset++) {
        subset_job job = job_for(self, subset, NULL);
        sm_run_gridding(
            &self->gridding, &self->sets[subset],
            (sm_gridding_pass){.image = ones, .slices = 1, .visit = trim_shadow, .user = &job});
    }
    sm_pool_free(&scratch);
}

sm_operator *sm_cpu_open_fourier(sm_context *context, const sm_task *task) {
    fourier *self = (fourier *)sm_cpu_new(context, task, sizeof(fourier));
    if (!self)
        return NULL;
    sm_operator *base = &self->cpu.base;
    sm_pool *pool = &self->cpu.pool;
    const sm_scan *scan = task->matrix->scan;
    const sm_shape *shape = self->shape = &scan->shape;
    base->apply = apply;
    base->put_data = sm_put_plain_data;
    base->get_data = get_data;
    base->close = sm_cpu_close;
    base->data_length = (size_t)(sm_rows(shape) * task->slices);
    self->cpu.facts.is_on_the_fly = true;
    sm_mark_used(&task->backend.on_the_fly.from);
    self->faintest = task->backend.seeks_optimum ? FINE_FAINTEST : FAINTEST;
    sm_list_views(context, pool, task, &self->views);
    self->shadows = sm_new(context, pool, shape->views, shadow);
    self->sets = sm_new(context, pool, task->subsets, sm_view_set);
    self->sums = sm_new(context, pool, (int64_t)task->slices * shape->views * SM_SUMS, double);
    self->peaks = sm_new(context, pool, (int64_t)task->slices * shape->image[1], float);
    if (!sm_ok(context))
        return sm_cpu_finish(&self->cpu);
    for (int view = 0; view < shape->views; view++)
        self->shadows[view] = cast_shadow(scan, view);
    plan_gridding(context, self);
    for (int subset = 0; subset < task->subsets && sm_ok(context); subset++) {
        subset_job job = job_for(self, subset, NULL);
        sm_view_source source = {(int)job.count, count_samples, describe_view, &job};
        sm_plan_view_set(context, pool, &self->gridding, source, &self->sets[subset]);
    }
    sm_make_gridding_room(context, pool, self->sets, task->subsets, task->slices, &self->gridding);
    drop_grazing_rays(context, self);
    return sm_cpu_finish(&self->cpu);
}
