/* A scan's file whose views are given by --vectors. */
#ifndef SYSMAT_RECON_GEOMETRY_SCAN_VECTORS_H
#define SYSMAT_RECON_GEOMETRY_SCAN_VECTORS_H

#include "recon/geometry/calibration.h"

/* Needs only the calibration's context, stored array and settings. It settles the layout, and fills
 * in the views of the prepared data. The angles, the pose and the source's distance are those of
 * the circle that is most like them, and serve only to choose the grid and the padding. */
bool sm_take_vectors(sm_calibration *self, const sm_geometry *geometry);

/* Whether the vectors describe a scan that filtered backprojection takes, with no lines missing. */
bool sm_vectors_suit_filtering(sm_context *context, sm_stored_array *stored,
                               const sm_preparation_settings *settings,
                               const sm_geometry *geometry);

/* Warns of what the sample shows, and is left as it is because views may come in any order. */
void sm_check_listed_views(const sm_calibration *self);

/* Replaces the geometry's vectors with the calibration's views. */
void sm_restate_vectors(const sm_calibration *self, sm_geometry *geometry);

/* Whether every view's bins are level, and its rows run along z. */
bool sm_are_views_upright(const sm_calibration *self);

/* Whether the detector stands upright and goes far enough round a circle, so that its central row
 * sees one slice from all sides. */
bool sm_vectors_make_upright_circle(const sm_calibration *self);

#endif
