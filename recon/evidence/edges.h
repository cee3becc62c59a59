/* What the two ends of the detector say: whether they see air, what it reads, and whether the
 * object reaches past them.
 *
 * Air is the lowest level that an end reads, and it is flat along the detector. An object that
 * overhangs gets thicker towards the middle, even where it is the same in every view. */
#ifndef SYSMAT_RECON_EVIDENCE_EDGES_H
#define SYSMAT_RECON_EVIDENCE_EDGES_H

#include "sysmat/base/array.h"

enum { SM_FIRST_END, SM_LAST_END };

typedef struct {
    bool has_air;    /* at either end, in at least some views or rows */
    double level;    /* of that air; or else the lowest that the ends read */
    double contrast; /* from the least of the values to the greatest, but for a few */
    double dip;      /* how far values lie below `level`, as a share of the contrast */
    double noise;    /* the deviation of a value */
    double stripes;  /* that of a pixel's mean over the views, from its neighbours' */
} sm_edges;

/* All take frames as [view, row, bin], in which the object reads more than air does. NaN is no
 * reading. */
sm_edges sm_read_edges(sm_context *context, const sm_array *frames);

/* How far an end reads from `air`, as an rms over views and rows, once noise and stripes are
 * allowed for. */
double sm_end_departure(const sm_array *frames, const sm_edges *edges, int end, double air);

typedef struct {
    double lower, higher;
} sm_end_medians;

/* The median of the outermost bins at each end, over all views and rows, of values of any kind. It
 * is the level of air only if that end sees nothing else. */
sm_end_medians sm_read_end_medians(sm_context *context, const sm_array *frames);

#endif
