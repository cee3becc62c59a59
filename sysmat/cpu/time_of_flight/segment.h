/* The inner loop of the time-of-flight operator. */
#ifndef SYSMAT_CPU_TIME_OF_FLIGHT_SEGMENT_H
#define SYSMAT_CPU_TIME_OF_FLIGHT_SEGMENT_H

#include <stdbool.h>
#include <stdint.h>

/* Lengths in the loop are multiples of the first. A pass takes so many time bins at once. */
enum { SM_TOF_LANES = 16, SM_TIME_GROUP = 8, SM_LONGEST_TOF_SEGMENT = 32 };

/* Up to SM_LONGEST_TOF_SEGMENT weights of a stored row, and a group of time bins. */
typedef struct {
    int count;
    int bins;                     /* that have values; the group's others are left alone */
    int64_t length;               /* floats side by side: lanes, for each shift */
    const int64_t *places, *next; /* [count]; the second are only fetched */
    int64_t next_row;             /* floats from these values to the next row's, likewise */
    const float *weights, *steps; /* [count]: the geometry's, and where they lie in the table */
    const float *table;           /* [step][pitch], from the group's first bin */
    int64_t pitch;
} sm_tof_row_segment;

/* `values` is [bins][length]. Adds to it, or to `image`. */
typedef void sm_tof_product(const sm_tof_row_segment *row_segment, bool is_back, float *image,
                            float *values);

#endif
