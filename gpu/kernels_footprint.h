/* Products with a cone's separable footprints. Part of kernels.h.
 *
 * A column of voxels has one fan weight for each bin, whatever the row. So a thread works out the
 * weights of four neighbouring bins at once, and resamples a long run along z for all four. The
 * rays of a launch are whole views, as in kernels_on_the_fly.h. */
#ifndef SYSMAT_GPU_KERNELS_FOOTPRINT_H
#define SYSMAT_GPU_KERNELS_FOOTPRINT_H

/* A pixel's trapezoid, in bins from that of `ray`, and its height. */
typedef struct {
    sm_trapezoid shape;
    float height;
} sm_fan_shadow;

SM_INLINE sm_fan_shadow sm_fan_shadow_of(const sm_setup *setup, const sm_planar_ray *ray, int col,
                                         int row) {
    float x = sm_cell_centre(col, setup->counts.size[0]),
          y = sm_cell_centre(row, setup->counts.size[1]);
    float along = ray->axis != 0 ? y : x, across = ray->axis != 0 ? x : y;
    float u = along - ray->source_along, v = across - sm_line_at(&ray->middle, ray->source_along);
    sm_fan_shadow out = {sm_trapezoid_on(sm_fan_position(ray, u - 0.5f, v - 0.5f),
                                         sm_fan_position(ray, u + 0.5f, v - 0.5f),
                                         sm_fan_position(ray, u - 0.5f, v + 0.5f),
                                         sm_fan_position(ray, u + 0.5f, v + 0.5f)),
                         sm_central_chord(u, v, ray->size_along, ray->size_across)};
    if (sm_beam_width(ray, along, across) <= 0) /* it is behind the source */
        out.height = 0;
    return out;
}

/* The weights of the bins between SM_FOOTPRINT_BINS + 1 edges. */
SM_INLINE void sm_fan_weights(const sm_setup *setup, sm_fan_shadow shadow, const float *edges,
                              float *weights) {
    float below = sm_area_below(shadow.shape, edges[0]);
    for (int k = 0; k < SM_FOOTPRINT_BINS; k++) {
        float next = sm_area_below(shadow.shape, edges[k + 1]);
        float weight = shadow.height * (next - below);
        weights[k] = weight > setup->lengths.faintest ? weight : 0;
        below = next;
    }
}

/* Of the bins from `first` on. Only those from `from` up to `to` get any width. */
SM_INLINE void sm_bin_edges(int first, int from, int to, float *edges) {
    for (int k = 0; k <= SM_FOOTPRINT_BINS; k++)
        edges[k] = (float)first - 0.5f + sm_clamp((float)k, (float)from, (float)to);
}

SM_INLINE sm_column_shadow sm_shadow_at(const sm_setup *setup, const sm_view *view, int col,
                                        int row) {
    const sm_setup_lengths *lengths = &setup->lengths;
    return sm_shadow_of_column(
        setup, view,
        lengths->offset[0] + sm_cell_centre(col, setup->counts.size[0]) * lengths->pixel[0] -
            view->source[0],
        lengths->offset[1] - sm_cell_centre(row, setup->counts.size[1]) * lengths->pixel[1] -
            view->source[1]);
}

/* Integrates a column of cells over one interval after another. Cell i covers i to i + 1. */
typedef struct {
    SM_GLOBAL const char *next; /* cell */
    sm_long stride;             /* in bytes */
    float value, top;           /* of the present cell; 0 below the first */
    float rest;                 /* its integral above the last interval */
    float start, width, end;
} sm_sweep;

/* A cell is the weighted sum of `bins` neighbouring floats. */
SM_INLINE float sm_cell_value(sm_given_floats cell, int bins, const float *weights) {
    float sum = weights[0] * cell[0];
    for (int k = 1; k < bins; k++)
        sum += weights[k] * cell[k];
    return sum;
}

/* The intervals are `width` long, from `start` on. If they run down, the column is turned over. */
SM_INLINE sm_sweep sm_start_sweep(sm_given_floats cells, sm_long stride, int count, float start,
                                  float width, int bins, const float *weights) {
    sm_sweep sweep = {.next = (SM_GLOBAL const char *)cells,
                      .stride = stride * (sm_long)sizeof(float),
                      .value = 0,
                      .top = 0,
                      .rest = 0,
                      .start = start,
                      .width = fabs(width),
                      .end = (float)count};
    if (width < 0) {
        sweep.next += (count - 1) * sweep.stride;
        sweep.stride = -sweep.stride;
        sweep.start = sweep.end - start;
    }
    if (sweep.start > 0) {
        float at = fmin(sweep.start, sweep.end);
        sweep.top = ceil(at);
        sweep.next += (int)sweep.top * sweep.stride;
        sweep.value = sm_cell_value((sm_given_floats)(sweep.next - sweep.stride), bins, weights);
        sweep.rest = sweep.value * (sweep.top - at);
    }
    return sweep;
}

