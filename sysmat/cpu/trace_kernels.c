/* The host's loops over the weight models. The planar models and the tube are evaluated on many
 * lines of pixels at once, as vectors, and the weights that count are then picked out. */
#include "sysmat/cpu/kernels.h"
#include "sysmat/geometry/trajectory.h"

typedef sm_weights sm_sink;

SM_INLINE void sm_emit(sm_sink *sink, int column, sm_real weight) {
    if (sink->count < sink->capacity) {
        sink->columns[sink->count] = column;
        sink->values[sink->count] = (float)weight;
    }
    sink->count++;
}

#define SM_TRACES
#include "sysmat/model/models.h"

enum { LINES = 32, DEPTH = 8 };

/* Candidates on up to LINES lines: number k of line l is in column first[l] + k * stride. */
typedef struct {
    int32_t first[LINES];
    float weights[DEPTH][LINES];
} candidates;

SM_INLINE void pick_depth(const candidates *from, int lines, int depth, int32_t stride,
                          float faintest, sm_sink *sink) {
    int32_t *columns = sink->columns;
    float *values = sink->values;
    int64_t count = sink->count;
    for (int line = 0; line < lines; line++) {
        int32_t column = from->first[line];
#pragma GCC unroll 8
        for (int k = 0; k < depth; k++) {
            columns[count] = column + k * stride;
            values[count] = from->weights[k][line];
            count += from->weights[k][line] > faintest;
        }
    }
    sink->count = count;
}

static void pick(const candidates *from, int lines, int depth, int32_t stride, float faintest,
                 sm_sink *sink) {
    if (sink->count + (int64_t)lines * depth > sink->capacity)
        sink->count += (int64_t)lines * depth;
    else if (depth == 2)
        pick_depth(from, lines, 2, stride, faintest, sink);
    else if (depth == 3)
        pick_depth(from, lines, 3, stride, faintest, sink);
    else if (depth == 4)
        pick_depth(from, lines, 4, stride, faintest, sink);
    else
        pick_depth(from, lines, depth, stride, faintest, sink);
}

/* How many cells an interval of half-width `reach` can touch. */
SM_INLINE int cells_within(sm_real reach, int size) {
    return (int)sm_least(ceil(2 * reach) + 1, size);
}

/* The first of `depth` cells that cover the interval from `low`, and all lie in the image. */
SM_INLINE int first_cell(sm_real low, int depth, int size) {
    return (int)sm_clamp(low + 0.5 * size, 0, size - depth);
}

SM_INLINE void trace_lines(const sm_setup *setup, const sm_planar_ray *given, int model,
                           bool diverges, bool is_diagonal, sm_sink *sink) {
    const sm_planar_ray ray = *given;
    int axis = (int)ray.axis, lines = setup->counts.size[axis], size = setup->counts.size[!axis];
    int32_t line_stride = sm_stride(setup, axis), stride = sm_stride(setup, !axis);
    for (int start = 0; start < lines; start += LINES) {
        int count = SM_MIN(LINES, lines - start);
        sm_span near = sm_planar_span(&ray, model, sm_cell_centre(start, lines));
        sm_span far = sm_planar_span(&ray, model, sm_cell_centre(start + count - 1, lines));
        sm_real reach = sm_most(near.reach, far.reach);
        if (sm_least(near.middle, far.middle) - reach > 0.5 * size ||
            sm_most(near.middle, far.middle) + reach < -0.5 * size)
            continue;
        int all = cells_within(reach, size);
        for (int done = 0; done < all; done += DEPTH) {
            int depth = SM_MIN(DEPTH, all - done);
            candidates found;
            sm_real alongs[LINES], acrosses[LINES];
#pragma omp simd
            for (int line = 0; line < LINES; line++) {
                alongs[line] = sm_cell_centre(start + line, lines);
                int cell =
                    done +
                    first_cell(sm_planar_span(&ray, model, alongs[line]).middle - reach, all, size);
                acrosses[line] = sm_cell_centre(cell, size);
                found.first[line] = (line < count ? start + line : 0) * line_stride + cell * stride;
            }
            for (int k = 0; k < depth; k++)
                for (int line = 0; line < LINES; line++)
                    found.weights[k][line] = (float)sm_planar_weight(
                        &ray, model, diverges, is_diagonal, alongs[line], acrosses[line] + k);
            pick(&found, count, depth, stride, (float)setup->lengths.faintest, sink);
        }
    }
}

