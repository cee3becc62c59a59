#include "solvers/analytic/filter.h"

#include "sysmat/base/gaps.h"

#include <string.h>

/* A curved detector's angle for a bin; 0 for a flat one. */
static double pitch_of(const sm_scan *scan, const sm_view *view) {
    double ray[3];
    for (int axis = 0; axis < 3; axis++)
        ray[axis] = view->detector[axis] - view->source[axis];
    return scan->setup.counts.is_curved ? sm_length(view->bin_step) / sm_length(ray) : 0;
}

/* The window is squeezed, so that it ends at the cut-off. `phase` is pi/2 at the Nyquist frequency.
 */
static double window_at(const sm_direct *job, double phase) {
    if (job->cutoff > 0 && job->cutoff < 1) {
        phase /= job->cutoff;
        if (phase > SM_PI / 2)
            return 0;
    }
    if (job->filter == SM_RAMP_FILTER || phase == 0)
        return 1;
    return job->filter == SM_SHEPP_LOGAN_FILTER ? sin(phase) / phase : pow(cos(phase), 2);
}

/* The ramp is sampled in space and not in frequency, which gets the image's mean right. `pitch`
 * is as from pitch_of. */
static void design_ramp(sm_filter *self, double pitch) {
    int length = self->fourier.length;
    sm_filter_room room = sm_new_filter_room(self);
    sm_complexes *taps = room.spectra;
    self->response = sm_new(self->job->context, &self->pool, length, float);
    for (int n = 1; self->response && n < length / 2 && n * pitch < SM_PI / 1.05; n += 2)
        taps[n].re[0] = taps[length - n].re[0] =
            (float)(-1 / pow(SM_PI * (pitch > 0 ? sin(n * pitch) / pitch : n), 2));
    if (self->response)
        self->job->kernels->transform(&self->fourier, false, taps);
    for (int k = 0; self->response && k < length; k++) {
        double gain = window_at(self->job, SM_PI * SM_MIN(k, length - k) / length);
        self->response[k] = (float)((0.25 + taps[self->fourier.place[k]].re[0]) * gain / length);
    }
    sm_pool_free(&room.pool);
}

/* A pixel that is several bins wide is the mean of the fine pixels in it. Its centre alone would
 * have all of their noise. */
static void choose_samples(sm_filter *self) {
    const sm_shape *shape = &self->scan->shape;
    for (int axis = 0; axis < 3; axis++) {
        double fine = round(shape->pixel[axis] / (axis < 2 ? self->trajectory.bin_width
                                                           : self->trajectory.row_height) -
                            1e-6);
        double most =
            SM_MIN(axis < 2 ? shape->bins : shape->rows, INT32_MAX / 2 / shape->image[axis]);
        self->samples[axis] =
            axis < shape->image_rank ? (int)sm_clamp(fine, 1, fmin(fmax(most, 1), 1024)) : 1;
    }
}

double sm_image_reach(const sm_scan *scan) {
    double most = 0;
    for (const sm_view *view = scan->tables.views; view < scan->tables.views + scan->shape.views;
         view++) {
        for (int corner = 0; corner < 4; corner++) {
            double point[3] = {0}, bin = 0, row = 0;
            for (int axis = 0; axis < 2; axis++)
                point[axis] = scan->shape.offset[axis] + ((corner >> axis & 1) - 0.5) *
                                                             scan->shape.image[axis] *
                                                             scan->shape.pixel[axis];
            sm_locate(&scan->setup, view, point, &bin, &row);
            most = fmax(most, fabs(bin - scan->shape.bins / 2.0));
        }
    }
    return most;
}

bool sm_refuse_to_filter(sm_context *context, const char *name, const char *obstacle) {
    return sm_bad_input(
        context, "%s: %s, which filtered backprojection cannot take; use --algorithm sart or cgls",
        name, obstacle);
}

bool sm_open_filter(sm_filter *self, const sm_direct *job, double extent) {
    sm_context *context = job->context;
    const sm_matrix *matrix = job->matrix;
    *self = (sm_filter){.job = job, .scan = matrix->scan};
    const char *obstacle =
        sm_survey_trajectory(context, &self->pool, matrix->scan, &self->trajectory);
    if (obstacle && job->is_start)
        sm_warn(context, "--start fbp cannot be had, as %s; the start is flat instead", obstacle);
    else if (obstacle)
        sm_refuse_to_filter(context, matrix->name, obstacle);
    if (obstacle || !sm_ok(context))
        return false;
    if (!job->is_start)
        sm_warn_of_missing_lines(context, &self->trajectory);
    self->margin = sm_trajectory_margin(&self->trajectory);
    choose_samples(self);
    int views = matrix->shape.views, bins = matrix->shape.bins;
    if (sm_plan_fourier(context, &self->pool,
                        (int64_t)fmin(fmax(2.0 * (bins + self->margin), extent), 1e18),
                        &self->fourier))
        design_ramp(self, pitch_of(self->scan, self->scan->tables.views));
    self->weights = sm_new(context, &self->pool, (int64_t)views * bins, float);
#pragma omp parallel for num_threads(sm_threads(context))
    for (int view = 0; view < views; view++)
        if (self->weights)
            sm_weigh_rays(&self->trajectory, view, self->weights + (int64_t)view * bins);
    return sm_ok(context);
}

bool sm_open_rebinned_filter(sm_filter *self, const sm_direct *job, double bin_width,
                             double row_height, int64_t length) {
    *self = (sm_filter){.job = job,
                        .scan = job->matrix->scan,
                        .trajectory = {.bin_width = bin_width, .row_height = row_height}};
    choose_samples(self);
    if (sm_plan_fourier(job->context, &self->pool, length, &self->fourier))
        design_ramp(self, 0);
    return sm_ok(job->context);
}

