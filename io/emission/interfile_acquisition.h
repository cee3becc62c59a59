/* The times, isotope, energies and corrections that an Interfile header states. */
#ifndef SYSMAT_IO_EMISSION_INTERFILE_ACQUISITION_H
#define SYSMAT_IO_EMISSION_INTERFILE_ACQUISITION_H

#include "io/emission/interfile_header.h"
#include "sysmat/base/acquisition.h"

/* In the keys of STIR, Siemens or Interfile 3.3. One that holds no sound number counts as silent,
 * since few runs need it. */
sm_acquisition sm_interfile_acquisition(const sm_interfile *header);

sm_corrections_made sm_interfile_corrections(const sm_interfile *header);

#endif
