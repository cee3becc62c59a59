/* Products with weights that are computed as they are used, from the models that the CPU uses too.
 * Part of kernels.h.
 *
 * A launch takes `count` rays of a subset, from ray `first` on. The subset's views are listed from
 * `first_view` on, and its rays run through them as [view][detector row][bin]. Their values are
 * [slice][ray]. */
#ifndef SYSMAT_GPU_KERNELS_ON_THE_FLY_H
#define SYSMAT_GPU_KERNELS_ON_THE_FLY_H

#include "sysmat/model/planar.h"
#include "sysmat/model/timing.h"

/* Integers have no exponent, and EM's ratios can span many orders of magnitude. So rays are
 * backprojected band by band, each band at its own scale. Ratios near 1 all fall in one. */
SM_INLINE int sm_band_of(float value) {
    return value != 0 && fabs(value) <= 3.4e38f
               ? (int)sm_most((sm_real)(ilogb(value) + 136), 0) / SM_BAND_BITS
               : -1;
}

/* The band's values are below 2 to this power. */
SM_INLINE int sm_band_top(int band) {
    return (band + 1) * SM_BAND_BITS - 136;
}

/* Takes a ray's weights: to project the image or, if there is none, to backproject `value`. With
 * time of flight, the ray has `bins` in its place, and `value` scales those of the launch's band.
 */
typedef struct {
    sm_given_floats image;
    SM_GLOBAL unsigned *sums;
    float value;
    sm_floats bins; /* [time], `rays` apart */
    sm_long rays;
    int times, band;
    sm_given_floats time_shares;
    sm_given_ints time_bands;
    sm_tof_line line;
} sm_sink;

/* Shares `value` among the time bins that a voxel reaches; or, with no image, gathers from them. */
SM_INLINE float sm_meet_times(const sm_sink *sink, int column, float value) {
    float step = sm_step_of(&sink->line, column), sum = 0;
    sm_long low = (sm_long)step;
    sm_given_floats shares = sink->time_shares + low * sink->times;
    for (int k = sink->time_bands[2 * low]; k < sink->time_bands[2 * low + 1]; k++) {
        float share = shares[k] + (step - (float)low) * (shares[sink->times + k] - shares[k]);
        sm_floats bin = sink->bins + k * sink->rays;
        if (sink->image)
            *bin += share * value;
        else if (sm_band_of(*bin) == sink->band)
            sum += share * (float)ldexp(*bin, -sm_band_top(sink->band));
    }
    return sum * value;
}

/* Rays cross in a 3D backprojection, so it adds atomically. It adds integers, of 64 bits in two
 * words, because their sum does not depend on the order. */
SM_INLINE void sm_emit(sm_sink *sink, int column, sm_real weight) {
    float value = weight * (sink->image ? sink->image[column] : sink->value);
    if (sink->time_shares)
        value = sm_meet_times(sink, column, value);
    if (sink->image) {
        sink->value += value;
        return;
    }
    sm_long term = (sm_long)value;
    unsigned low = (unsigned)term, before = sm_atomic_add(sink->sums + 2 * (sm_long)column, low);
    sm_atomic_add(sink->sums + 2 * (sm_long)column + 1,
                  (unsigned)(term >> 32) + (before + low < low));
}

#define SM_TRACES
#include "sysmat/model/models.h"

SM_INLINE void sm_trace_tube(const sm_setup *setup, const sm_tube *tube, sm_sink *sink) {
    const int *size = setup->counts.size;
    int along = tube->axis[0], p = tube->axis[1], q = tube->axis[2], cell[3];
    for (cell[along] = tube->first; cell[along] <= tube->last; cell[along]++) {
        sm_real at = sm_cell_centre(cell[along], size[along]);
        sm_real at_p = sm_tube_centre(tube, 1, at), at_q = sm_tube_centre(tube, 2, at);
        int last_p = sm_cell(at_p + tube->reach[1], size[p]),
            last_q = sm_cell(at_q + tube->reach[2], size[q]);
        for (cell[q] = sm_cell(at_q - tube->reach[2], size[q]); cell[q] <= last_q; cell[q]++) {
            for (cell[p] = sm_cell(at_p - tube->reach[1], size[p]); cell[p] <= last_p; cell[p]++) {
                sm_real weight = sm_tube_weight(setup, tube, 1, setup->lengths.flight_sigma > 0, at,
                                                sm_cell_centre(cell[p], size[p]),
                                                sm_cell_centre(cell[q], size[q]));
                if (weight > 0)
                    sm_emit(sink, sm_column(setup, cell), weight);
            }
        }
    }
}

