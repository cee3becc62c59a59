/* The parts of --report that do not come from an iteration. */
#ifndef SYSMAT_RECON_RUN_REPORT_H
#define SYSMAT_RECON_RUN_REPORT_H

#include "recon/run/run.h"

void sm_report_setup(sm_solve_run *run, cJSON *report, double seconds);
/* Takes the warnings that the context has kept. */
void sm_report_warnings(sm_context *context, cJSON *report);
/* Adds the report of earlier slabs to one, whose data are `share` of the squared data of all. */
void sm_report_earlier(cJSON *report, const cJSON *earlier, double share);

/* What an iteration asked of a device, which had done `before` by its start. */
void sm_report_counts(sm_context *context, cJSON *figures, const sm_operator_facts *facts,
                      const sm_device_counts *before);
/* A device's memory and kernels, at the end. */
void sm_report_device(sm_context *context, cJSON *report, const sm_operator_facts *facts);

#endif