/* The integral over interval `index`, which must be the next. It takes in whole cells, and gives
 * back what lies above the interval. */
SM_INLINE float sm_sweep_on(sm_sweep *sweep, int index, int bins, const float *weights) {
    float to = fmin(sweep->start + (float)(index + 1) * sweep->width, sweep->end);
    float sum = sweep->rest;
    SM_UNROLL(1)
    while (to > sweep->top) {
        sweep->value = sm_cell_value((sm_given_floats)sweep->next, bins, weights);
        sum += sweep->value;
        sweep->top += 1;
        sweep->next += sweep->stride;
    }
    sweep->rest = sweep->value * (sweep->top - to);
    return sum - sweep->rest;
}

/* Adds a column of voxels to the rows from `first_row` on. `sums` is [row][bin]. */
SM_INLINE void sm_cast_column(const sm_arguments *args, sm_given_floats column,
                              sm_column_shadow shadow, int first_row, float *weights, float *sums) {
    const float over = 1 / shadow.step, one = 1;
    sm_sweep sweep = sm_start_sweep(column, (sm_long)args->size[0] * args->size[1], args->size[2],
                                    ((float)first_row - 0.5f - shadow.first) * over, over, 1, &one);
    if (sweep.start >= sweep.end || sweep.start + SM_FOOTPRINT_ROWS * sweep.width <= 0)
        return;
    for (int k = 0; k < SM_FOOTPRINT_BINS; k++)
        weights[k] *= fabs(shadow.step);
    SM_UNROLL(SM_FOOTPRINT_ROWS)
    for (int row = 0; row < SM_FOOTPRINT_ROWS; row++) {
        float value = sm_sweep_on(&sweep, row, 1, &one);
        for (int k = 0; k < SM_FOOTPRINT_BINS; k++)
            sums[row * SM_FOOTPRINT_BINS + k] += weights[k] * value;
    }
}

/* Projects on a thread's `rays` from `from` up to `to`, which all step along one axis. */
SM_INLINE void sm_project_fan(const sm_arguments *args, const sm_setup *setup, const sm_view *view,
                              SM_GLOBAL const sm_planar_ray *rays, int from, int to, int first_row,
                              sm_given_floats image, float *sums) {
    const sm_planar_ray first = rays[from], last = rays[to - 1];
    int axis = (int)first.axis, lines = setup->counts.size[axis],
        size = setup->counts.size[1 - axis];
    float edges[SM_FOOTPRINT_BINS + 1];
    sm_bin_edges(-from, from, to, edges);
    for (int line = 0; line < lines; line++) {
        sm_span a = sm_footprint_span(&first, sm_cell_centre(line, lines)),
                b = sm_footprint_span(&last, sm_cell_centre(line, lines));
        float low = sm_least(a.middle - a.reach, b.middle - b.reach) - SM_CLOSE,
              high = sm_most(a.middle + a.reach, b.middle + b.reach) + SM_CLOSE;
        if (high < -0.5f * (float)size || low > 0.5f * (float)size)
            continue;
        for (int cell = sm_cell(low, size), end = sm_cell(high, size); cell <= end; cell++) {
            int col = axis ? cell : line, row = axis ? line : cell;
            float weights[SM_FOOTPRINT_BINS];
            sm_fan_weights(setup, sm_fan_shadow_of(setup, &first, col, row), edges, weights);
            sm_cast_column(args, image + (sm_long)row * args->size[0] + col,
                           sm_shadow_at(setup, view, col, row), first_row, weights, sums);
        }
    }
}

/* A thread for each patch of SM_FOOTPRINT_ROWS rows and SM_FOOTPRINT_BINS bins. Neighbouring
 * threads have the same bins, and so go through the same columns together. */
