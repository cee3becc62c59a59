/* MPI, as a module that is opened only under mpirun. */
#ifndef SYSMAT_CLI_COMMUNICATOR_H
#define SYSMAT_CLI_COMMUNICATOR_H

#include "sysmat/base/context.h"

/* The module's table. */
typedef struct {
    /* Sets the context's communicator, and its place among the ranks of this machine. */
    void (*join)(sm_context *context);
    /* Adds up the values of the ranks on this machine. */
    void (*sum_on_machine)(int *values, int count);
    void (*leave)(void);
} sm_mpi;

/* Under mpirun with several ranks, sets the context's communicator and returns the module; else
 * NULL. */
const sm_mpi *sm_join_ranks(sm_context *context);

#endif
