/* The CPU's share of sm_smearing. */
#ifndef SYSMAT_CPU_SMEAR_H
#define SYSMAT_CPU_SMEAR_H

#include "sysmat/operator/smearing.h"

/* A tile has at most so many samples along x and y, and so many layers. */
enum { SM_SMEAR_EDGE = 64, SM_SMEAR_LAYERS = 32, SM_SMEAR_LANES = 16 };

typedef struct {
    const sm_smearing *job;
    int corner[3], size[3]; /* in samples, or slices */
    float *sums;            /* scratch for a whole tile */
    float *rows;            /* scratch for 2 lines + 4 vectors */
    const float *turned;    /* the filtered lines as [view][bin][slice]; or NULL */
    int turned_slices;      /* one vector or two */
} sm_smear_tile;

/* Adds a tile's samples to the pixels that hold them. */
typedef void sm_smearer(const sm_smear_tile *tile);

/* `width` is that of the kernel's vectors. */
void sm_cpu_smear(sm_context *context, sm_smearer *kernel, int width, const sm_smearing *job);

#endif
