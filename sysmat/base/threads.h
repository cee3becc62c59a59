/* How many threads a call gets. */
#ifndef SYSMAT_BASE_THREADS_H
#define SYSMAT_BASE_THREADS_H

/* OMP_NUM_THREADS if it is set. Otherwise one for each core that this process may run on, and no
 * more than a CPU quota pays for. */
int sm_default_threads(void);

/* Starts OpenMP's threads for the calling thread, and returns how many its regions may have. That
 * is `wanted`, unless the system is short of threads; it is the same at each call. */
int sm_start_threads(int wanted);

/* The lesser of `ulimit -v` and `ulimit -d`, in bytes; or infinity. */
double sm_address_limit(void);

#endif
