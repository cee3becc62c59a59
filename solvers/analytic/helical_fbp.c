/* Weighted filtered backprojection of a helix (Stierstorfer and others, 2004).
 *
 * The rays are rebinned to parallel views, each row of which has one slope. Those are filtered
 * along their rows. In each direction, a voxel then takes the mean of the views that see it, with
 * less weight near the detector's top and bottom. */
#include "solvers/analytic/fbp.h"
#include "solvers/analytic/filter.h"
#include "solvers/analytic/helix.h"
#include "sysmat/base/gaps.h"
#include "sysmat/cpu/helix/helix_job.h"

#include <string.h>

/* At the detector's narrower end, its rays give way to the opposite ones over so many bins. */
#define BLEND_BINS 6.0
/* The ramp's tails are kept out to so many times the field's radius, as for a circle. */
#define TAIL_REACH 2.0

/* Where the scan has the rays of one bin of every parallel view. */
typedef struct {
    sm_detector_column column;
    double lead;  /* the progress of their source over that of the central ray */
    double share; /* that they have in the bin */
} ray_source;

typedef struct {
    ray_source own, opposite;
    double rows_per_progress; /* by which a later source sees the rays' middles lower */
} parallel_bin;

typedef struct {
    sm_filter filter;
    sm_helix helix;
    sm_view_range measured, parallel; /* the views that are needed */
    double *progress;                 /* [measured view] */
    float *columns;                   /* the data as [measured view][bin][row] */
    parallel_bin *sources;            /* [bin] */
    float *gains;                     /* [row] */
    double axis_bin, level_row;
    int bins, rows; /* of a parallel view */
} rebinning;

/* ---- The parallel views' bins and rows ---- */

/* At the axis, those are the detector's own, so that least is lost to interpolation. */
static void lay_out_views(rebinning *self) {
    const sm_helix *helix = &self->helix;
    double wide = fmax(-helix->low, helix->high);
    double reach = sm_clamp(sm_corner_distance(&helix->scan->shape), wide, TAIL_REACH * wide);
    int side = (int)ceil(reach / helix->bin_width) + 2;
    double axis = sm_column_at(helix, 0).bin;
    if (sm_column_at(helix, helix->high / 2).bin < axis)
        axis = -axis;
    self->axis_bin = side + axis - floor(axis);
    self->bins = 2 * side + 3;
    /* A flat detector's rows are less steep at its ends, which widens the range of slopes if it
     * lies wholly above or below the source. */
    double flattening = 1 - sqrt(1 - pow(wide / helix->radius, 2));
    int below = (int)ceil(fmax(helix->bottom, 0) * flattening);
    int above = (int)ceil(fmax(-helix->top, 0) * flattening);
    self->level_row = below - helix->bottom - 0.5;
    self->rows = below + (int)round(helix->top - helix->bottom) + above;
}

static ray_source source_of(const sm_helix *helix, double distance) {
    if (distance < helix->low || distance > helix->high)
        return (ray_source){0};
    return (ray_source){.column = sm_column_at(helix, distance),
                        .lead = helix->sense * asin(distance / helix->radius),
                        .share = 1};
}

/* Past its narrower end, a detector would cut the object's shadow short. The opposite rays that
 * cross the missing ones at their middles stand in for them. */
static parallel_bin bin_at(const sm_helix *helix, double distance) {
    parallel_bin bin = {.own = source_of(helix, distance)};
    ray_source opposite = source_of(helix, -distance);
    if (!helix->is_lopsided || opposite.share == 0)
        return bin;
    double narrow = fmin(-helix->low, helix->high);
    double outward = helix->high > -helix->low ? distance : -distance;
    double inside = (narrow + outward) / fmin(BLEND_BINS * helix->bin_width, narrow);
    bin.own.share *= pow(sin(SM_PI / 2 * sm_clamp(inside, 0, 1)), 2);
    bin.opposite = opposite;
    bin.opposite.share = 1 - bin.own.share;
    bin.rows_per_progress = helix->climb / helix->row_height / cos(opposite.lead);
    return bin;
}