void sm_apply_response(const sm_filter *filter, sm_complexes *spectra) {
    for (int k = 0; k < filter->fourier.length; k++) {
        float *values = (float *)&spectra[filter->fourier.place[k]], gain = filter->response[k];
        for (int i = 0; i < SM_FILTER_LINES; i++)
            values[i] *= gain;
    }
}

static int64_t pitch_of_lines(const sm_filter *self) {
    return (sm_divide_up(self->scan->shape.bins, 16) | 1) * 16;
}

sm_filter_room sm_new_filter_room(const sm_filter *self) {
    sm_filter_room room = {0};
    room.spectra = sm_new(self->job->context, &room.pool, self->fourier.length, sm_complexes);
    room.lines =
        sm_new(self->job->context, &room.pool, SM_FILTER_LINES * pitch_of_lines(self), float);
    return room;
}

/* A cone's ray counts for less by the cosine of its slant. */
static void weigh_slant(const sm_scan *scan, const sm_view *view, int row, float *line) {
    double up = row - scan->setup.lengths.center_row, level[3], raised[3];
    for (int axis = 0; axis < 3; axis++) {
        level[axis] = view->detector[axis] - view->source[axis];
        raised[axis] = level[axis] + up * view->row_step[axis];
    }
    double unit = sm_dot(level, level), is_flat = !scan->setup.counts.is_curved;
    float square = (float)(is_flat * sm_dot(view->bin_step, view->bin_step) / unit),
          low = (float)(2 * is_flat * sm_dot(level, view->bin_step) / unit),
          high = (float)(2 * is_flat * sm_dot(raised, view->bin_step) / unit),
          far = (float)(sm_dot(raised, raised) / unit), center = (float)scan->setup.lengths.center;
    for (int bin = 0, bins = scan->shape.bins; bin < bins; bin++) {
        float u = (float)bin - center;
        line[bin] *= sqrtf((1 + u * (low + u * square)) / (far + u * (high + u * square)));
    }
}

void sm_apply_ray_weights(const sm_filter *self, int64_t number, const float *from, float *line) {
    const sm_shape *shape = &self->scan->shape;
    const int bins = shape->bins, view = (int)(number / shape->rows % shape->views);
    const float *weights = self->weights + (int64_t)view * bins;
    for (int bin = 0; bin < bins; bin++)
        line[bin] = from[bin] * weights[bin];
    if (self->scan->setup.counts.geometry == SM_CONE)
        weigh_slant(self->scan, &self->scan->tables.views[view], (int)(number % shape->rows), line);
}

void sm_weigh_line(const sm_filter *self, int64_t number, float *line) {
    const int bins = self->scan->shape.bins;
    const float *from = self->job->data + number * bins;
    int has_gaps = 0;
    for (int bin = 0; bin < bins; bin++)
        has_gaps |= isnan(from[bin]);
    if (has_gaps) {
        from = memcpy(line, from, (size_t)bins * sizeof(float));
        sm_bridge_gaps(line, bins);
    }
    sm_apply_ray_weights(self, number, from, line);
}

void sm_transform_lines(const sm_filter *self, const int64_t *lines, sm_filter_room *room) {
    const int64_t pitch = pitch_of_lines(self), bins = self->scan->shape.bins;
    for (int i = 0; i < SM_FILTER_LINES; i++) {
        if (lines[i] >= 0)
            sm_weigh_line(self, lines[i], room->lines + i * pitch);
        else
            memset(room->lines + i * pitch, 0, (size_t)bins * sizeof(float));
    }
    sm_complexes *start = room->spectra + self->margin;
    memset(room->spectra, 0, (size_t)self->margin * sizeof *start);
    memset(start + bins, 0, (size_t)(self->fourier.length - self->margin - bins) * sizeof *start);
    sm_transpose(SM_FILTER_LINES, bins, room->lines, pitch, (float *)start, SM_FILTER_LINES);
    self->job->kernels->transform(&self->fourier, false, room->spectra);
}

/* On a flat detector, the depth and the depth times each coordinate are affine. */
sm_projection_matrix sm_projection_matrix_of(const sm_filter *self, int index) {
    const sm_shape *shape = &self->scan->shape;
    const sm_view *view = &self->scan->tables.views[index];
    sm_setup flat = self->scan->setup;
    flat.counts.is_curved = 0;
    flat.lengths.center = flat.lengths.center_row = 0;
    sm_projection_matrix out = {
        .center = (float)(self->scan->setup.lengths.center + self->margin),
        .center_row = (float)self->scan->setup.lengths.center_row,
        .pitch = (float)pitch_of(self->scan, view),
        .level = (float)((view->detector[2] - view->source[2]) / view->row_step[2])};
    double at_centre[3] = {0};
    for (int axis = 3; axis >= 0; axis--) {
        double point[3], bin = 0, row = 0;
        for (int k = 0; k < 3; k++)
            point[k] = shape->offset[k] +
                       (k != axis ? 0 : (k == 1 ? -1 : 1) * shape->pixel[k] / self->samples[k]);
        double depth = sm_locate(&flat, view, point, &bin, &row),
               here[] = {depth * bin, depth * row, depth};
        out.across[axis] = (float)(here[0] - at_centre[0]);
        out.up[axis] = (float)(here[1] - at_centre[1]);
        out.depth[axis] = (float)(here[2] - at_centre[2]);
        if (axis == 3)
            memcpy(at_centre, here, sizeof here);
    }
    return out;
}
