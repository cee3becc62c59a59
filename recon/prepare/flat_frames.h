/* Flats that disagree with the other flats, and darks that disagree with the other darks. */
#ifndef SYSMAT_RECON_PREPARE_FLAT_FRAMES_H
#define SYSMAT_RECON_PREPARE_FLAT_FRAMES_H

#include <stdbool.h>
#include <stdint.h>

/* A set of flats, or of darks. */
typedef struct {
    int64_t count;
    const double *means; /* [frame] */
    bool *is_spoiled;    /* [frame], which is set */
} sm_frame_levels;

/* A flat is spoiled if it has much less beam than most, or much more; a dark is if it has some.
 * There may be no darks. At least one frame of each set is kept. */
void sm_find_spoiled_frames(const sm_frame_levels *flats, const sm_frame_levels *darks);

#endif
