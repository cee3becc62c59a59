/* The parts of --report that do not come from an iteration. */
#ifndef SYSMAT_API_REPORT_H
#define SYSMAT_API_REPORT_H

#include "api/run.h"

void sm_report_setup(sm_solve_run *run, cJSON *report, double seconds);
/* Takes the warnings that the context has kept. */
void sm_report_warnings(sm_context *context, cJSON *report);
/* Adds the report of earlier slabs to one, whose data are `share` of the squared data of all. */
void sm_report_earlier(cJSON *report, const cJSON *earlier, double share);

#endif
