/* NXtomo's control/data: the strength of the beam in each frame. As in Nabu, what a frame counts
 * above the dark is divided by it. */
#ifndef SYSMAT_IO_HDF5_MONITOR_H
#define SYSMAT_IO_HDF5_MONITOR_H

#include "io/hdf5/image_keys.h"

/* {0} changes nothing. */
typedef struct {
    const double *strength; /* of each frame */
    double usual;           /* the strength that all are brought to */
    const float *dark;      /* the mean dark frame, [row][bin] */
    int64_t bins;
} sm_beam_monitor;

/* Gives {0} for a steady beam; and, with a note, for a monitor that the frames do not follow. */
sm_beam_monitor sm_read_beam_monitor(const sm_hdf5_scan *scan, const sm_image_keys *keys,
                                     sm_pool *pool);

/* Corrects a box of frames, which has a start and a size along each axis. */
void sm_apply_beam_monitor(const sm_beam_monitor *monitor, const int64_t *start,
                           const int64_t *size, float *values);

#endif
