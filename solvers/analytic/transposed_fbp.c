/* The transpose of filtered backprojection, which is its gradient: each sample of the image is
 * spread over the bins that it would read, the lines are filtered with the same symmetric ramp, and
 * the rays get their weights last. A thread has a whole view, so no sum depends on the threads. */
#include "solvers/analytic/fbp.h"

#include "solvers/analytic/helix.h"

#include <string.h>

/* The slices of a stack that share each sample's landing. */
enum { LANES = 8 };
/* A sample may touch the bin before a line, and the two after it. */
enum { BEFORE = 1, AROUND = 3 };

typedef struct {
    const sm_filter *filter;
    sm_voxel_driven_job layout;
    const float *pixels;    /* [column][lane] */
    int lanes;              /* 1 or LANES */
    int first_slice, count; /* of the job's slices, that are in the lanes */
    float *data;
} pass;

/* One thread's storage. */
typedef struct {
    sm_filter_room room;
    float *lines;         /* [row][bin, with those around][lane] */
    sm_landing *landings; /* of a row of samples */
} workspace;

static int64_t floats_in_line(const pass *self) {
    return (int64_t)(self->layout.bins + AROUND) * self->lanes;
}

SM_INLINE void add_to_bins(int lanes, float *restrict bins, const float *restrict pixel, float near,
                           float far) {
    for (int lane = 0; lane < lanes; lane++) {
        bins[lane] += near * pixel[lane];
        bins[lanes + lane] += far * pixel[lane];
    }
}

/* `pixels` is the row of the image that holds the samples. */
SM_INLINE void spread_samples(int lanes, const pass *self, const workspace *own,
                              const float *pixels) {
    const sm_voxel_driven_job *layout = &self->layout;
    const float before = layout->projections->tail + BEFORE;
    const int64_t pitch = floats_in_line(self);
    const sm_landing *spot = own->landings;
    for (int64_t x = 0; x < layout->size[0]; x++) {
        for (int sample = 0; sample < layout->samples[0]; sample++, spot++) {
            const float place = spot->bin + before;
            const int64_t bin = (int64_t)place;
            const float far = spot->weight * (place - (float)bin), near = spot->weight - far;
            float *bins = own->lines + bin * lanes;
            if (!layout->is_volume) {
                add_to_bins(lanes, bins, pixels + x * lanes, near, far);
                continue;
            }
            if (!(spot->row > -1 && spot->row < (float)layout->lines))
                continue;
            const int64_t above = SM_MIN((int64_t)(spot->row + 1), layout->lines);
            const float upper = spot->row + 1 - (float)above, lower = 1 - upper;
            if (above > 0)
                add_to_bins(1, bins + (above - 1) * pitch, pixels + x, lower * near, lower * far);
            if (above < layout->lines)
                add_to_bins(1, bins + above * pitch, pixels + x, upper * near, upper * far);
        }
    }
}

static void spread_view(const pass *self, const workspace *own, int view) {
    const sm_voxel_driven_job *layout = &self->layout;
    const sm_projection_matrix projection = layout->projections[view];
    int counts[3];
    for (int axis = 0; axis < 3; axis++)
        counts[axis] = layout->size[axis] * layout->samples[axis];
    memset(own->lines, 0, (size_t)(layout->lines * floats_in_line(self)) * sizeof(float));
    for (int z = 0; z < counts[2]; z++) {
        for (int y = 0; y < counts[1]; y++) {
            for (int x = 0; x < counts[0]; x++)
                own->landings[x] = sm_landing_of(
                    &projection, layout->diverges, projection.pitch > 0, layout->bins,
                    (float)x - (float)(counts[0] - 1) / 2, (float)y - (float)(counts[1] - 1) / 2,
                    (float)z - (float)(counts[2] - 1) / 2);
            int64_t row =
                (int64_t)(z / layout->samples[2]) * layout->size[1] + y / layout->samples[1];
            const float *pixels = self->pixels + row * layout->size[0] * self->lanes;
            if (self->lanes == LANES)
                spread_samples(LANES, self, own, pixels);
            else
                spread_samples(1, self, own, pixels);
        }
    }
}

