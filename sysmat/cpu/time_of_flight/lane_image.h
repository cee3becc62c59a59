/* The image as the time-of-flight kernel takes it: [pixel][plane][lane], with the planes that a
 * shift joins side by side. The pixels are grouped in square tiles, which threads own in a
 * backprojection. Stored rows meet only about half of them, and the others are left alone. */
#ifndef SYSMAT_CPU_TIME_OF_FLIGHT_LANE_IMAGE_H
#define SYSMAT_CPU_TIME_OF_FLIGHT_LANE_IMAGE_H

#include "sysmat/matrix/matrix.h"

typedef struct {
    const sm_matrix *matrix;
    int64_t pitch;         /* floats at a pixel, with room for the padding of a row */
    int64_t *plane_places; /* [stored plane]: where its lanes start in a pixel */
    int32_t *tile_of;      /* [pixel] */
    int32_t *orbits;       /* the first pixel of each */
    float *image, *back;
    float *columns; /* [pixel][plane], on the way to and from those two */
    int edge, across, tiles, orbit_count;
} sm_tof_image;

bool sm_open_tof_image(sm_context *context, sm_pool *pool, const sm_matrix *matrix,
                       sm_tof_image *self);

/* Of one tile of `back`. */
void sm_clear_tof_tile(const sm_tof_image *self, int tile);

/* All threads of a parallel region call these together. `is_met` has a flag for each tile. The
 * first fills those tiles of `image`, and the second adds up the lanes of those tiles of `back`. */
void sm_spread_tof_image(const sm_tof_image *self, const bool *is_met, const float *from);
void sm_gather_tof_image(const sm_tof_image *self, const bool *is_met, float *to);

#endif
