#include "cli/team.h"

#include "sysmat/base/module.h"

#include <omp.h>
#include <stdlib.h>
#include <unistd.h>

const sm_mpi *sm_join_team(sm_context *context) {
    const char *size = getenv("OMPI_COMM_WORLD_SIZE");
    size = size ? size : getenv("PMI_SIZE");
    if (size ? strtol(size, NULL, 10) < 2 : !getenv("PMIX_RANK"))
        return NULL;
    char why[512];
    const sm_mpi *mpi = sm_open_module("mpi", why, sizeof why);
    if (!mpi) {
        sm_set_error(context, SYSMAT_ERROR_DEVICE,
                     "it was started by mpirun, but MPI is not available: %s", why);
        return NULL;
    }
    int local_ranks = 1;
    context->team = mpi->join(&local_ranks);
    /* Ranks that are not bound to cores would each start a thread for every one. */
    int share = (int)SM_MAX(sysconf(_SC_NPROCESSORS_ONLN) / local_ranks, 1);
    if (!getenv("OMP_NUM_THREADS"))
        omp_set_num_threads(SM_MIN(omp_get_max_threads(), share));
    return mpi;
}
