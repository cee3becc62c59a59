/* Whether a feed's data are solved in slabs, and in which. A slab is some slices of a stack or, for
 * a direct method, some planes of a volume with the rows that see them. */
#ifndef SYSMAT_RECON_PLAN_PARTS_H
#define SYSMAT_RECON_PLAN_PARTS_H

#include "recon/source/projection_source.h"
#include "sysmat/matrix/matrix.h"

typedef struct {
    const sm_matrix *matrix;
    sm_projection_source *feed;
    int64_t first, end; /* of the slices that are solved */
    int64_t thickness;
    double bytes; /* of memory, for a slab; or for the whole, if there are none */
} sm_slab_plan;

/* Returns false where the data are to be solved whole, with an error if they will not fit then. */
bool sm_plan_slabs(sm_context *context, const sm_matrix *matrix, sm_projection_source *feed,
                   const sm_options *options, sm_slab_plan *plan);

/* The rows of the data that some slices need. */
sm_window sm_rows_of_slab(const sm_slab_plan *plan, int64_t first, int64_t end);
/* The geometry of some planes of a volume, and of those rows. */
sm_matrix *sm_matrix_of_slab(sm_context *context, const sm_slab_plan *plan, int64_t first,
                             int64_t end);

#endif