typedef struct {
    int view, row, bin;
} sm_address;

SM_INLINE sm_address sm_ray_address(const sm_arguments *args, sm_given_ints views, sm_long ray) {
    sm_long line = (args->first + ray) / args->bins;
    sm_address at = {views[args->first_view + line / args->detector_rows],
                     (int)(line % args->detector_rows), (int)((args->first + ray) % args->bins)};
    return at;
}

/* Turns rays' values from A x into what to backproject. With alpha 0 there is no x. A separable
 * cone has `frames`, and its rays' slant is applied here. */
SM_KERNEL rule_for_rays(sm_arguments args, sm_floats values, sm_given_ints views,
                        sm_given_floats events, SM_GLOBAL const sm_setup *given,
                        SM_GLOBAL const sm_view *frames, SM_PASS_PARAMETERS) {
    sm_pass_vectors pass = SM_PASS_VECTORS;
    sm_long rays = args.count / args.slices;
    SM_FOR_SHARE (i) {
        float forward = args.alpha != 0 ? values[i] : 0, slant = 1, terms[SM_SUMS] = {0};
        if (events) {
            sm_given_floats event = events + i * SM_EVENT_FIELDS;
            values[i] = sm_rule_at(args.choice, &pass, terms, 0, event[SM_EVENT_WEIGHT],
                                   event[SM_EVENT_ADDITIVE], 1, forward);
            sm_add_terms(&pass, terms);
            continue;
        }
        sm_address at = sm_ray_address(&args, views, i % rays);
        if (frames) {
            const sm_setup setup = *given;
            const sm_view view = frames[at.view];
            slant = sm_slant(&setup, &view, sm_level_reach(&setup, &view, at.bin), at.row);
        }
        sm_long line =
            args.is_pet ? at.row * args.views + at.view : at.view * args.detector_rows + at.row;
        values[i] = slant * sm_rule_for_bin(args.choice, &pass, terms,
                                            i / rays * args.rows + line * args.bins + at.bin,
                                            slant * forward);
        sm_add_terms(&pass, terms);
    }
    sm_add_sums(&args, shared, pass.sums, totals);
}

/* ---- 2D scans: a thread for each bin forward, and for each pixel back. A weight serves 8 lanes,
 * which are slices. The rays are whole views. ---- */

#define SM_PLANAR_PARAMETERS                                                                       \
    sm_given_ints views, SM_GLOBAL const sm_setup *given, SM_GLOBAL const sm_planar_ray *rays,     \
        SM_GLOBAL const sm_view *frames

SM_INLINE float sm_pixel_in_ray(const sm_setup *setup, const sm_planar_ray *ray, int model,
                                int line, int cell) {
    int axis = (int)ray->axis;
    float weight =
        sm_planar_weight(ray, model, setup->counts.geometry != SM_PARALLEL, ray->is_diagonal != 0,
                         sm_cell_centre(line, setup->counts.size[axis]),
                         sm_cell_centre(cell, setup->counts.size[1 - axis]));
    return weight > setup->lengths.faintest ? weight : 0;
}

