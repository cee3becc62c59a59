/* The iterations of one part, and all that watches them. */
#ifndef SYSMAT_RECON_RUN_ITERATIONS_H
#define SYSMAT_RECON_RUN_ITERATIONS_H

#include "recon/run/diagnostics.h"
#include "recon/run/report.h"
#include "recon/run/saved_iterates.h"

/* What a callback sees. */
struct sysmat_iterate {
    sm_solver_run *run;
    const cJSON *figures;
    sm_array *image; /* once it has been asked for */
};

typedef struct {
    sm_history history;
    const char *stopped_by; /* a rule's flag, or one of the next; NULL if all iterations were run */
    bool is_interrupted;    /* the progress callback has asked to end the job */
    double distance;        /* from the optimum, as estimated; infinite if there is no estimate */
} sm_outcome;

#define SM_BY_CALLER "the caller"
#define SM_BY_OPTIMUM "the optimum"

/* Runs the plan's iterations from the start or the checkpoint, or measures a direct method's image.
 * The part took so long to set up. Collective. */
sm_outcome sm_run_iterations(sm_solver_run *run, sm_report *report, sm_saved_iterates *saved,
                             double setup_seconds);

/* Notes how near the optimum a part has ended. */
void sm_carry_distance(const sm_plan *plan, const sm_outcome *outcome, sm_carried *carried);
/* Says that of the whole job, after so many iterations, and adds it to `report`, or NULL.
 * Collective. */
void sm_tell_of_distance(sm_context *context, const sm_carried *carried, int iterations,
                         cJSON *report);

#endif
