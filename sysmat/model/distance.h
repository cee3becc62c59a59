/* The distance-driven model. */
#ifndef SYSMAT_MODEL_DISTANCE_H
#define SYSMAT_MODEL_DISTANCE_H

#include "sysmat/model/spatial.h"

/* At 45 degrees the two axes are averaged, which keeps the symmetry between them. */
SM_INLINE sm_real sm_distance_weight(const sm_planar_ray *ray, int diverges, int is_diagonal,
                                     sm_real along, sm_real across) {
    (void)diverges;
    sm_real share =
        sm_share_in_cell(sm_line_at(&ray->low, along), sm_line_at(&ray->high, along), across);
    if (is_diagonal)
        share =
            0.5f * (share + sm_share_in_cell((across - ray->low.offset) / ray->low.slope,
                                             (across - ray->high.offset) / ray->high.slope, along));
    return share * ray->step;
}

SM_INLINE sm_span sm_distance_span(const sm_planar_ray *ray, sm_real along) {
    return sm_edge_span(ray, ray->is_diagonal != 0, along);
}

SM_INLINE sm_real sm_distance_margin(const sm_setup *setup, sm_real far) {
    (void)far;
    return 0.5f * setup->lengths.ring_pitch +
           sm_most(setup->lengths.pixel[0], setup->lengths.pixel[1]);
}

SM_INLINE sm_real sm_distance_bound(const sm_setup *setup) {
    return sm_longest_chord(setup);
}

/* Gives an event the beam that its bin has in the scanner's sinograms. */
SM_INLINE void sm_widen_event(const sm_setup *setup, sm_beam *beam) {
    sm_real dx = beam->end[1][0] - beam->end[0][0], dy = beam->end[1][1] - beam->end[0][1];
    sm_real length = sqrt(dx * dx + dy * dy);
    sm_real reach = setup->lengths.half_bin + 0.5f * length * setup->lengths.half_bin_angle;
    for (int end = 0; end < 2; end++) {
        beam->half_bin[end][0] = length > 0 ? -reach * dy / length : reach;
        beam->half_bin[end][1] = length > 0 ? reach * dx / length : 0;
        beam->half_row[end][2] = 0.5f * setup->lengths.ring_pitch;
    }
}

/* A bit for the axis that a track follows most, by length, or for each of several equal ones. */
SM_INLINE int sm_driving_axes(const sm_setup *setup, const sm_track *track) {
    sm_real pace[3], fastest = 0;
    for (int axis = 0; axis < 3; axis++) {
        pace[axis] = fabs(track->direction[axis]) * setup->lengths.pixel[axis];
        fastest = sm_most(fastest, pace[axis]);
    }
    fastest *= 1 - 0.01f * SM_CLOSE;
    int axes = 0;
    for (int axis = 0; axis < 3; axis++)
        axes |= pace[axis] > fastest ? 1 << axis : 0;
    return axes;
}

#ifdef SM_TRACES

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
    /* PET's rows lie along z, and have no width along x or y however thin the planes are. */
    int has_rows_along_q = setup->counts.geometry == SM_PET && axis < 2;
    int side_p = has_rows_along_q || fabs(bin_p) >= fabs(bin_q) ? 0 : 2, side_q = 2 - side_p;
    sm_real from = middle + centre->enter * centre->direction[axis];
    sm_real to = middle + centre->leave * centre->direction[axis];
    int cell[3];
    for (cell[axis] = 0; cell[axis] < size[axis]; cell[axis]++) {
        sm_real along = sm_cell_centre(cell[axis], size[axis]);
        sm_real path = sm_share_in_cell(from, to, along) * (centre->leave - centre->enter) * share;
        sm_real scale = centre->share;
        if (setup->lengths.flight_sigma > 0)
            scale *= sm_flight_density(setup, centre, (along - middle) / centre->direction[axis]);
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
                    sm_emit(sink, sm_column(setup, cell), weight * scale);
            }
        }
    }
}

/* The planes lie across the axis that the beam follows most. Equal axes are averaged. Of PET's
 * beams, only an event's comes with no height. */
SM_INLINE void sm_trace_distance(const sm_setup *setup, const sm_beam *given, sm_sink *sink) {
    sm_beam beam = *given;
    if (setup->counts.geometry == SM_PET && beam.half_row[0][2] == 0)
        sm_widen_event(setup, &beam);
    sm_track centre = sm_beam_track(setup, &beam, 0, 0), sides[4];
    for (int side = 0; side < 4; side++) {
        sm_real sign = side & 1 ? 1 : -1;
        sides[side] = sm_beam_track(setup, &beam, side < 2 ? sign : 0, side < 2 ? 0 : sign);
    }
    int axes = sm_driving_axes(setup, &centre);
    sm_real ties = (sm_real)((axes & 1) + (axes >> 1 & 1) + (axes >> 2));
    for (int axis = 0; axis < 3; axis++)
        if (axes >> axis & 1)
            sm_trace_planes(setup, &centre, sides, axis, 1 / ties, sink);
}

#endif

#endif