SM_KERNEL project_planar(sm_arguments args, sm_floats values, sm_given_floats image,
                         sm_given_ints views, SM_GLOBAL const sm_setup *given,
                         SM_GLOBAL const sm_planar_ray *rays) {
    sm_long i = SM_THREAD, area = (sm_long)args.size[0] * args.size[1];
    if (i >= args.threads)
        return;
    const sm_setup setup = *given;
    int lane_groups = (args.slices + SM_LANES - 1) / SM_LANES,
        first = (int)(i / args.bins % lane_groups) * SM_LANES;
    sm_long start = i / args.bins / lane_groups * args.bins + i % args.bins;
    sm_address at = sm_ray_address(&args, views, start);
    const sm_planar_ray ray = rays[(sm_long)at.view * args.bins + at.bin];
    int axis = (int)ray.axis, lines = setup.counts.size[axis], size = setup.counts.size[1 - axis];
    float sums[SM_LANES] = {0};
    for (int line = 0; line < lines; line++) {
        sm_span span = sm_planar_span(&ray, args.model, sm_cell_centre(line, lines));
        int last = sm_cell(span.middle + span.reach + SM_CLOSE, size);
        for (int cell = sm_cell(span.middle - span.reach - SM_CLOSE, size); cell <= last; cell++) {
            float weight = sm_pixel_in_ray(&setup, &ray, args.model, line, cell);
            if (weight == 0)
                continue;
            int col = axis ? cell : line, row = axis ? line : cell;
            sm_given_floats column = image + (sm_long)row * args.size[0] + col;
            for (int lane = 0; lane < SM_LANES; lane++)
                if (first + lane < args.slices)
                    sums[lane] += weight * column[(first + lane) * area];
        }
    }
    for (int lane = 0; lane < SM_LANES; lane++)
        if (first + lane < args.slices)
            values[start + (first + lane) * args.count] = sums[lane];
}

/* The bins that may meet a pixel: those between its corners' shadows, and a margin. */
SM_INLINE void sm_bins_near(const sm_setup *setup, sm_view view, int model, int col, int row,
                            int *first, int *last) {
    const sm_setup_lengths *lengths = &setup->lengths;
    sm_real low = 1e30f, high = -1e30f, margin = model == SM_PIXEL ? 1.3f : 0.55f;
    for (int corner = 0; corner < 4; corner++) {
        sm_real x = sm_cell_centre(col, setup->counts.size[0]) + (corner & 1 ? 0.5f : -0.5f);
        sm_real y = sm_cell_centre(row, setup->counts.size[1]) + (corner & 2 ? 0.5f : -0.5f);
        sm_real point[3] = {lengths->offset[0] + x * lengths->pixel[0],
                            lengths->offset[1] - y * lengths->pixel[1], 0};
        sm_real bin = 0, level = 0;
        int is_ahead = sm_locate(setup, &view, point, &bin, &level) > 0;
        low = is_ahead ? sm_least(low, bin) : -1e30f;
        high = is_ahead ? sm_most(high, bin) : 1e30f;
    }
    *first = (int)sm_clamp(ceil(low - margin), 0, (sm_real)setup->counts.bins);
    *last = (int)sm_clamp(floor(high + margin), -1, (sm_real)(setup->counts.bins - 1));
}

/* Adds to the image. */
SM_KERNEL backproject_planar(sm_arguments args, sm_floats image, sm_given_floats values,
                             SM_PLANAR_PARAMETERS) {
    sm_long i = SM_THREAD, area = (sm_long)args.size[0] * args.size[1];
    if (i >= args.threads)
        return;
    const sm_setup setup = *given;
    int col = (int)(i % args.size[0]), row = (int)(i / args.size[0] % args.size[1]);
    int first = (int)(i / area) * SM_LANES;
    float sums[SM_LANES] = {0};
    for (sm_long start = 0; start < args.count; start += args.bins) {
        int number = sm_ray_address(&args, views, start).view, bin = 0, last = 0;
        sm_bins_near(&setup, frames[number], args.model, col, row, &bin, &last);
        for (; bin <= last; bin++) {
            const sm_planar_ray ray = rays[(sm_long)number * args.bins + bin];
            float weight = sm_pixel_in_ray(&setup, &ray, args.model, ray.axis != 0 ? row : col,
                                           ray.axis != 0 ? col : row);
            sm_given_floats line = values + start + bin;
            for (int lane = 0; weight != 0 && lane < SM_LANES; lane++)
                if (first + lane < args.slices)
                    sums[lane] += weight * line[(first + lane) * args.count];
        }
    }
    for (int lane = 0; lane < SM_LANES; lane++)
        if (first + lane < args.slices)
            image[(first + lane) * area + i % area] += sums[lane];
}

/* ---- 3D: a thread for each bin or event ---- */

