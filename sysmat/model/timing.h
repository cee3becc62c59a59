/* Where a voxel lies along the line of a time-of-flight bin, in the steps of sm_timing_table. */
#ifndef SYSMAT_MODEL_TIMING_H
#define SYSMAT_MODEL_TIMING_H

#include "sysmat/model/beam.h"

typedef struct {
    sm_real direction[3];       /* in which the time grows: towards the first end, as in STIR */
    sm_real first, per_cell[3]; /* the step of column 0, and its growth along each axis */
    int nx, ny, steps;
} sm_tof_line;

/* The table has `steps` of length `step`, and is centred on the bin's middle. */
SM_INLINE sm_tof_line sm_tof_line_of(const sm_setup *setup, const sm_beam_tables *tables, int view,
                                     int row, int bin, int steps, sm_real step) {
    sm_beam first, last;
    sm_bin_beam(setup, tables, view, row, bin, 0, &first);
    sm_bin_beam(setup, tables, view, row, bin, sm_beam_count(setup, tables, row) - 1, &last);
    sm_tof_line line;
    sm_real middle[3];
    for (int axis = 0; axis < 3; axis++) {
        sm_real from = first.end[1][axis] + last.end[1][axis],
                to = first.end[0][axis] + last.end[0][axis];
        middle[axis] = (from + to) / 4 - setup->lengths.offset[axis];
        line.direction[axis] = to - from;
    }
    sm_real length = sm_most(sqrt(sm_dot(line.direction, line.direction)), 1e-30f);
    line.first = 0.5f * (sm_real)steps;
    for (int axis = 0; axis < 3; axis++) {
        line.direction[axis] /= length;
        line.per_cell[axis] =
            line.direction[axis] * setup->lengths.pixel[axis] / (axis == 1 ? -step : step);
        line.first += line.per_cell[axis] * sm_cell_centre(0, setup->counts.size[axis]) -
                      line.direction[axis] * middle[axis] / step;
    }
    line.nx = setup->counts.size[0];
    line.ny = setup->counts.size[1];
    line.steps = steps;
    return line;
}

SM_INLINE float sm_step_of(const sm_tof_line *line, int column) {
    int rest = column / line->nx, z = rest / line->ny;
    return (float)sm_clamp(line->first + line->per_cell[0] * (sm_real)(column % line->nx) +
                               line->per_cell[1] * (sm_real)(rest % line->ny) +
                               line->per_cell[2] * (sm_real)z,
                           0, (sm_real)line->steps);
}

#endif