static bool make_tables(rebinning *self) {
    sm_context *context = self->filter.job->context;
    sm_pool *pool = &self->filter.pool;
    const sm_helix *helix = &self->helix;
    const int views = self->measured.end - self->measured.first;
    self->progress = sm_new(context, pool, views, double);
    self->sources = sm_new(context, pool, self->bins, parallel_bin);
    self->gains = sm_new(context, pool, self->rows, float);
    if (!self->progress || !self->sources || !self->gains)
        return false;
    for (int view = 0; view < views; view++)
        self->progress[view] = sm_helix_progress(helix, self->measured.first + view);
    for (int bin = 0; bin < self->bins; bin++)
        self->sources[bin] = bin_at(helix, (bin - self->axis_bin) * helix->bin_width);
    /* A ray counts for less by the cosine of its slant. */
    for (int row = 0; row < self->rows; row++) {
        double slope = (row - self->level_row) * helix->row_height / helix->radius;
        self->gains[row] = (float)(SM_PI / helix->half_turn / helix->bin_width / hypot(1, slope));
    }
    return true;
}

/* ---- Rebinning and filtering ---- */

/* Puts the rows of each bin side by side, with any gaps bridged. */
static bool gather_columns(rebinning *self) {
    const sm_direct *job = self->filter.job;
    const int bins = job->matrix->shape.bins, rows = job->matrix->shape.rows;
    const int64_t frame_length = (int64_t)rows * bins;
    const int views = self->measured.end - self->measured.first;
    self->columns = sm_new(job->context, &self->filter.pool, views * frame_length, float);
    if (!self->columns)
        return false;
    const float *frames =
        job->data + (self->measured.first - job->matrix->scan->slab.first_view) * frame_length;
#pragma omp parallel num_threads(sm_threads(job->context))
    {
        sm_pool own = {0};
        float *frame = sm_new(job->context, &own, frame_length, float);
#pragma omp for
        for (int view = 0; view < views; view++) {
            if (!frame)
                continue;
            memcpy(frame, frames + view * frame_length, (size_t)frame_length * sizeof(float));
            for (int64_t row = 0; row < rows; row++)
                sm_bridge_gaps(frame + row * bins, bins);
            sm_transpose(rows, bins, frame, bins, self->columns + view * frame_length, rows);
        }
        sm_pool_free(&own);
    }
    return sm_ok(job->context);
}

/* The detector's rows at a bin and a progress, between its two nearest bins and views. */
static void read_column(const rebinning *self, double bin, double progress, float *restrict out) {
    const sm_shape *shape = &self->helix.scan->shape;
    const int64_t rows = shape->rows;
    int view = 0;
    for (int left = self->measured.end - self->measured.first - 1; left > 1; left -= left / 2)
        view += self->progress[view + left / 2] <= progress ? left / 2 : 0;
    double step = fmax(self->progress[view + 1] - self->progress[view], 1e-12);
    float later = (float)sm_clamp((progress - self->progress[view]) / step, 0, 1);
    bin = sm_clamp(bin, 0, shape->bins - 1);
    int cell = (int)bin;
    float further = (float)(bin - cell);
    const float *now = self->columns + ((int64_t)view * shape->bins + cell) * rows;
    const float *next = now + shape->bins * rows;
    const int64_t beside = cell + 1 < shape->bins ? rows : 0;
    for (int64_t row = 0; row < rows; row++) {
        float first = now[row] + further * (now[row + beside] - now[row]);
        float second = next[row] + further * (next[row + beside] - next[row]);
        out[row] = first + later * (second - first);
    }
    out[rows] = out[rows - 1];
}

/* Adds to the rows from `first` up to `end` those of a source, which sees them `drop` rows lower. A
 * ray that is off the detector takes the nearest row. */
static void add_rows(const rebinning *self, const ray_source *source, const float *restrict column,
                     double drop, int first, int end, float *restrict out) {
    const float step = (float)source->column.row_step, share = (float)source->share;
    const float start =
        (float)(source->column.level_row - (self->level_row + drop) * source->column.row_step);
    const float last = (float)(self->helix.scan->shape.rows - 1);
    for (int row = first; row < end; row++) {
        float place = SM_MIN(SM_MAX(start + (float)row * step, 0.0f), last);
        int cell = (int)place;
        float value = column[cell] + (place - (float)cell) * (column[cell + 1] - column[cell]);
        out[row] += share * self->gains[row] * value;
    }
}

