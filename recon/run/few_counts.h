/* Tells of an emission image that has too few counts for the default iterations. */
#ifndef SYSMAT_RECON_RUN_FEW_COUNTS_H
#define SYSMAT_RECON_RUN_FEW_COUNTS_H

#include "recon/run/solver_run.h"

/* After a part's last iteration. `image` is its result. */
void sm_note_few_counts(sm_solver_run *run, const sm_array *image);

#endif
