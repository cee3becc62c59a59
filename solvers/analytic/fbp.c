/* Filtered backprojection for parallel and fan beams, and FDK for cones. */
#include "solvers/analytic/fbp.h"

#include "solvers/analytic/helix.h"

/* All rows of a laminography see each slab, so only so many of its views are filtered at once. */
enum { TILTED_VIEWS = 64 };

static void filter_lines(const sm_filter *filter, const sm_voxel_driven_job *to, int first_slice,
                         int first_view, float *filtered) {
    int64_t count = (int64_t)to->views * to->lines;
    const int tail = (int)to->projections->tail;
#pragma omp parallel num_threads(sm_threads(filter->job->context))
    {
        sm_filter_room room = sm_new_filter_room(filter);
#pragma omp for
        for (int64_t first = 0; first < count; first += SM_FILTER_LINES) {
            if (!room.lines)
                continue;
            int64_t lines[SM_FILTER_LINES];
            for (int64_t i = 0, at = first; i < SM_FILTER_LINES; i++, at++)
                lines[i] = at >= count ? -1
                           : to->is_volume
                               ? (int64_t)first_view * to->lines + at
                               : (first_slice + at % to->lines) * to->views + at / to->lines;
            sm_transform_lines(filter, lines, &room);
            sm_apply_response(filter, room.spectra);
            filter->job->kernels->transform(&filter->fourier, true, room.spectra);
            /* The transform is circular, so what comes before bin 0 lies at its end. */
            int64_t held = SM_MIN(SM_FILTER_LINES, count - first);
            float *out = filtered + first * to->pitch + SM_VOXEL_DRIVEN_MARGIN;
            sm_transpose(tail, held, (const float *)(room.spectra + filter->fourier.length - tail),
                         SM_FILTER_LINES, out, to->pitch);
            sm_transpose(to->bins - tail, held, (const float *)room.spectra, SM_FILTER_LINES,
                         out + tail, to->pitch);
        }
        sm_pool_free(&room.pool);
    }
}

static bool is_upright(const sm_projection_matrix *projection, const sm_voxel_driven_job *job) {
    double drift = fabsf(projection->across[2]) + fabsf(projection->depth[2]) * (float)job->bins;
    return drift * job->size[2] * job->samples[2] <= 1e-4 * projection->depth[3];
}

/* Samples part the most at one of the detector's ends. */
static float spread_of(const sm_projection_matrix *projection, int bins) {
    double most = 0;
    for (int end = 0; end < 2; end++) {
        double bin = (end ? bins : -1) - (double)projection->tail - projection->center;
        bin = projection->pitch > 0
                  ? tan(sm_clamp(bin * projection->pitch, -1.57, 1.57)) / projection->pitch
                  : bin;
        most = fmax(most, hypot(projection->across[0] - bin * projection->depth[0],
                                projection->across[1] - bin * projection->depth[1]));
    }
    return (float)most;
}

/* The ramp spreads a view past the detector's ends. Without those negative tails, the pixels that
 * some views miss would read a fifth of the object's value. Returns the bins to keep at each end.
 */
static int tail_length(const sm_filter *filter) {
    int bins = filter->scan->shape.bins;
    double wanted = ceil(sm_image_reach(filter->scan) - bins / 2.0) + 1 - filter->margin;
    int room = (filter->fourier.length - bins) / 2 - filter->margin;
    return (int)sm_clamp(wanted, 0, SM_MIN(room, bins / 2));
}

sm_voxel_driven_job sm_lay_out_backprojection(sm_filter *filter) {
    const sm_shape *shape = &filter->scan->shape;
    const int tail = tail_length(filter);
    sm_projection_matrix *projections =
        sm_new(filter->job->context, &filter->pool, shape->views, sm_projection_matrix);
    sm_voxel_driven_job voxel_job = {
        .size = {shape->image[0], shape->image[1], shape->image[2]},
        .samples = {filter->samples[0], filter->samples[1], filter->samples[2]},
        .views = shape->views,
        .lines = shape->rows,
        .bins = shape->bins + 2 * (filter->margin + tail),
        .is_volume = !sm_scan_is_planar(filter->scan),
        .diverges = sm_scan_diverges(filter->scan),
        .is_upright = true,
        .projections = projections};
    voxel_job.pitch = (sm_divide_up(voxel_job.bins + 2 * SM_VOXEL_DRIVEN_MARGIN, 16) | 1) * 16;
    for (int view = 0; projections && view < shape->views; view++) {
        projections[view] = sm_projection_matrix_of(filter, view);
        projections[view].tail = (float)tail;
        projections[view].spread = spread_of(&projections[view], voxel_job.bins);
        voxel_job.is_upright &= is_upright(&projections[view], &voxel_job);
    }
    return voxel_job;
}

static void backproject(sm_filter *filter) {
    const sm_direct *job = filter->job;
    const sm_shape *shape = &filter->scan->shape;
    const int batch =
        filter->trajectory.tilt > 0 ? SM_MIN(shape->views, TILTED_VIEWS) : shape->views;
    sm_voxel_driven_job voxel_job = sm_lay_out_backprojection(filter);
    const sm_projection_matrix *projections = voxel_job.projections;
    if (!voxel_job.is_volume)
        voxel_job.lines = SM_MIN(job->slices, SM_VOXEL_DRIVEN_SLICES);
    int64_t floats = voxel_job.pitch * voxel_job.lines * batch;
    sm_require_memory(job->context, 4.0 * (double)floats, "the filtered views");
    float *filtered = sm_new(job->context, &filter->pool, floats, float);
    voxel_job.filtered = filtered;
    for (int slice = 0; slice < job->slices && sm_ok(job->context);
         slice += SM_VOXEL_DRIVEN_SLICES) {
        if (!voxel_job.is_volume)
            voxel_job.size[2] = voxel_job.lines =
                SM_MIN(job->slices - slice, SM_VOXEL_DRIVEN_SLICES);
        voxel_job.image = job->image + slice * sm_columns(shape);
        for (int view = 0; view < shape->views && sm_ok(job->context); view += batch) {
            voxel_job.views = SM_MIN(batch, shape->views - view);
            voxel_job.projections = projections + view;
            filter_lines(filter, &voxel_job, slice, view, filtered);
            job->vector_ops->backproject_voxels(job->vector_ops, &voxel_job);
        }
    }
}

bool sm_check_may_filter(sm_context *context, const sm_matrix *matrix) {
    if (sm_may_filter(matrix))
        return true;
    return sm_bad_usage(context,
                        "filtered backprojection needs a parallel, fan or cone geometry, "
                        "without --normalize-columns; --algorithm mlem and sart take any matrix");
}

bool sm_filtered_backprojection(const sm_direct *job) {
    if (!sm_check_may_filter(job->context, job->matrix))
        return false;
    if (!job->is_start && sm_is_helical(sm_whole_scan(job->matrix->scan)))
        return sm_helical_backprojection(job);
    sm_filter filter;
    bool is_open = sm_open_filter(&filter, job, 0);
    if (is_open)
        backproject(&filter);
    sm_pool_free(&filter.pool);
    return is_open && sm_ok(job->context);
}

const sm_method sm_fbp = {.name = "fbp", .reconstruct = sm_filtered_backprojection},
                sm_fdk = {.name = "fdk", .reconstruct = sm_filtered_backprojection};
