/* The distance-driven beams of events. This is a part of sweep_kernels.c, and uses the windows of
 * its tubes. */
#ifndef SYSMAT_CPU_LIST_MODE_SWEEP_BEAMS_H
#define SYSMAT_CPU_LIST_MODE_SWEEP_BEAMS_H

/* How much of a voxel at `offset` lies within `half` of 0. */
SM_INLINE vector overlap(vector offset, float half) {
    const vector zero = {0};
    return sm_greater(
        sm_lesser(offset + 0.5f, zero + half) - sm_greater(offset - 0.5f, zero - half), zero);
}

SM_INLINE float sweep_beam(const common *all, const sm_path *path, int first, int count,
                           bool is_back, float value) {
    if (path->tied_axes)
        return sm_sweep_tied_beam(&all->model, &all->image, path, first, count, is_back, value);
    windows at;
    place_windows(&all->image, path, first, &at);
    const vector zero = {0}, faintest = zero + all->model.faintest;
    const float half_step = 0.5f * (float)fabs(path->step);
    float lengths[PLANES], values[PLANES];
    for (int k = 0; k < PLANES; k += SM_WIDTH) {
        const vector t = *(const vector *)(at.t + k),
                     z = (t - path->flight) * all->model.flight_unit;
        const vector length = sm_lesser(t + half_step, zero + path->tube.leave) -
                              sm_greater(t - half_step, zero + path->tube.enter);
        *(vector *)(lengths + k) = sm_greater(length, zero) * path->tube.scale;
        *(vector *)(values + k) = value * halve(sm_lesser(z * z, zero + 120));
    }
    const int64_t stride = all->image.row;
    const float half_p = path->tube.reach[0] - 0.5f, half_q = path->tube.reach[1] - 0.5f;
    vector sums = zero;
    for (int left = 0; left < at.cells[0]; left += RUN) {
        const vector p = *(const vector *)across + (float)left;
        for (int k = 0; k < count; k++) {
            const vector row = overlap(p + at.x[k], half_p) * lengths[k];
            float *voxels = at.plane + k * all->image.plane + at.places[k] + left;
            vector q = *(const vector *)up + at.y[k], sum = zero;
            for (int top = 0; top < at.cells[1]; top += ROWS, voxels += ROWS * stride) {
                vector weights = row * overlap(q, half_q);
                weights = where_below(faintest, weights, weights);
                if (is_back)
                    store_rows(voxels, stride, load_rows(voxels, stride) + weights * values[k]);
                else
                    sum += load_rows(voxels, stride) * weights;
                q += (float)ROWS;
            }
            sums += sum * values[k];
        }
    }
    return total(sums);
}

#endif
