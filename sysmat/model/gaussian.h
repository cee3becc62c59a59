/* The Gaussian tube of response. */
#ifndef SYSMAT_MODEL_GAUSSIAN_H
#define SYSMAT_MODEL_GAUSSIAN_H

#include "sysmat/model/spatial.h"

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

/* The margin keeps round sizes from putting voxel centres exactly on the tube's wall. */
SM_INLINE sm_real sm_tube_edge(const sm_setup *setup) {
    return 0.5f * setup->lengths.cutoff * setup->lengths.cutoff * 1.0009765625f;
}

SM_INLINE sm_tube sm_make_tube(const sm_setup *setup, const sm_beam *beam) {
    const sm_setup_lengths *lengths = &setup->lengths;
    sm_tube tube;
    tube.track = sm_beam_track(setup, beam, 0, 0);
    const sm_real *direction = tube.track.direction;
    int along = sm_fastest_axis(&tube.track);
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
    tube.edge = sm_tube_edge(setup);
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

SM_INLINE sm_real sm_gaussian_margin(const sm_setup *setup, sm_real far) {
    const sm_setup_lengths *lengths = &setup->lengths;
    return (sm_real)1.01 * lengths->cutoff *
           (lengths->sigma + (lengths->sigma_along + lengths->sigma_radial) * far);
}

SM_INLINE sm_real sm_gaussian_bound(const sm_setup *setup) {
    const sm_setup_lengths *lengths = &setup->lengths;
    sm_real kept = 1 - sm_gaussian(0.5f * lengths->cutoff * lengths->cutoff);
    return lengths->pixel[0] * lengths->pixel[1] * lengths->pixel[2] /
           (lengths->sigma * lengths->sigma * kept);
}

#ifdef SM_TRACES

/* Calls sm_emit for a tube's voxels. Each back end has its own loop over sm_tube_weight. */
SM_INLINE void sm_trace_tube(const sm_setup *setup, const sm_tube *tube, sm_sink *sink);

SM_INLINE void sm_trace_gaussian(const sm_setup *setup, const sm_beam *beam, sm_sink *sink) {
    sm_tube tube = sm_make_tube(setup, beam);
    sm_trace_tube(setup, &tube, sink);
}

#endif

#endif