/* A row takes the opposite ray from half a turn before or after, whichever source is nearer to its
 * height, if the scan reaches there. */
static void add_opposite_rows(const rebinning *self, const parallel_bin *bin, double central,
                              float *column, float *out) {
    const ray_source *source = &bin->opposite;
    const double own = central - source->lead, middle = central + source->lead;
    const double half_up = copysign(SM_PI, self->helix.climb);
    const double sides[] = {middle - half_up, middle + half_up}; /* the lower, and the upper */
    double parting = self->level_row + (middle - own) * bin->rows_per_progress;
    if (sides[0] < 0 || sides[0] > self->helix.progress)
        parting = 0;
    else if (sides[1] < 0 || sides[1] > self->helix.progress)
        parting = self->rows;
    const int bounds[] = {0, (int)sm_clamp(ceil(parting - 1e-3), 0, self->rows), self->rows};
    for (int side = 0; side < 2; side++) {
        read_column(self, source->column.bin, sides[side], column);
        add_rows(self, source, column, (sides[side] - own) * bin->rows_per_progress, bounds[side],
                 bounds[side + 1], out);
    }
}

/* Adds to `out`, which is [bin][row]. */
static void rebin_view(const rebinning *self, int view, float *column, float *out) {
    const double central = view * SM_PI / self->helix.half_turn;
    for (int index = 0; index < self->bins; index++, out += self->rows) {
        const parallel_bin *bin = &self->sources[index];
        if (bin->own.share > 0) {
            read_column(self, bin->own.column.bin, central + bin->own.lead, column);
            add_rows(self, &bin->own, column, 0, 0, self->rows, out);
        }
        if (bin->opposite.share > 0)
            add_opposite_rows(self, bin, central, column, out);
    }
}

/* In place. The outermost bins are left at 0, for the samples that lie beyond them. */
static void filter_view(const rebinning *self, sm_complexes *spectra, float *view) {
    const sm_filter *filter = &self->filter;
    const int64_t rows = self->rows;
    for (int first = 0; first < rows; first += SM_FILTER_LINES) {
        size_t bytes = (size_t)SM_MIN(rows - first, SM_FILTER_LINES) * sizeof(float);
        memset(spectra, 0, (size_t)filter->fourier.length * sizeof *spectra);
        for (int bin = 0; bin < self->bins; bin++)
            memcpy(&spectra[bin], view + bin * rows + first, bytes);
        filter->job->kernels->transform(&filter->fourier, false, spectra);
        sm_apply_response(filter, spectra);
        filter->job->kernels->transform(&filter->fourier, true, spectra);
        for (int bin = 1; bin < self->bins - 2; bin++)
            memcpy(view + bin * rows + first, &spectra[bin], bytes);
    }
}

/* Returns [parallel view][bin][row]. */
static const float *filter_views(rebinning *self) {
    sm_context *context = self->filter.job->context;
    const sm_shape *shape = &self->helix.scan->shape;
    const int views = self->parallel.end - self->parallel.first;
    const int64_t view_length = (int64_t)self->bins * self->rows;
    double measured =
        (double)(self->measured.end - self->measured.first) * shape->rows * shape->bins;
    sm_require_memory(context, 4 * (measured + (double)views * (double)view_length),
                      "the filtered views");
    float *filtered =
        sm_new(context, &self->filter.pool, views * view_length + SM_HELIX_OVERREAD, float);
    if (!filtered || !gather_columns(self))
        return NULL;
#pragma omp parallel num_threads(sm_threads(context))
    {
        sm_pool own = {0};
        sm_complexes *spectra = sm_new(context, &own, self->filter.fourier.length, sm_complexes);
        float *column = sm_new(context, &own, shape->rows + 1, float);
#pragma omp for
        for (int view = 0; view < views; view++) {
            if (!spectra || !column)
                continue;
            rebin_view(self, self->parallel.first + view, column, filtered + view * view_length);
            filter_view(self, spectra, filtered + view * view_length);
        }
        sm_pool_free(&own);
    }
    return sm_ok(context) ? filtered : NULL;
}