/* Filters so many of a view's lines, which are its rows or its slices, and writes their data. */
static void filter_lines(const pass *self, const workspace *own, int view, int first, int count) {
    const sm_filter *filter = self->filter;
    const sm_voxel_driven_job *layout = &self->layout;
    const sm_shape *shape = &filter->scan->shape;
    const int64_t length = filter->fourier.length, tail = (int64_t)layout->projections->tail;
    const int64_t apart = layout->is_volume ? floats_in_line(self) : 1;
    float(*values)[SM_FILTER_LINES] = (void *)own->room.spectra;
    memset(values, 0, (size_t)length * sizeof *values);
    /* The transform is circular, so what comes before bin 0 lies at its end. */
    for (int64_t bin = 0; bin < layout->bins; bin++)
        for (int i = 0; i < count; i++)
            values[(bin - tail + length) % length][i] +=
                own->lines[(first + i) * apart + (bin + BEFORE) * self->lanes];
    filter->job->kernels->transform(&filter->fourier, false, own->room.spectra);
    sm_apply_response(filter, own->room.spectra);
    filter->job->kernels->transform(&filter->fourier, true, own->room.spectra);

    const float share =
        1 / ((float)layout->samples[0] * (float)layout->samples[1] * (float)layout->samples[2]);
    for (int i = 0; i < count; i++) {
        int64_t number = layout->is_volume
                             ? (int64_t)view * shape->rows + first + i
                             : (int64_t)(self->first_slice + first + i) * shape->views + view;
        float *line = self->data + number * shape->bins;
        for (int bin = 0; bin < shape->bins; bin++)
            line[bin] = share * values[filter->margin + bin][i];
        sm_apply_ray_weights(filter, number, line, line);
    }
}

static void run_pass(const pass *self) {
    sm_context *context = self->filter->job->context;
    const sm_voxel_driven_job *layout = &self->layout;
    const int lines = layout->is_volume ? layout->lines : self->count;
#pragma omp parallel num_threads(sm_threads(context))
    {
        workspace own = {.room = sm_new_filter_room(self->filter)};
        own.lines = sm_new(context, &own.room.pool, layout->lines * floats_in_line(self), float);
        own.landings =
            sm_new(context, &own.room.pool, layout->size[0] * layout->samples[0], sm_landing);
#pragma omp for schedule(dynamic)
        for (int view = 0; view < layout->views; view++) {
            if (!own.room.spectra || !own.lines || !own.landings)
                continue;
            spread_view(self, &own, view);
            for (int first = 0; first < lines; first += SM_FILTER_LINES)
                filter_lines(self, &own, view, first, SM_MIN(lines - first, SM_FILTER_LINES));
        }
        sm_pool_free(&own.room.pool);
    }
}

static void run_passes(sm_filter *filter, const float *images, float *data) {
    const sm_direct *job = filter->job;
    const int64_t columns = sm_columns(&filter->scan->shape);
    pass self = {.filter = filter,
                 .layout = sm_lay_out_backprojection(filter),
                 .pixels = images,
                 .lanes = job->slices > 1 ? LANES : 1,
                 .data = data};
    float *lanes = NULL;
    if (self.lanes > 1)
        self.pixels = lanes = sm_new(job->context, &filter->pool, columns * LANES, float);
    for (; self.first_slice < job->slices && sm_ok(job->context); self.first_slice += self.lanes) {
        self.count = SM_MIN(self.lanes, job->slices - self.first_slice);
        if (lanes)
            sm_transpose(self.count, columns, images + self.first_slice * columns, columns, lanes,
                         LANES);
        run_pass(&self);
    }
}

bool sm_transposed_fbp(const sm_direct *job, const float *images, float *data) {
    if (!sm_check_may_filter(job->context, job->matrix))
        return false;
    if (sm_is_helical(job->matrix->scan))
        return sm_bad_usage(job->context, "the filtered backprojection of a helix has no "
                                          "transpose here, and so no gradient");
    sm_filter filter;
    if (sm_open_filter(&filter, job, 0))
        run_passes(&filter, images, data);
    sm_pool_free(&filter.pool);
    return sm_ok(job->context);
}
