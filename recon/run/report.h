/* The report of --report, added up over the parts that this run solves. */
#ifndef SYSMAT_RECON_RUN_REPORT_H
#define SYSMAT_RECON_RUN_REPORT_H

#include "recon/run/figures.h"

/* Starts as {0}, and stays so in a job that has no report. */
typedef struct {
    sm_pool pool;
    cJSON *root; /* begun by the first part */
    bool is_on_device;
    int64_t slices;
    double setup_seconds, solve_seconds;
    const char *stopped_by;
    /* An entry for each iteration from 0 to the last that any part has reached. */
    sm_buffer entries;
    int entry_count;
    int first_complete;  /* the first iteration that every part has run, and not resumed beyond */
    sm_figures finished; /* of the last iterates of the parts that have ended */
    double *scatter_fractions; /* [frame or slice of the job]; NaN where there is none */
} sm_report;

/* Keeps the scatter fractions of a part that has been set up, whether it is solved or not. */
void sm_report_scatter(sm_report *report, const sm_problem *problem);

/* These three follow a part through its run. A direct method's image is its iteration 0. */
void sm_report_start(sm_report *report, sm_solver_run *run, double setup_seconds);
void sm_report_iteration(sm_report *report, const sm_solver_run *run, sm_cost cost,
                         const sm_figures *figures);
/* A part that has ended early counts with its `last` figures in the later iterations. */
void sm_report_end(sm_report *report, const sm_solver_run *run, const sm_figures *last,
                   const char *stopped_by);

/* Where parts were dealt to the ranks, adds the others' reports to that of rank 0. Collective. */
void sm_gather_reports(sm_context *context, sm_report *report, const sm_plan *plan);

/* Adds an iteration's number and cost to a JSON object. */
void sm_print_cost(sm_context *context, int iteration, sm_cost cost, bool is_on_device,
                   cJSON *object);

/* Completes the report, with the warnings that the context has kept, and hands it to the job or
 * writes it. */
bool sm_finish_report(sm_context *context, sm_report *report, const sm_plan *plan);
void sm_free_report(sm_report *report);

#endif