/* ---- Backprojection ---- */

static void place_samples(const rebinning *self, sm_helix_job *to) {
    const sm_direct *job = self->filter.job;
    const sm_shape *whole = &self->helix.scan->shape;
    for (int axis = 0; axis < 3; axis++) {
        const int samples = self->filter.samples[axis];
        double unit = axis < 2 ? self->helix.radius : self->helix.row_height;
        double pixel = axis == 1 ? -whole->pixel[axis] : whole->pixel[axis];
        double first =
            (axis == 2 ? job->matrix->scan->slab.first_plane : 0) - whole->image[axis] / 2.0;
        to->first_sample[axis] = (whole->offset[axis] + (first + 0.5 / samples) * pixel) / unit;
        to->step[axis] = pixel / samples / unit;
        to->voxels.size[axis] = job->matrix->shape.image[axis];
        to->voxels.samples[axis] = samples;
    }
}

static void backproject(rebinning *self, const float *filtered) {
    const sm_direct *job = self->filter.job;
    const sm_helix *helix = &self->helix;
    const double step = SM_PI / helix->half_turn;
    float(*normals)[2] =
        sm_allocate(job->context, &self->filter.pool, (size_t)helix->half_turn, sizeof(float[2]));
    if (!normals)
        return;
    for (int direction = 0; direction < helix->half_turn; direction++) {
        double angle = helix->first_angle + helix->sense * direction * step;
        normals[direction][0] = (float)cos(angle);
        normals[direction][1] = (float)sin(angle);
    }
    double lowest = 0, highest = 0;
    sm_heights_seen(helix, &lowest, &highest);
    sm_helix_job helix_job = {.voxels = {.views = self->parallel.end - self->parallel.first,
                                         .lines = self->rows,
                                         .bins = self->bins,
                                         .pitch = self->rows,
                                         .is_volume = true,
                                         .is_upright = true,
                                         .filtered = filtered,
                                         .image = job->image},
                              .normals = (const float(*)[2])normals,
                              .source_height = helix->first_z / helix->row_height,
                              .climb = helix->climb * step / helix->row_height,
                              .lean = helix->sense * helix->climb / helix->row_height,
                              .axis_bin = self->axis_bin,
                              .bins_per_radius = helix->radius / helix->bin_width,
                              .level_row = self->level_row,
                              .bottom = helix->bottom,
                              .top = helix->top,
                              .lowest = lowest / helix->row_height,
                              .highest = highest / helix->row_height,
                              .half_turn = helix->half_turn,
                              .first_view = self->parallel.first,
                              .is_flat = !helix->scan->setup.counts.is_curved};
    place_samples(self, &helix_job);
    sm_cpu_backproject_voxels(job->context, job->kernels->backproject_helix,
                              sm_widest(job->kernels), &helix_job.voxels);
}

bool sm_helical_backprojection(const sm_direct *job) {
    rebinning self = {0};
    const char *obstacle = sm_survey_helix(sm_whole_scan(job->matrix->scan), &self.helix);
    if (obstacle)
        return sm_refuse_to_filter(job->context, job->matrix->name, obstacle);
    const int plane = job->matrix->scan->slab.first_plane;
    self.parallel = sm_parallel_views_of(&self.helix, plane, plane + job->matrix->shape.image[2]);
    self.measured = sm_views_behind(&self.helix, self.parallel);
    lay_out_views(&self);
    /* The bins past the detector's ends hold zeros, so they are part of the transform's padding. */
    double field = 2 * fmax(-self.helix.low, self.helix.high) / self.helix.bin_width;
    const float *filtered = NULL;
    if (sm_open_rebinned_filter(&self.filter, job, self.helix.bin_width, self.helix.row_height,
                                self.bins + (int64_t)ceil(field)) &&
        make_tables(&self))
        filtered = filter_views(&self);
    if (filtered)
        backproject(&self, filtered);
    sm_pool_free(&self.filter.pool);
    return sm_ok(job->context);
}
