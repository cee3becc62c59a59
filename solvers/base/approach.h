/* An estimate of how far an image is from the optimum, from the steps that have led to it. */
#ifndef SYSMAT_SOLVERS_BASE_APPROACH_H
#define SYSMAT_SOLVERS_BASE_APPROACH_H

enum { SM_STEPS_KEPT = 512 };

/* All lengths are over the size of the image. */
typedef struct {
    double distance;               /* the estimate; infinite until there is one */
    double steps;                  /* how many there have been */
    double lengths[SM_STEPS_KEPT]; /* of step i, at i modulo their number */
} sm_approach;

void sm_begin_approach(sm_approach *self);
/* Notes a step and renews the estimate. `least` is a distance that is known to remain. */
void sm_note_step(sm_approach *self, double length, double least);

#endif
