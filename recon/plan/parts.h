/* How a job is cut into parts. A part is a slab: some slices of a stack or, for a direct method,
 * some planes of a volume with the detector rows that see them, or on a helix the views.
 *
 * A job's layers have places, which number them in the order in which they are solved. In the first
 * volume, a layer's place is its own number. In a time series, each next volume's wanted layers
 * follow on, and no part has layers of two volumes. */
#ifndef SYSMAT_RECON_PLAN_PARTS_H
#define SYSMAT_RECON_PLAN_PARTS_H

#include "recon/plan/plan.h"

/* What is said of ranks whose inputs differ. */
#define SM_OTHER_INPUTS "have read different data or matrices"

/* Whether the job is filtered backprojection of a helix. */
bool sm_filters_a_helix(const sm_plan *plan);

/* Fills in the plan's parts, and fails if one would not fit in memory. Collective. */
bool sm_plan_parts(sm_context *context, sm_plan *plan);

/* Those of all layers that are wanted. */
sm_interval sm_places_of_job(const sm_plan *plan);
/* Those of the layers that a part keeps. */
sm_interval sm_places_of_part(const sm_plan *plan, sm_part part);
/* The place that lies so many `parts` after `place`. It may be beyond the job's end. */
int64_t sm_place_after(const sm_plan *plan, int64_t place, int parts);

/* The part that keeps the layers from that place on, up to a slab's thickness. */
sm_part sm_part_from(const sm_plan *plan, int64_t place);

/* The part that keeps just the layer at that place; or all of its volume, if that cannot be cut. */
sm_part sm_part_of_layer(const sm_plan *plan, int64_t place);

/* Whether a part has all the voxels that its rays meet, so that its fit can be measured. */
bool sm_holds_whole_rays(const sm_plan *plan, sm_part part);

/* The geometry of a part's planes, rows and views, which the caller frees. NULL, with no error,
 * where that is the plan's own. */
sm_matrix *sm_matrix_of_part(sm_context *context, const sm_plan *plan, sm_part part);

#endif
