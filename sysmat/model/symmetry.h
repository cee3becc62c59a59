/* The eight symmetries of a square grid. Each swaps column and row first, and then flips. */
#ifndef SYSMAT_MODEL_SYMMETRY_H
#define SYSMAT_MODEL_SYMMETRY_H

#include "sysmat/model/portable.h"

enum { SM_FLIP_COLUMN = 1, SM_FLIP_ROW = 2, SM_SWAP = 4, SM_SYMMETRIES = 8 };

/* Where a symmetry takes a pixel of one plane. */
SM_INLINE int sm_move_in_plane(int nx, int ny, int element, int pixel) {
    int col = pixel % nx, row = pixel / nx;
    int to_col = element & SM_SWAP ? row : col, to_row = element & SM_SWAP ? col : row;
    to_col = element & SM_FLIP_COLUMN ? nx - 1 - to_col : to_col;
    to_row = element & SM_FLIP_ROW ? ny - 1 - to_row : to_row;
    return to_row * nx + to_col;
}

/* The symmetry that does `first` and then `second`. */
SM_INLINE int sm_compose(int second, int first) {
    int flips = first & 3;
    if (second & SM_SWAP)
        flips = (flips >> 1 | flips << 1) & 3;
    return second ^ (first & SM_SWAP) ^ flips;
}

/* The two quarter turns undo each other, and every other symmetry undoes itself. */
SM_INLINE int sm_inverse(int element) {
    int is_turn = element == (SM_SWAP | SM_FLIP_COLUMN) || element == (SM_SWAP | SM_FLIP_ROW);
    return is_turn ? element ^ (SM_FLIP_COLUMN | SM_FLIP_ROW) : element;
}

#endif
