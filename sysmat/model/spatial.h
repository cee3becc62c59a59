/* The 3D weight models. Before including this, define the type sm_sink and
 *     void sm_emit(sm_sink *sink, int column, sm_real weight),
 * which receives a beam's weights in no set order, and may see a column more than once. */
#ifndef SYSMAT_MODEL_SPATIAL_H
#define SYSMAT_MODEL_SPATIAL_H

#include "sysmat/model/beam.h"
#include "sysmat/model/planar.h"

/* A line in grid coordinates: at(t) = origin + t * direction, where t is in the user's unit and is
 * 0 midway between the ends. Only the stretch from `enter` to `leave` counts. */
typedef struct {
    sm_real origin[3], direction[3];
    sm_real enter, leave;
    sm_real share, flight;
} sm_track;

/* The time-of-flight kernel ends this many deviations from its centre. */
#define SM_FLIGHT_CUTOFF 4

SM_INLINE sm_real sm_to_grid(const sm_setup *setup, int axis, sm_real length) {
    return (axis == 1 ? -length : length) / setup->lengths.pixel[axis];
}

/* The line that runs `across` half bins and `up` half rows from the beam's centre. */
SM_INLINE sm_track sm_beam_track(const sm_setup *setup, const sm_beam *beam, sm_real across,
                                 sm_real up) {
    sm_real from[3], span[3];
    for (int axis = 0; axis < 3; axis++) {
        from[axis] =
            beam->end[0][axis] + across * beam->half_bin[0][axis] + up * beam->half_row[0][axis];
        span[axis] = beam->end[1][axis] + across * beam->half_bin[1][axis] +
                     up * beam->half_row[1][axis] - from[axis];
    }
    sm_real length = sqrt(sm_dot(span, span));
    sm_track track;
    for (int axis = 0; axis < 3; axis++) {
        sm_real middle = from[axis] + 0.5f * span[axis] - setup->lengths.offset[axis];
        track.origin[axis] = sm_to_grid(setup, axis, middle);
        track.direction[axis] = length > 0 ? sm_to_grid(setup, axis, span[axis] / length) : 0;
    }
    track.enter = -0.5f * length;
    track.leave = 0.5f * length;
    track.share = beam->share;
    track.flight = beam->flight;
    if (setup->lengths.flight_sigma > 0) {
        sm_real reach = SM_FLIGHT_CUTOFF * setup->lengths.flight_sigma;
        track.enter = sm_most(track.enter, beam->flight - reach);
        track.leave = sm_least(track.leave, beam->flight + reach);
    }
    return track;
}

/* The time-of-flight kernel at t: a density, so that it sums to 1 over all measured times. */
SM_INLINE sm_real sm_flight_density(const sm_setup *setup, const sm_track *track, sm_real t) {
    sm_real over_sigma = 1 / setup->lengths.flight_sigma, z = (t - track->flight) * over_sigma;
    return sm_gaussian(0.5f * z * z) * over_sigma * (sm_real)0.39894228f;
}

SM_INLINE int sm_column(const sm_setup *setup, const int *cell) {
    return (cell[2] * setup->counts.size[1] + cell[1]) * setup->counts.size[0] + cell[0];
}

SM_INLINE int sm_stride(const sm_setup *setup, int axis) {
    return (axis > 0 ? setup->counts.size[0] : 1) * (axis > 1 ? setup->counts.size[1] : 1);
}

/* ---- Siddon ---- */

/* Whether the track keeps its position on `axis` from end to end. */
SM_INLINE int sm_is_level(const sm_track *track, int axis) {
    return fabs(track->direction[axis]) * (track->leave - track->enter) < SM_CLOSE;
}

