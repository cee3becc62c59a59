/* The CPU back end. */
#ifndef SYSMAT_CPU_H
#define SYSMAT_CPU_H

#include "sysmat/cpu/kernels.h"
#include "sysmat/operator/operator.h"

sm_operator *sm_cpu_open_stored(sm_context *context, const sm_task *task);
sm_operator *sm_cpu_open_on_the_fly(sm_context *context, const sm_task *task);

/* What the two operators share. Their structs begin with it. */
typedef struct {
    sm_operator base;
    sm_space space;
    sm_operator_facts facts;
    sm_pool pool;
    sm_task task;
    const sm_kernels *kernels;
} sm_cpu;

/* A zeroed operator of `size` bytes, with all of the above filled in but for its methods. */
sm_cpu *sm_cpu_new(sm_context *context, const sm_task *task, size_t size);
/* Returns the operator, or closes it and returns NULL if an error is set. */
sm_operator *sm_cpu_finish(sm_cpu *self);

/* Pixels that have decayed to denormals would slow every product down. These flush them to zero on
 * the calling thread, and restore its mode. */
unsigned long sm_flush_denormals(void);
void sm_restore_denormals(unsigned long mode);

#endif
