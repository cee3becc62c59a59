/* A plan as text: for a recipe that repeats it, and to tell it from any other. */
#ifndef SYSMAT_RECON_PLAN_DESCRIPTION_H
#define SYSMAT_RECON_PLAN_DESCRIPTION_H

#include "recon/plan/plan.h"

/* Writes the matrix's recipe and, under [solve], the flags and all that was chosen in their place.
 */
bool sm_save_recipe(sm_context *context, const sm_plan *plan, const char *path);

/* What an unfinished output must have been made by, for a run to go on with it. */
typedef struct {
    /* Of the flags, the choices, the geometry, and every file that is read. 0 if an input is in
     * memory, and so cannot be known again. */
    uint64_t hash;
    /* As the release of checkpoint version 2 computed it, which saw only the files that flags name.
     * 0 where other files hold the data. */
    uint64_t released_hash;
} sm_job_identity;

sm_job_identity sm_identify_job(sm_context *context, const sm_plan *plan);

#endif
