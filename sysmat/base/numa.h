/* Spreads large arrays over the memory of all the sockets that a run's threads are on.
 *
 * Tasks go to whichever thread is free, so no page belongs to one socket. Left alone, an array
 * would lie where it was first written, and all threads would draw on that socket's bandwidth. */
#ifndef SYSMAT_BASE_NUMA_H
#define SYSMAT_BASE_NUMA_H

#include "sysmat/base/platform.h"

/* Those that this process may run on. */
sm_core_set sm_allowed_cores(void);

/* A bit for each NUMA node. */
typedef unsigned long sm_numa_nodes;

/* Those that hold any of the `cores`. /sys is looked for under `root`, which is "" but in tests. */
sm_numa_nodes sm_numa_nodes_of(const char *root, const sm_core_set *cores);

/* Those of this process's cores. None if it was given a policy of its own, as by numactl. */
sm_numa_nodes sm_own_numa_nodes(void);

#endif
