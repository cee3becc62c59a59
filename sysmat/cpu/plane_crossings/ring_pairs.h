/* A scanner's ring pairs as families of parallel lines, and where those cross the planes. */
#ifndef SYSMAT_CPU_PLANE_CROSSINGS_RING_PAIRS_H
#define SYSMAT_CPU_PLANE_CROSSINGS_RING_PAIRS_H

#include "sysmat/cpu/plane_crossings/walk.h"
#include "sysmat/geometry/scan.h"

/* Lines that each lie one shift above the last. Where the rings do not repeat after a whole number
 * of planes, each line is a family of its own. */
typedef struct {
    double ends[2];       /* of the first line, in planes from the image's lower end */
    int32_t first, count; /* among all lines */
    int32_t sign;
    float share; /* 1/2 for each side of a face between two planes that the lines lie in */
} sm_line_family;

typedef struct {
    sm_crossings crossings;
    sm_line_family *families;
    int32_t *sinograms; /* [line] */
    int32_t family_count;
    int32_t line_count; /* with a vector of unused ones on either side of each family */
} sm_ring_pairs;

bool sm_sort_crossings(sm_context *context, sm_pool *pool, const sm_scan *scan, sm_ring_pairs *out);

#endif
