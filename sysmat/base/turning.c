#include "sysmat/base/turning.h"

#include <string.h>

sm_turning sm_nearest_turning(const sm_affine *affine) {
    static const int orders[][3] = {{0, 1, 2}, {1, 0, 2}, {0, 2, 1},
                                    {1, 2, 0}, {2, 0, 1}, {2, 1, 0}};
    sm_turning best = {.from = {0, 1, 2}, .is_oblique = true};
    double most = 0;
    for (int i = 0; i < SM_COUNT(orders); i++) {
        sm_turning tried = {0};
        double cosines = 0;
        for (int axis = 0; axis < 3; axis++) {
            int from = tried.from[axis] = orders[i][axis];
            tried.is_reversed[axis] = affine->m[axis][from] < 0;
            cosines += fabs(affine->m[axis][from]) / sm_affine_step(affine, from);
        }
        tried.is_oblique = cosines < 3 - 1e-6;
        if (cosines > most) {
            most = cosines;
            best = tried;
        }
    }
    return best;
}

sm_turning sm_undo_turning(sm_turning turning) {
    sm_turning out = turning;
    for (int axis = 0; axis < 3; axis++) {
        out.from[turning.from[axis]] = axis;
        out.is_reversed[turning.from[axis]] = turning.is_reversed[axis];
    }
    return out;
}

bool sm_turns_anything(sm_turning turning) {
    for (int axis = 0; axis < 3; axis++)
        if (turning.from[axis] != axis || turning.is_reversed[axis])
            return true;
    return false;
}

void sm_turned_sizes(sm_turning turning, const int64_t *sizes, int64_t *turned) {
    for (int axis = 0; axis < 3; axis++)
        turned[axis] = sizes[turning.from[axis]];
}

sm_affine sm_turning_affine(sm_turning turning, const int64_t *sizes) {
    sm_affine out = {{{0}}};
    for (int axis = 0; axis < 3; axis++) {
        int from = turning.from[axis];
        out.m[from][axis] = turning.is_reversed[axis] ? -1 : 1;
        out.m[from][3] = turning.is_reversed[axis] ? (double)(sizes[from] - 1) : 0;
    }
    return out;
}

void sm_turn_values(sm_turning turning, const int64_t *sizes, size_t bytes, const void *from,
                    void *to) {
    const int64_t strides[] = {1, sizes[0], sizes[0] * sizes[1]};
    int64_t turned[3], steps[3], first = 0;
    sm_turned_sizes(turning, sizes, turned);
    for (int axis = 0; axis < 3; axis++) {
        steps[axis] = strides[turning.from[axis]];
        if (turning.is_reversed[axis]) {
            first += (turned[axis] - 1) * steps[axis];
            steps[axis] = -steps[axis];
        }
    }
    char *next = to;
    for (int64_t slice = 0; slice < turned[2]; slice++) {
        for (int64_t row = 0; row < turned[1]; row++) {
            for (int64_t column = 0; column < turned[0]; column++, next += bytes) {
                int64_t index = first + slice * steps[2] + row * steps[1] + column * steps[0];
                memcpy(next, (const char *)from + (size_t)index * bytes, bytes);
            }
        }
    }
}