SM_KERNEL project_footprints(sm_arguments args, sm_floats values, sm_given_floats image,
                             SM_PLANAR_PARAMETERS) {
    if (SM_THREAD >= args.threads)
        return;
    const sm_setup setup = *given;
    int across = (args.bins + SM_FOOTPRINT_BINS - 1) / SM_FOOTPRINT_BINS,
        up = (args.detector_rows + SM_FOOTPRINT_ROWS - 1) / SM_FOOTPRINT_ROWS;
    int patch = (int)SM_THREAD, first_row = patch % up * SM_FOOTPRINT_ROWS;
    sm_long start = ((sm_long)(patch / across / up) * args.detector_rows + first_row) * args.bins +
                    (sm_long)(patch / up % across) * SM_FOOTPRINT_BINS;
    sm_address at = sm_ray_address(&args, views, start);
    const sm_view view = frames[at.view];
    rays += (sm_long)at.view * args.bins + at.bin;
    int bins = args.bins - at.bin < SM_FOOTPRINT_BINS ? args.bins - at.bin : SM_FOOTPRINT_BINS;
    float sums[SM_FOOTPRINT_ROWS * SM_FOOTPRINT_BINS] = {0};
    for (int from = 0, to = 0; from < bins; from = to) {
        while (to < bins && rays[to].axis == rays[from].axis)
            to++;
        sm_project_fan(&args, &setup, &view, rays, from, to, first_row, image, sums);
    }
    SM_UNROLL(SM_FOOTPRINT_ROWS)
    for (int row = 0; row < SM_FOOTPRINT_ROWS; row++)
        for (int k = 0; k < SM_FOOTPRINT_BINS; k++)
            if (first_row + row < args.detector_rows && k < bins)
                values[start + (sm_long)row * args.bins + k] = sums[row * SM_FOOTPRINT_BINS + k];
}

/* The bin nearest to a pixel's centre. */
SM_INLINE int sm_bin_under(const sm_setup *setup, const sm_view *view, int col, int row) {
    const sm_setup_lengths *lengths = &setup->lengths;
    sm_real point[3] = {
        lengths->offset[0] + sm_cell_centre(col, setup->counts.size[0]) * lengths->pixel[0],
        lengths->offset[1] - sm_cell_centre(row, setup->counts.size[1]) * lengths->pixel[1], 0};
    sm_real bin = 0, level = 0;
    sm_locate(setup, view, point, &bin, &level);
    return (int)sm_clamp(bin + 0.5f, 0, (sm_real)(setup->counts.bins - 1));
}

/* A thread for each run of SM_FOOTPRINT_PLANES voxels along z. Adds to the image. It reads up to
 * SM_FOOTPRINT_BINS floats past the end of `values`, with no weight. */
SM_KERNEL backproject_footprints(sm_arguments args, sm_floats image, sm_given_floats values,
                                 SM_PLANAR_PARAMETERS) {
    sm_long area = (sm_long)args.size[0] * args.size[1], pixel = SM_THREAD % area;
    if (SM_THREAD >= args.threads)
        return;
    const sm_setup setup = *given;
    int col = (int)(pixel % args.size[0]), row = (int)(pixel / args.size[0]),
        first = (int)(SM_THREAD / area) * SM_FOOTPRINT_PLANES;
    sm_long each = (sm_long)args.bins * args.detector_rows;
    views += args.first_view + args.first / each;
    float sums[SM_FOOTPRINT_PLANES] = {0};
    for (sm_long start = 0; start < args.count; start += each, views++) {
        const sm_view view = frames[*views];
        int middle = sm_bin_under(&setup, &view, col, row);
        const sm_planar_ray ray = rays[(sm_long)*views * args.bins + middle];
        sm_fan_shadow fan = sm_fan_shadow_of(&setup, &ray, col, row);
        sm_column_shadow shadow = sm_shadow_at(&setup, &view, col, row);
        float bins = (float)args.bins;
        int bin = (int)sm_clamp((float)middle + 0.5f + fan.shape.foot, 0, bins),
            end = (int)sm_clamp((float)middle + 1.5f + fan.shape.far_foot, 0, bins);
        for (; bin < end && fan.height > 0; bin += SM_FOOTPRINT_BINS) {
            float edges[SM_FOOTPRINT_BINS + 1], weights[SM_FOOTPRINT_BINS];
            sm_bin_edges(bin - middle, 0, end - bin, edges);
            sm_fan_weights(&setup, fan, edges, weights);
            sm_sweep sweep = sm_start_sweep(values + start + bin, args.bins, args.detector_rows,
                                            0.5f + shadow.first + (float)first * shadow.step,
                                            shadow.step, SM_FOOTPRINT_BINS, weights);
            SM_UNROLL(SM_FOOTPRINT_PLANES)
            for (int k = 0; k < SM_FOOTPRINT_PLANES; k++)
                sums[k] += sm_sweep_on(&sweep, k, SM_FOOTPRINT_BINS, weights);
        }
    }
    SM_UNROLL(SM_FOOTPRINT_PLANES)
    for (int k = 0; k < SM_FOOTPRINT_PLANES; k++)
        if (first + k < args.size[2])
            image[(first + k) * area + pixel] += sums[k];
}

#endif
