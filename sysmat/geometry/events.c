#include "sysmat/geometry/events.h"

int64_t sm_bin_event(const sm_scan *scan, const float *event) {
    const sm_cylinder *cylinder = &scan->cylinder;
    double dx = (double)event[0] - event[3], dy = (double)event[1] - event[4],
           length = hypot(dx, dy);
    if (length == 0)
        return -1;
    /* A line between two detectors lies at a view's angle, or half a step before it. */
    double steps = (atan2(dx, dy) * 180 / SM_PI - cylinder->tilt) * cylinder->detectors / 360;
    int turn = ((int)floor(steps + 0.75) % cylinder->detectors + cylinder->detectors) %
               cylinder->detectors;
    int is_swapped = turn >= cylinder->detectors / 2, ring[2];
    double distance = (event[0] * dy - event[1] * dx) / length * (is_swapped ? -1 : 1);
    double position = cylinder->is_arc_corrected
                          ? distance / cylinder->bin_width
                          : asin(distance / cylinder->radius) * cylinder->detectors / SM_PI;
    double bin = round(position) + scan->setup.lengths.center;
    for (int end = 0; end < 2; end++) {
        double place = event[3 * (end ^ is_swapped) + 2] / scan->setup.lengths.ring_pitch +
                       cylinder->rings / 2.0;
        if (place < 0 || place >= cylinder->rings)
            return -1;
        ring[end] = (int)place;
    }
    int sinogram = cylinder->sinogram_of[ring[0] * cylinder->rings + ring[1]];
    if (sinogram < 0 || !(bin >= 0 && bin < scan->shape.bins))
        return -1;
    return sm_row_of(&scan->shape, (sm_bin){turn % (cylinder->detectors / 2) / cylinder->mash,
                                            sinogram, (int)bin});
}
