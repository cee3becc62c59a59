#include "sysmat/base/affine.h"

sm_affine sm_affine_product(sm_affine second, sm_affine first) {
    sm_affine out = {{{0}}};
    for (int row = 0; row < 3; row++) {
        for (int column = 0; column < 4; column++)
            for (int i = 0; i < 3; i++)
                out.m[row][column] += second.m[row][i] * first.m[i][column];
        out.m[row][3] += second.m[row][3];
    }
    return out;
}

static double cofactor(const sm_affine *affine, int row, int column) {
    const double *next = affine->m[(row + 1) % 3], *last = affine->m[(row + 2) % 3];
    return next[(column + 1) % 3] * last[(column + 2) % 3] -
           next[(column + 2) % 3] * last[(column + 1) % 3];
}

double sm_affine_determinant(sm_affine affine) {
    double sum = 0;
    for (int column = 0; column < 3; column++)
        sum += affine.m[0][column] * cofactor(&affine, 0, column);
    return sum;
}

sm_affine sm_affine_inverse(sm_affine affine) {
    sm_affine out = {{{0}}};
    double determinant = sm_affine_determinant(affine);
    for (int i = 0; i < 3; i++) {
        for (int j = 0; j < 3; j++) {
            out.m[i][j] = cofactor(&affine, j, i) / determinant;
            out.m[i][3] -= out.m[i][j] * affine.m[j][3];
        }
    }
    return out;
}

double sm_affine_step(const sm_affine *affine, int axis) {
    return hypot(hypot(affine->m[0][axis], affine->m[1][axis]), affine->m[2][axis]);
}