/* The chords of a track that lies on no face. Each crossing comes from its plane's index. */
SM_INLINE void sm_trace_chords(const sm_setup *setup, const sm_track *track, sm_sink *sink) {
    sm_real t = track->enter, leave = track->leave, rate[3], first[3], next[3];
    int cell[3], step[3];
    for (int axis = 0; axis < 3; axis++) {
        sm_real extent = 0.5f * (sm_real)setup->counts.size[axis];
        int is_level = sm_is_level(track, axis);
        if (is_level && fabs(track->origin[axis]) >= extent)
            return;
        step[axis] = is_level ? 0 : track->direction[axis] > 0 ? 1 : -1;
        rate[axis] = is_level ? 0 : 1 / track->direction[axis];
        first[axis] = (step[axis] > 0 ? 1.0f : 0.0f) - extent - track->origin[axis];
        if (!is_level) {
            t = sm_most(t, -track->origin[axis] * rate[axis] - extent * fabs(rate[axis]));
            leave = sm_least(leave, -track->origin[axis] * rate[axis] + extent * fabs(rate[axis]));
        }
    }
    for (int axis = 0; axis < 3; axis++) {
        sm_real moved = step[axis] ? t * track->direction[axis] : 0;
        cell[axis] = sm_cell(track->origin[axis] + moved, setup->counts.size[axis]);
        next[axis] = step[axis] ? (first[axis] + (sm_real)cell[axis]) * rate[axis] : leave;
    }
    while (t < leave) {
        sm_real crossing = sm_least(sm_least(next[0], next[1]), sm_least(next[2], leave));
        sm_real weight = (crossing - t) * track->share;
        if (setup->lengths.flight_sigma > 0)
            weight *= sm_flight_density(setup, track, 0.5f * (t + crossing));
        if (crossing - t > setup->lengths.faintest)
            sm_emit(sink, sm_column(setup, cell), weight);
        t = sm_most(t, crossing);
        for (int axis = 0; axis < 3; axis++) {
            cell[axis] += next[axis] <= crossing ? step[axis] : 0;
            next[axis] = step[axis] ? (first[axis] + (sm_real)cell[axis]) * rate[axis] : leave;
            if ((unsigned)cell[axis] >= (unsigned)setup->counts.size[axis])
                return;
        }
    }
}

/* A track on a face between voxels gives half to each side. */
SM_INLINE void sm_trace_siddon(const sm_setup *setup, const sm_track *track, sm_sink *sink) {
    int on_face = 0;
    for (int axis = 0; axis < 3; axis++) {
        sm_real position = track->origin[axis] + 0.5f * (sm_real)setup->counts.size[axis];
        if (sm_is_level(track, axis) && fabs(position - floor(position + 0.5f)) < SM_CLOSE)
            on_face |= 1 << axis;
    }
    for (int side = 0; side <= on_face; side++) {
        if (side & ~on_face)
            continue;
        sm_track moved = *track;
        for (int axis = 0; axis < 3; axis++) {
            if (on_face >> axis & 1) {
                moved.origin[axis] += side >> axis & 1 ? 0.5f : -0.5f;
                moved.share *= 0.5f;
            }
        }
        sm_trace_chords(setup, &moved, sink);
    }
}

/* ---- Distance-driven ---- */

/* Where a track meets the plane at `along` on `axis`, as a position on `other`. */
SM_INLINE sm_real sm_track_at(const sm_track *track, int axis, int other, sm_real along) {
    return track->origin[other] +
           (along - track->origin[axis]) * (track->direction[other] / track->direction[axis]);
}

/* On each plane of voxels across `axis`, the beam's four sides bound a rectangle. */
SM_INLINE void sm_trace_planes(const sm_setup *setup, const sm_track *centre, const sm_track *sides,
                               int axis, sm_real share, sm_sink *sink) {
    const int *size = setup->counts.size;
    int p = axis == 0 ? 1 : 0, q = axis == 2 ? 1 : 2;
    sm_real middle = centre->origin[axis];
    sm_real bin_p = sm_track_at(sides + 1, axis, p, middle) - sm_track_at(sides, axis, p, middle);
    sm_real bin_q = sm_track_at(sides + 1, axis, q, middle) - sm_track_at(sides, axis, q, middle);
    int side_p = fabs(bin_p) >= fabs(bin_q) ? 0 : 2, side_q = 2 - side_p;
    sm_real from = middle + centre->enter * centre->direction[axis];
    sm_real to = middle + centre->leave * centre->direction[axis];
    int cell[3];
    for (cell[axis] = 0; cell[axis] < size[axis]; cell[axis]++) {
        sm_real along = sm_cell_centre(cell[axis], size[axis]);
        sm_real path = sm_share_in_cell(from, to, along) * (centre->leave - centre->enter) * share;
        sm_real p0 = sm_track_at(sides + side_p, axis, p, along);
        sm_real p1 = sm_track_at(sides + side_p + 1, axis, p, along);
        sm_real q0 = sm_track_at(sides + side_q, axis, q, along);
        sm_real q1 = sm_track_at(sides + side_q + 1, axis, q, along);
        int last_p = sm_cell(sm_most(p0, p1), size[p]), last_q = sm_cell(sm_most(q0, q1), size[q]);
        for (cell[q] = sm_cell(sm_least(q0, q1), size[q]); cell[q] <= last_q; cell[q]++) {
            sm_real layer = path * sm_share_in_cell(q0, q1, sm_cell_centre(cell[q], size[q]));
            for (cell[p] = sm_cell(sm_least(p0, p1), size[p]); cell[p] <= last_p; cell[p]++) {
                sm_real weight = layer * sm_share_in_cell(p0, p1, sm_cell_centre(cell[p], size[p]));
                if (weight > setup->lengths.faintest)
                    sm_emit(sink, sm_column(setup, cell), weight * centre->share);
            }
        }
    }
}

