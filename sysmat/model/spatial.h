/* What the 3D weight models share. */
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

/* Whether the track keeps its position on `axis` from end to end. */
SM_INLINE int sm_is_level(const sm_track *track, int axis) {
    return fabs(track->direction[axis]) * (track->leave - track->enter) < SM_CLOSE;
}

SM_INLINE int sm_is_on_face(const sm_setup *setup, const sm_track *track, int axis) {
    sm_real position = track->origin[axis] + 0.5f * (sm_real)setup->counts.size[axis];
    return sm_is_level(track, axis) && fabs(position - floor(position + 0.5f)) < SM_CLOSE;
}

/* The axis whose planes the track crosses fastest. */
SM_INLINE int sm_fastest_axis(const sm_track *track) {
    int axis = fabs(track->direction[1]) > fabs(track->direction[0]) ? 1 : 0;
    return fabs(track->direction[2]) > fabs(track->direction[axis]) ? 2 : axis;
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

/* More than one voxel can get from a line or a beam. */
SM_INLINE sm_real sm_longest_chord(const sm_setup *setup) {
    return 2 * sqrt(sm_dot(setup->lengths.pixel, setup->lengths.pixel));
}

#endif
