/* The backprojection of the analytic methods: each sample of the image reads each filtered view
 * where it falls, by linear interpolation. */
#ifndef SYSMAT_MODEL_VOXEL_DRIVEN_H
#define SYSMAT_MODEL_VOXEL_DRIVEN_H

#include "sysmat/model/portable.h"

/* Each filtered line has so many zeros before and after it. */
enum { SM_VOXEL_DRIVEN_MARGIN = 32 };

/* A view. Each row of four applies to (x, y, z, 1), in samples from the image's centre. */
typedef struct {
    float across[4], up[4], depth[4]; /* the first two are times the depth */
    float center, center_row;
    float tail;   /* how many of a line's `bins` lie before bin 0: a whole number */
    float spread; /* at least the bins between neighbouring samples in a plane, times their depth */
    float pitch, level; /* of a curved detector: a bin's angle, and its centre's rise in rows */
} sm_projection_matrix;

typedef struct {
    float bin, row, weight;
} sm_landing;

SM_INLINE float sm_affine_at(SM_GLOBAL const float *row, float x, float y, float z) {
    return row[0] * x + (row[1] * y + (row[2] * z + row[3]));
}

/* A series, for an angle that has been halved twice. */
SM_INLINE float sm_arc_tangent(float tangent, float secant) {
    float t = tangent / (1 + secant);
    t /= 1 + (float)sqrt((sm_real)(1 + t * t));
    float s = -t * t;
    return 4 * t *
           (1 + s * (1.0f / 3 +
                     s * (0.2f + s * (1.0f / 7 + s * (1.0f / 9 + s * (1.0f / 11 + s / 13))))));
}

/* The bin is kept within one of the ends of a line of `bins`, where that is 0. */
SM_INLINE sm_landing sm_landing_of(SM_GLOBAL const sm_projection_matrix *projection, int diverges,
                                   int is_curved, int bins, float x, float y, float z) {
    float depth = sm_affine_at(projection->depth, x, y, z),
          over = 1 / (depth > 1e-6f ? depth : 1e9f);
    over = diverges ? over : 1;
    sm_landing out = {sm_affine_at(projection->across, x, y, z) * over,
                      sm_affine_at(projection->up, x, y, z) * over, over * over};
    if (is_curved) {
        float tangent = out.bin * projection->pitch,
              secant = (float)sqrt((sm_real)(1 + tangent * tangent));
        out.bin = sm_arc_tangent(tangent, secant) / projection->pitch;
        out.row = (out.row + projection->level) / secant - projection->level;
        out.weight /= secant * secant;
    }
    out.bin += projection->center;
    float before = -1 - projection->tail, after = (float)bins - projection->tail;
    out.bin = out.bin > before ? out.bin : before;
    out.bin = out.bin < after ? out.bin : after;
    out.row += projection->center_row;
    return out;
}

#endif
