#include "cli/communicator.h"

#include "sysmat/base/machine.h"
#include "sysmat/base/module.h"
#include "sysmat/base/numa.h"

#include <math.h>
#include <omp.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>

static long number_in(const char *variable, long otherwise) {
    const char *text = getenv(variable);
    return text ? strtol(text, NULL, 10) : otherwise;
}

/* A batch script has its job's count of tasks too, and is still one process. */
static long tasks_of_srun(void) {
    bool is_step = getenv("SLURM_STEP_ID") || number_in("SLURM_PROCID", 0) > 0;
    return number_in("SLURM_STEP_NUM_TASKS", is_step ? number_in("SLURM_NTASKS", 1) : 1);
}

/* Each core is divided among the ranks that may run on it, and a quota among all on the machine. */
static void share_cores(const sm_context *context, const sm_mpi *mpi) {
    sm_core_set allowed = sm_allowed_cores();
    int ranks_of_core[SM_MOST_CORES];
    for (int core = 0; core < SM_MOST_CORES; core++)
        ranks_of_core[core] = allowed.has[core];
    mpi->sum_on_machine(ranks_of_core, SM_MOST_CORES);
    double share = 0;
    for (int core = 0; core < SM_MOST_CORES; core++)
        if (allowed.has[core])
            share += 1.0 / ranks_of_core[core];
    share = fmin(share, sm_group_cores("") / sm_local_ranks(context));
    int whole_cores = (int)(share + 1e-6); /* thirds do not quite add up */
    if (!getenv("OMP_NUM_THREADS"))
        omp_set_num_threads(SM_MAX(whole_cores, 1));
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
    if (mpi)
        share_cores(context, mpi);
    return mpi;
}
