/* The efficiency of each crystal of a PET scanner. */
#ifndef SYSMAT_RECON_INPUT_EFFICIENCIES_H
#define SYSMAT_RECON_INPUT_EFFICIENCIES_H

#include "recon/options/options.h"
#include "sysmat/geometry/scan.h"

/* From --efficiencies, --gap-every and the scanner's table, in `pool`. NULL where all are 1, and
 * for any other scan, or none. `gap_period` is that of the events' file, or 0. */
const float *sm_load_efficiencies(sm_context *context, sm_pool *pool, const sm_scan *scan,
                                  const sm_options *options, int gap_period);

#endif
