/* The inner loop of the single-scatter simulation: what each scatter point adds to one pair of
 * detectors. A leg is the path from a scatter point to a detector. */
#ifndef SYSMAT_CPU_SCATTER_COMPTON_H
#define SYSMAT_CPU_SCATTER_COMPTON_H

enum { SM_LEG_LANES = 16, SM_MOST_LEG_BLOCKS = 32 };

/* The legs from so many scatter points to one detector. A lane with no point is all zeros. */
typedef struct {
    float direction[3][SM_LEG_LANES]; /* towards the detector */
    float mu[SM_LEG_LANES];           /* its line integral at 511 keV */
    float activity[SM_LEG_LANES];     /* likewise */
    /* The detector's solid angle, times exp(-mu), times the root of the point's mu x volume. */
    float weight[SM_LEG_LANES];
} sm_legs;

/* What those points add, by the leg on which the positron annihilated. */
typedef struct {
    float from[2][SM_LEG_LANES];
} sm_leg_shares;

/* In units of 511 keV. */
typedef struct {
    float low, high;
    float sigma; /* of a measured energy, at 511 keV */
} sm_relative_window;

/* Overwrites `blocks` shares, at most SM_MOST_LEG_BLOCKS, and returns their sum. They lack the
 * factors that are the same for all points: the Klein-Nishina cross section is 2 straight ahead,
 * and the efficiency is not relative. */
typedef float sm_compton_kernel(sm_relative_window window, const sm_legs *first,
                                const sm_legs *second, int blocks, sm_leg_shares *shares);

#endif
