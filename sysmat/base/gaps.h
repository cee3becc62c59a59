/* Bins that hold no number. */
#ifndef SYSMAT_BASE_GAPS_H
#define SYSMAT_BASE_GAPS_H

/* Replaces each run of NaN in a line with a straight line between its neighbours. */
void sm_bridge_gaps(float *line, int count);

#endif