SM_INLINE void trace_model(const sm_setup *setup, const sm_planar_ray *ray, int model,
                           sm_sink *sink) {
    bool diverges = setup->counts.geometry == SM_FAN;
    if (ray->is_diagonal != 0 && model == SM_DISTANCE)
        trace_lines(setup, ray, model, true, true, sink);
    else if (diverges)
        trace_lines(setup, ray, model, true, false, sink);
    else
        trace_lines(setup, ray, model, false, false, sink);
}

SM_INLINE void trace_planes(const sm_setup *setup, const sm_tube *given, bool varies,
                            bool has_flight, sm_sink *sink) {
    const sm_tube tube = *given;
    int size[3], stride[3], cells[3];
    for (int i = 0; i < 3; i++) {
        size[i] = setup->counts.size[tube.axis[i]];
        stride[i] = sm_stride(setup, tube.axis[i]);
        /* Only a voxel's centre counts, so the tube touches one cell fewer than a beam would. */
        cells[i] = cells_within(sm_most(tube.reach[i] - 0.5, 0), size[i]);
    }
    for (int start = tube.first; start <= tube.last; start += LINES) {
        int count = SM_MIN(LINES, tube.last + 1 - start);
        sm_real alongs[LINES], ps[LINES], qs[LINES];
        int32_t corners[LINES];
        for (int line = 0; line < LINES; line++) {
            int plane = SM_MIN(start + line, tube.last);
            alongs[line] = sm_cell_centre(plane, size[0]);
            int p = first_cell(sm_tube_centre(&tube, 1, alongs[line]) - tube.reach[1] + 0.5,
                               cells[1], size[1]);
            int q = first_cell(sm_tube_centre(&tube, 2, alongs[line]) - tube.reach[2] + 0.5,
                               cells[2], size[2]);
            ps[line] = sm_cell_centre(p, size[1]);
            qs[line] = sm_cell_centre(q, size[2]);
            corners[line] = plane * stride[0] + p * stride[1] + q * stride[2];
        }
        for (int q = 0; q < cells[2]; q++) {
            for (int done = 0; done < cells[1]; done += DEPTH) {
                int depth = SM_MIN(DEPTH, cells[1] - done);
                candidates found;
                for (int line = 0; line < LINES; line++)
                    found.first[line] = corners[line] + done * stride[1] + q * stride[2];
                for (int k = 0; k < depth; k++)
                    for (int line = 0; line < LINES; line++)
                        found.weights[k][line] =
                            (float)sm_tube_weight(setup, &tube, varies, has_flight, alongs[line],
                                                  ps[line] + (done + k), qs[line] + q);
                pick(&found, count, depth, stride[1], 0, sink);
            }
        }
    }
}

SM_INLINE void sm_trace_tube(const sm_setup *setup, const sm_tube *tube, sm_sink *sink) {
    if (setup->lengths.flight_sigma > 0)
        trace_planes(setup, tube, true, true, sink);
    else if (tube->sigma_along > 0)
        trace_planes(setup, tube, true, false, sink);
    else
        trace_planes(setup, tube, false, false, sink);
}

static void trace_planar(const sm_scan *scan, const sm_setup *setup, int model, sm_bin bin,
                         sm_sink *sink) {
    sm_planar_ray ray = sm_scan_ray(scan, bin.view, bin.bin);
#define TRACE(constant, name, traits)                                                              \
    if (model == (constant))                                                                       \
        trace_model(setup, &ray, constant, sink);
    SM_PLANAR_MODELS(TRACE)
}

