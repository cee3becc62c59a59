/* The flags that put a run on a clock. */
#ifndef SYSMAT_RECON_INPUT_TIME_FRAMES_H
#define SYSMAT_RECON_INPUT_TIME_FRAMES_H

#include "io/list_mode/records.h"
#include "recon/input/input.h"
#include "recon/options/options.h"

/* Whether --frames, --duration, --half-life or --calibration is given. Any of them makes the image
 * a rate, and lets a header stand in for the others. */
bool sm_asks_for_rates(const sm_options *options);

/* Those of --frames, in `pool`; or none. */
sm_list sm_read_frame_edges(sm_context *context, sm_pool *pool, const sm_options *options);

/* All that the options say of reading events, those flags included. */
sm_event_settings sm_timed_event_settings(sm_context *context, sm_pool *pool,
                                          const sm_options *options);

/* Notes that the first axis of PET data is taken to count sets of data, unless it is known to. */
void sm_note_sets_of_sinograms(sm_context *context, const sm_options *options,
                               const sm_input *data);

#endif
