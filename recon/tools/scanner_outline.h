/* A scanner as lines in space, from the very tables that its rays come from. */
#ifndef SYSMAT_RECON_TOOLS_SCANNER_OUTLINE_H
#define SYSMAT_RECON_TOOLS_SCANNER_OUTLINE_H

#include "sysmat/matrix/matrix.h"

/* In the order in which they are drawn. */
typedef enum {
    SM_DRAWN_RAYS,
    SM_DRAWN_RINGS,
    SM_DRAWN_PATH, /* of the source, or of a detector that has none */
    SM_DRAWN_VIEWS,
    SM_DRAWN_GRID,
    SM_DRAWN_AXIS, /* of rotation */
    SM_DRAWN_CRYSTALS,
    SM_DRAWN_DETECTOR,
    SM_DRAWN_FIRST_BIN,
    SM_DRAWN_SOURCE,
    SM_DRAWN_KINDS
} sm_drawn_kind;

typedef struct {
    double at[3];
} sm_point;

/* A dot, if its ends are one. */
typedef struct {
    sm_point ends[2];
    sm_drawn_kind kind;
} sm_drawn_line;

/* Free `storage` when done. */
typedef struct {
    sm_buffer storage; /* of sm_drawn_line */
    int64_t count;
} sm_outline;

/* The matrix has a geometry. The source, rays and detector are those of the first view. Parallel
 * rays have no ends, so theirs are put just outside the grid. */
sm_outline sm_outline_scanner(sm_context *context, const sm_matrix *matrix);

#endif
