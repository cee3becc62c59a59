/* MPI, as a module that is opened only under mpirun. */
#ifndef SYSMAT_CLI_COMMUNICATOR_H
#define SYSMAT_CLI_COMMUNICATOR_H

#include "sysmat/base/context.h"

/* The module's table. */
typedef struct {
    /* `local_ranks` is how many share this machine. */
    const sm_communicator *(*join)(int *local_ranks);
    void (*leave)(void);
} sm_mpi;

/* Under mpirun with several ranks, sets the context's communicator and returns the module; else
 * NULL. */
const sm_mpi *sm_join_ranks(sm_context *context);

#endif
