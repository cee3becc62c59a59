/* Siddon's model: the chords of lines. */
#ifndef SYSMAT_MODEL_SIDDON_H
#define SYSMAT_MODEL_SIDDON_H

#include "sysmat/model/spatial.h"

/* The central ray's chord. A ray on a pixel's edge gives half to each side. */
SM_INLINE sm_real sm_siddon_weight(const sm_planar_ray *ray, int diverges, int is_diagonal,
                                   sm_real along, sm_real across) {
    (void)diverges, (void)is_diagonal;
    const sm_line *line = &ray->middle;
    sm_real inside = 0.5f - fabs(sm_line_at(line, along) - across);
    sm_real steepness = line->narrow > 0 ? line->over_narrow : 1e20f;
    return ray->step * sm_clamp(0.5f + inside * steepness, 0, 1);
}

SM_INLINE sm_span sm_siddon_span(const sm_planar_ray *ray, sm_real along) {
    sm_span span = {sm_line_at(&ray->middle, along), 0.5f * ray->middle.narrow + SM_CLOSE};
    return span;
}

SM_INLINE sm_real sm_siddon_margin(const sm_setup *setup, sm_real far) {
    (void)far;
    return (sm_real)1e-6 * setup->lengths.pixel[2];
}

SM_INLINE sm_real sm_siddon_bound(const sm_setup *setup) {
    return sm_longest_chord(setup);
}

#ifdef SM_TRACES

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
SM_INLINE void sm_trace_track(const sm_setup *setup, const sm_track *track, sm_sink *sink) {
    int on_face = 0;
    for (int axis = 0; axis < 3; axis++)
        on_face |= sm_is_on_face(setup, track, axis) << axis;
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

SM_INLINE void sm_trace_siddon(const sm_setup *setup, const sm_beam *beam, sm_sink *sink) {
    sm_real rays = (sm_real)setup->counts.rays;
    for (int ray = 0; ray < setup->counts.rays; ray++) {
        sm_track track = sm_beam_track(setup, beam, (sm_real)(2 * ray + 1) / rays - 1, 0);
        track.share /= rays;
        sm_trace_track(setup, &track, sink);
    }
}

#endif

#endif
