/* From a scan's values to line integrals in which air reads 0: the flats, whether a logarithm is
 * taken, and the level that is subtracted after it. */
#ifndef SYSMAT_RECON_SOURCE_LEVELS_H
#define SYSMAT_RECON_SOURCE_LEVELS_H

#include "recon/source/preparation.h"
#include "recon/source/sample.h"

/* Settles them as the flags and the file say, once the layout is settled. It reads frames only for
 * --white air and --background auto. */
bool sm_settle_levels(sm_context *context, sm_stored_array *stored,
                      const sm_preparation_settings *settings, sm_preparation *preparation);

/* The same, but the data decide what those leave open. Leaves `sample` as line integrals in which
 * any air reads 0, with its edges read. */
bool sm_decide_levels(sm_context *context, sm_stored_array *stored,
                      const sm_preparation_settings *settings, sm_sampling sampling,
                      sm_preparation *preparation, sm_sample *sample);

/* A sample of the array as it is stored, with its axes in that order, as line integrals in which
 * any air reads 0. It says nothing. */
bool sm_sample_as_stored(sm_context *context, sm_stored_array *stored, sm_axes axes,
                         sm_sampling sampling, sm_sample *sample);

#endif
