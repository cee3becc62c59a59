/* Rays whose weights are held from tracing to backprojecting, so that threads can share one image.
 *
 * The image is cut into stripes, which are dealt to a few bands. One thread backprojects all rays
 * into a band. So each pixel takes its rays in their order, whatever the threads and bands. */
#ifndef SYSMAT_CPU_REFERENCE_HELD_RAYS_H
#define SYSMAT_CPU_REFERENCE_HELD_RAYS_H

#include "sysmat/geometry/rays.h"

enum { SM_MOST_BANDS = 64 };

typedef struct {
    int count;       /* a power of two */
    int stripe_bits; /* a stripe has 2 to this power of neighbouring columns */
    int slices;
    int64_t columns; /* of a slice */
} sm_bands;

sm_bands sm_bands_for(const sm_shape *shape, int slices, int threads);

/* Starts as {0}. */
typedef struct {
    sm_buffer columns, weights, values, segments;
    int64_t weight_count, value_count;
    /* A segment is the consecutive weights of a ray that lie in one band. Those of each band form
     * a list. They are numbered from 1, and 0 is none. */
    int64_t segment_count, first[SM_MOST_BANDS], last[SM_MOST_BANDS];
} sm_held_rays;

/* `values` has the ray's value for each slice. */
void sm_hold_ray(sm_context *context, sm_held_rays *rays, const sm_bands *bands,
                 const sm_weights *weights, const float *values);
/* Adds to `image`. */
void sm_backproject_band(const sm_held_rays *rays, const sm_bands *bands, int band, float *image);

/* The first keeps the memory for the next rays. */
void sm_forget_rays(sm_held_rays *rays);
void sm_free_held_rays(sm_held_rays *rays);

#endif
