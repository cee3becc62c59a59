/* Faults of the exposure, which no choice of geometry mends. */
#ifndef SYSMAT_RECON_EVIDENCE_EXPOSURE_H
#define SYSMAT_RECON_EVIDENCE_EXPOSURE_H

#include "sysmat/base/array.h"

/* Of counts as [view, row, bin]: the share that is stuck at the top of a converter's range. It is 0
 * for counts with no noise, whose open beam may rightly be that very number. */
double sm_saturated_share(const sm_array *counts);

/* Of line integrals as [view, row, bin]: the rms over the views of a level that is added to the
 * whole of each, as by a beam that drifts. It is 0 unless both ends of the detector show it. */
double sm_beam_drift(const sm_array *frames);
/* As a share of the object's contrast. More than this is worth a warning. */
#define SM_MOST_DRIFT 0.015

#endif