#define SM_SPATIAL_PARAMETERS                                                                      \
    sm_given_ints views, sm_given_floats events, SM_GLOBAL const sm_setup *given,                  \
        SM_GLOBAL const sm_view *frames, SM_GLOBAL const sm_chord *chords,                         \
        sm_given_ints pair_starts, sm_given_floats pair_z, sm_given_floats time_shares,            \
        sm_given_ints time_bands
#define SM_SPATIAL_TABLES                                                                          \
    views, events, given, frames, chords, pair_starts, pair_z, time_shares, time_bands

/* Gives the ray's weights to a sink that starts with `image`, `sums` and `value`, and returns its
 * value. */
SM_INLINE float sm_trace_ray(const sm_arguments *args, sm_long ray, sm_floats values,
                             sm_given_floats image, SM_GLOBAL unsigned *sums, float value,
                             SM_SPATIAL_PARAMETERS) {
    const sm_setup setup = *given;
    const sm_beam_tables tables = {frames, chords, pair_starts, pair_z};
    sm_sink sink = {image,        sums,         value,       values + ray, args->count,
                    args->slices, args->choice, time_shares, time_bands};
    sm_address at = {0, 0, 0};
    if (!events)
        at = sm_ray_address(args, views, ray);
    if (time_shares)
        sink.line = sm_tof_line_of(&setup, &tables, at.view, at.row, at.bin, args->time_steps,
                                   args->time_step);
    for (int which = events ? 0 : sm_beam_count(&setup, &tables, at.row) - 1; which >= 0; which--) {
        sm_beam beam;
        if (events)
            sm_event_beam(events + ray * SM_EVENT_FIELDS, &beam);
        else
            sm_bin_beam(&setup, &tables, at.view, at.row, at.bin, which, &beam);
        sm_trace_beam(&setup, args->model, &beam, &sink);
    }
    return sink.value;
}

SM_KERNEL project_spatial(sm_arguments args, sm_floats values, sm_given_floats image,
                          SM_SPATIAL_PARAMETERS) {
    if (SM_THREAD >= args.threads)
        return;
    for (int k = 0; k < args.slices; k++)
        values[k * args.count + SM_THREAD] = 0;
    float sum = sm_trace_ray(&args, SM_THREAD, values, image, 0, 0, SM_SPATIAL_TABLES);
    values[SM_THREAD] += sum;
}

/* Sets a bit for each band that has a value. */
SM_KERNEL mark_bands(sm_arguments args, SM_GLOBAL unsigned *bands, sm_given_floats values) {
    unsigned found = 0;
    sm_long count = SM_THREAD < args.threads ? args.count * args.slices : 0;
    for (sm_long i = SM_THREAD; i < count; i += args.threads) {
        int band = sm_band_of(values[i]);
        found |= band >= 0 ? 1U << band : 0;
    }
    if (found)
        sm_atomic_or(bands, found);
}

/* Band `choice`. A weight of 1 with the band's top value adds alpha. */
SM_KERNEL backproject_spatial(sm_arguments args, SM_GLOBAL unsigned *sums, sm_floats values,
                              SM_SPATIAL_PARAMETERS) {
    int is_in_band = 0;
    for (int k = 0; SM_THREAD < args.threads && k < args.slices; k++)
        is_in_band |= sm_band_of(values[k * args.count + SM_THREAD]) == args.choice;
    if (!is_in_band)
        return;
    float value = time_shares ? 1 : (float)ldexp(values[SM_THREAD], -sm_band_top(args.choice));
    sm_trace_ray(&args, SM_THREAD, values, 0, sums, value * args.alpha, SM_SPATIAL_TABLES);
}

/* Adds a band's sums to the image, and leaves them zero. */
SM_KERNEL add_band(sm_arguments args, sm_floats image, SM_GLOBAL unsigned *sums,
                   SM_GLOBAL const unsigned *bands) {
    sm_long i = SM_THREAD;
    if (i >= args.threads || !(*bands >> args.choice & 1))
        return;
    sm_long sum = (sm_long)(int)sums[2 * i + 1] * ((sm_long)1 << 32) + sums[2 * i];
    image[i] += (float)ldexp((float)sum / args.alpha, sm_band_top(args.choice));
    sums[2 * i] = sums[2 * i + 1] = 0;
}

#endif
