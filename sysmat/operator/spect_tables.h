/* The SPECT model, as the tables that every back end applies. In each view a pixel's column of
 * voxels is attenuated, and cast on the bins by its strip areas. Columns that the collimator blurs
 * alike share a layer, which is blurred once. The detector is the sum of the layers. */
#ifndef SYSMAT_OPERATOR_SPECT_TABLES_H
#define SYSMAT_OPERATOR_SPECT_TABLES_H

#include "sysmat/matrix/matrix.h"

/* A cell is one bin of one layer: number layer * span + margin + bin. */
typedef struct {
    int layers, span;
    int margin;            /* cells on each side of the detector that blur into it */
    int taps;              /* neighbouring cells that a pixel falls on */
    int blur_pitch;        /* more than any reach */
    int32_t *reaches;      /* [layer][along the bins, along the rows] */
    float *blurs;          /* [layer][the same][blur_pitch], from the middle out */
    int64_t pixels, depth; /* of the plane; and the rows, rounded up to `lanes` */
    int32_t *cells;        /* [view][pixel]: its first, or -1 */
    float *weights;        /* [view][pixel][taps] */
    uint16_t *survival;    /* [view][pixel][depth], as a share of UINT16_MAX; or NULL */
} sm_spect_tables;

/* After its margin, a layer has more idle cells than any blur reaches. */
bool sm_make_spect_tables(sm_context *context, sm_pool *pool, const sm_matrix *matrix, int lanes,
                          sm_spect_tables *out);

#endif
