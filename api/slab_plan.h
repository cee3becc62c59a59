/* Whether a stack in a file is solved in slabs, and in which. */
#ifndef SYSMAT_API_SLAB_PLAN_H
#define SYSMAT_API_SLAB_PLAN_H

#include "api/options.h"
#include "io/formats.h"
#include "sysmat/matrix/matrix.h"

typedef struct {
    const char *data; /* as the user names it */
    sm_source *source;
    const sm_item *item;
    int axis;           /* of the slices, in the array */
    int64_t first, end; /* of the slices that are solved */
    int64_t thickness;
    const char
        *axes; /* what --axes would say of an array that is not in the usual order; or NULL */
    double slice_bytes; /* of memory, for each slice that is solved at once */
} sm_slab_plan;

/* Returns false where the data are to be solved whole, with an error if they will not fit then. The
 * caller closes `plan->source` either way. */
bool sm_plan_slabs(sm_context *context, const sm_matrix *matrix, const char *data,
                   const sm_options *options, sm_slab_plan *plan);
/* Says what the whole stack needs, as `reason` rules slabs out, or fails for lack of it. */
void sm_forgo_slabs(sm_context *context, const sm_slab_plan *plan, const char *reason);

#endif