/* The planes lie across the axis that the beam follows most, by length. Equal axes are averaged. */
SM_INLINE void sm_trace_distance(const sm_setup *setup, const sm_beam *beam, sm_sink *sink) {
    sm_track centre = sm_beam_track(setup, beam, 0, 0), sides[4];
    for (int side = 0; side < 4; side++) {
        sm_real sign = side & 1 ? 1 : -1;
        sides[side] = sm_beam_track(setup, beam, side < 2 ? sign : 0, side < 2 ? 0 : sign);
    }
    sm_real pace[3], fastest = 0, ties = 0;
    for (int axis = 0; axis < 3; axis++) {
        pace[axis] = fabs(centre.direction[axis]) * setup->lengths.pixel[axis];
        fastest = sm_most(fastest, pace[axis]);
    }
    fastest *= 1 - 0.01f * SM_CLOSE;
    for (int axis = 0; axis < 3; axis++)
        ties += pace[axis] > fastest ? 1 : 0;
    for (int axis = 0; axis < 3; axis++)
        if (pace[axis] > fastest)
            sm_trace_planes(setup, &centre, sides, axis, 1 / ties, sink);
}

/* ---- Gaussian tube ---- */

/* A track with its axes reordered: "along" is the one that it crosses fastest. */
typedef struct {
    sm_track track;
    int axis[3];                      /* along, and the two others */
    sm_real origin[3], direction[3];  /* in that order; the direction is a unit vector */
    sm_real pixel[3];                 /* in that order */
    sm_real slope[3], reach[3];       /* on the two other axes, in voxels */
    sm_real sigma, sigma_along, edge; /* edge: the greatest exponent inside the tube */
    sm_real scale;
    int first, last; /* the planes that the tube can touch */
} sm_tube;

