/* The data of a job as its solver would get them. */
#ifndef SYSMAT_RECON_TOOLS_PREPARED_H
#define SYSMAT_RECON_TOOLS_PREPARED_H

#include "recon/options/options.h"
#include "sysmat/base/array.h"
#include "sysmat/base/json.h"

/* Plans as a solve does, and reads through the same steps. `data` may be NULL, for --data. Padding
 * is left off unless --pad asks for it. What was decided is added to `report`. */
sm_array *sm_prepared_data(sm_context *context, const sm_array *data, const sm_options *options,
                           cJSON *report);

#endif