/* A cone's ray through a fan's weights, each of which the voxels of its column share. */
static void trace_separable(const sm_scan *scan, const sm_setup *setup, int model, sm_bin bin,
                            sm_sink *sink) {
    const sm_view *view = &scan->tables.views[bin.view];
    const sm_planar_ray ray = sm_scan_ray(scan, bin.view, bin.bin);
    const int *size = setup->counts.size, axis = (int)ray.axis;
    double slant = sm_slant(setup, view, sm_level_reach(setup, view, bin.bin), bin.row);
    int cell[3];
    for (cell[axis] = 0; cell[axis] < size[axis]; cell[axis]++) {
        double along = sm_cell_centre(cell[axis], size[axis]);
        sm_span span = sm_planar_span(&ray, model, along);
        int last = sm_cell(span.middle + span.reach, size[!axis]);
        for (cell[!axis] = sm_cell(span.middle - span.reach, size[!axis]); cell[!axis] <= last;
             cell[!axis]++) {
            double weight = slant * sm_planar_weight(&ray, model, true, false, along,
                                                     sm_cell_centre(cell[!axis], size[!axis]));
            sm_column_shadow shadow = sm_shadow_of_column(
                setup, view,
                setup->lengths.offset[0] +
                    sm_cell_centre(cell[0], size[0]) * setup->lengths.pixel[0] - view->source[0],
                setup->lengths.offset[1] -
                    sm_cell_centre(cell[1], size[1]) * setup->lengths.pixel[1] - view->source[1]);
            double low = (bin.row - 0.5 - shadow.first) / shadow.step - 0.5 * size[2],
                   high = low + 1 / shadow.step;
            for (cell[2] = sm_cell(sm_least(low, high), size[2]);
                 cell[2] <= sm_cell(sm_most(low, high), size[2]); cell[2]++) {
                double share =
                    weight * sm_share_in_cell(low, high, sm_cell_centre(cell[2], size[2]));
                if (share > setup->lengths.faintest)
                    sm_emit(sink, sm_column(setup, cell), share);
            }
        }
    }
}

static void trace_separable_from_afar(const sm_scan *scan, const sm_setup *setup, int model,
                                      sm_bin bin, sm_sink *sink) {
    const sm_view view = sm_view_from_afar(scan, bin.view);
    sm_scan cone = {.shape = scan->shape, .setup = *setup, .tables.views = &view};
    cone.setup.counts.geometry = SM_CONE;
    trace_separable(&cone, &cone.setup, model, (sm_bin){.row = bin.row, .bin = bin.bin}, sink);
}

void SM_VARIANT_OF(sm_trace)(const sm_scan *scan, const sm_setup *given, int model,
                             const sm_ray *ray, sm_weights *out) {
    if (sm_scan_is_planar(scan)) {
        trace_planar(scan, given, model, ray->bin, out);
        return;
    }
    if (sm_model_takes(model, SM_IS_SEPARABLE)) {
        if (given->counts.geometry == SM_PARALLEL)
            trace_separable_from_afar(scan, given, model, ray->bin, out);
        else
            trace_separable(scan, given, model, ray->bin, out);
        return;
    }
    /* Local copies tell the compiler that writing a weight changes neither. */
    const sm_setup setup = *given;
    sm_sink sink = *out;
    int beams = ray->event ? 1 : sm_beam_count(&setup, &scan->tables, ray->bin.row);
    for (int which = 0; which < beams; which++) {
        sm_beam beam;
        if (ray->event)
            sm_event_beam(ray->event, &beam);
        else
            sm_bin_beam(&setup, &scan->tables, ray->bin.view, ray->bin.row, ray->bin.bin, which,
                        &beam);
        sm_trace_beam(&setup, model, &beam, &sink);
    }
    out->count = sink.count;
}