SM_INLINE sm_tube sm_make_tube(const sm_setup *setup, const sm_beam *beam) {
    const sm_setup_lengths *lengths = &setup->lengths;
    sm_tube tube;
    tube.track = sm_beam_track(setup, beam, 0, 0);
    const sm_real *direction = tube.track.direction;
    int along = fabs(direction[1]) > fabs(direction[0]) ? 1 : 0;
    along = fabs(direction[2]) > fabs(direction[along]) ? 2 : along;
    for (int i = 0; i < 3; i++) {
        int axis = tube.axis[i] = (along + i) % 3;
        tube.pixel[i] = lengths->pixel[axis];
        tube.origin[i] = tube.track.origin[axis];
        tube.direction[i] = direction[axis] * lengths->pixel[axis];
        tube.slope[i] = direction[along] != 0 ? direction[axis] / direction[along] : 0;
    }
    sm_real dx = beam->end[1][0] - beam->end[0][0], dy = beam->end[1][1] - beam->end[0][1];
    sm_real x = beam->end[0][0], y = beam->end[0][1], chord = sqrt(dx * dx + dy * dy);
    sm_real radius = chord > 0 ? fabs(x * dy - y * dx) / chord : sqrt(x * x + y * y);
    tube.sigma = lengths->sigma + lengths->sigma_radial * radius;
    tube.sigma_along = lengths->sigma_along;
    /* The margin keeps round sizes from putting voxel centres exactly on the tube's wall. */
    tube.edge = 0.5f * lengths->cutoff * lengths->cutoff * 1.0009765625f;
    sm_real longest = sm_most(fabs(tube.track.enter), fabs(tube.track.leave));
    sm_real wall = sqrt(2 * tube.edge) * (tube.sigma + tube.sigma_along * longest);
    sm_real steep = sm_most(tube.direction[0] * tube.direction[0], 1e-20f);
    tube.reach[0] = wall / tube.pixel[0];
    for (int i = 1; i < 3; i++)
        tube.reach[i] =
            wall * sqrt(1 + tube.direction[i] * tube.direction[i] / steep) / tube.pixel[i];
    /* Scaled so that, like the other models' weights, a tube's add up to its path length. */
    sm_real kept = 1 - sm_gaussian(tube.edge);
    tube.scale = beam->share * tube.pixel[0] * tube.pixel[1] * tube.pixel[2] / (6.28318531f * kept);

    sm_real from = tube.origin[0] + tube.track.enter * direction[along];
    sm_real to = tube.origin[0] + tube.track.leave * direction[along];
    sm_real low = sm_least(from, to) - tube.reach[0], high = sm_most(from, to) + tube.reach[0];
    for (int i = 1; i < 3; i++) {
        sm_real room = 0.5f * (sm_real)setup->counts.size[tube.axis[i]] + tube.reach[i];
        sm_real slope = fabs(tube.slope[i]) > 1e-6f ? tube.slope[i] : 1e-6f;
        sm_real crossing = tube.origin[0] - tube.origin[i] / slope;
        low = sm_most(low, crossing - room / fabs(slope));
        high = sm_least(high, crossing + room / fabs(slope));
    }
    int is_empty = low > high || tube.track.enter >= tube.track.leave;
    tube.first = sm_cell(low, setup->counts.size[along]);
    tube.last = is_empty ? tube.first - 1 : sm_cell(high, setup->counts.size[along]);
    return tube;
}

/* The tube's centre on its axis `i`, in the plane at `along`. */
SM_INLINE sm_real sm_tube_centre(const sm_tube *tube, int i, sm_real along) {
    return tube->origin[i] + (along - tube->origin[0]) * tube->slope[i];
}

/* The weight of the voxel at (along, p, q). `varies` and `has_flight` repeat what the setup says,
 * so that a caller can make them constant. */
SM_INLINE sm_real sm_tube_weight(const sm_setup *setup, const sm_tube *tube, int varies,
                                 int has_flight, sm_real along, sm_real p, sm_real q) {
    sm_real off_p = (p - sm_tube_centre(tube, 1, along)) * tube->pixel[1];
    sm_real off_q = (q - sm_tube_centre(tube, 2, along)) * tube->pixel[2];
    sm_real ahead = off_p * tube->direction[1] + off_q * tube->direction[2];
    sm_real t = (along - tube->origin[0]) * (tube->pixel[0] / tube->direction[0]) + ahead;
    sm_real sigma = varies ? tube->sigma + tube->sigma_along * fabs(t) : tube->sigma;
    sm_real precision = 1 / (sigma * sigma);
    sm_real exponent = 0.5f * precision * (off_p * off_p + off_q * off_q - ahead * ahead);
    sm_real weight = sm_gaussian(exponent) * tube->scale * precision;
    if (has_flight)
        weight *= sm_flight_density(setup, &tube->track, t);
    weight = exponent < tube->edge ? weight : 0;
    weight = t > tube->track.enter ? weight : 0;
    return t < tube->track.leave ? weight : 0;
}

/* Calls sm_emit for a tube's voxels. Each back end has its own loop over sm_tube_weight. */
SM_INLINE void sm_trace_tube(const sm_setup *setup, const sm_tube *tube, sm_sink *sink);

SM_INLINE void sm_trace_beam(const sm_setup *setup, int model, const sm_beam *beam, sm_sink *sink) {
    if (model == SM_DISTANCE) {
        sm_trace_distance(setup, beam, sink);
    } else if (model == SM_GAUSSIAN) {
        sm_tube tube = sm_make_tube(setup, beam);
        sm_trace_tube(setup, &tube, sink);
    } else {
        sm_real rays = (sm_real)setup->counts.rays;
        for (int ray = 0; ray < setup->counts.rays; ray++) {
            sm_track track = sm_beam_track(setup, beam, (sm_real)(2 * ray + 1) / rays - 1, 0);
            track.share /= rays;
            sm_trace_siddon(setup, &track, sink);
        }
    }
}

#endif
