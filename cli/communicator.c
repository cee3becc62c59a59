#include "cli/communicator.h"

#include "sysmat/base/module.h"

#include <omp.h>
#include <stdlib.h>
#include <unistd.h>

static long number_in(const char *variable, long otherwise) {
    const char *text = getenv(variable);
    return text ? strtol(text, NULL, 10) : otherwise;
}

/* A batch script has its job's count of tasks too, and is still one process. */
static long tasks_of_srun(void) {
    bool is_step = getenv("SLURM_STEP_ID") || number_in("SLURM_PROCID", 0) > 0;
    return number_in("SLURM_STEP_NUM_TASKS", is_step ? number_in("SLURM_NTASKS", 1) : 1);
}

const sm_mpi *sm_join_ranks(sm_context *context) {
    long launched = number_in("OMPI_COMM_WORLD_SIZE", number_in("PMI_SIZE", 0));
    bool can_join = launched ? launched > 1 : getenv("PMIX_RANK") != NULL;
    const char *launcher = getenv("OMPI_COMM_WORLD_SIZE") ? "Open MPI's mpirun"
                           : tasks_of_srun() > 1          ? "Slurm's srun"
                                                 : "a PMI launcher, such as MPICH's mpiexec,";
    launched = launched ? launched : tasks_of_srun();
    if ((!can_join && launched < 2) || getenv("SYSMAT_NO_MPI"))
        return NULL;
    char why[512];
    const sm_mpi *mpi = can_join ? sm_open_module("mpi", why, sizeof why) : NULL;
    if (can_join && !mpi) {
        sm_set_error(context, SYSMAT_ERROR_DEVICE,
                     "it was started by mpirun, but MPI is not available: %s", why);
        return NULL;
    }
    if (mpi)
        mpi->join(context);
    if (sm_ranks(context) < launched && sm_ranks(context) == 1)
        sm_set_error(
            context, SYSMAT_ERROR_DEVICE,
            "%s started %ld ranks, but the MPI that sysmat was built with does not see them, and "
            "each would do the whole job; use that MPI's own mpirun or srun --mpi=pmix, or set "
            "SYSMAT_NO_MPI=1 if the ranks have separate jobs",
            launcher, launched);
    /* Ranks that are not bound to cores would each start a thread for every one. */
    int share = (int)SM_MAX(sysconf(_SC_NPROCESSORS_ONLN) / sm_local_ranks(context), 1);
    if (!getenv("OMP_NUM_THREADS"))
        omp_set_num_threads(SM_MIN(omp_get_max_threads(), share));
    return mpi;
}
