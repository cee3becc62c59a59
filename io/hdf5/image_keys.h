/* NXtomo's list of what each frame shows. */
#ifndef SYSMAT_IO_HDF5_IMAGE_KEYS_H
#define SYSMAT_IO_HDF5_IMAGE_KEYS_H

#include "io/hdf5/fields.h"

/* The key of a frame that is to be left out. The others are those of sm_frame_kind. */
enum { SM_INVALID_FRAME = 3 };

typedef struct {
    int64_t frames, count[SM_INVALID_FRAME + 1];
    unsigned char *keys; /* of each frame */
} sm_image_keys;

/* Reads and checks them, into `pool`. */
bool sm_read_image_keys(const sm_hdf5_scan *scan, sm_pool *pool, sm_image_keys *keys);

/* A field near the frames that has a value for each of them; or NULL. */
const double *sm_values_by_frame(const sm_hdf5_scan *scan, const sm_image_keys *keys, int up,
                                 const char *name);

#endif
