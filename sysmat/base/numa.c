#include "sysmat/base/numa.h"

#include "sysmat/base/text.h"

#include <limits.h>
#include <linux/mempolicy.h>
#include <omp.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { MOST_NODES = CHAR_BIT * sizeof(sm_numa_nodes) };

/* The file reads as "0-15,32-47" does. The list is empty if there is no file. */
static void read_list(const char *path, cpu_set_t *members) {
    CPU_ZERO(members);
    FILE *file = fopen(path, "re");
    if (!file)
        return;
    char text[4096];
    char *at = fgets(text, sizeof text, file);
    fclose(file);
    while (at && *at >= '0' && *at <= '9') {
        unsigned long first = strtoul(at, &at, 10), last = first;
        if (*at == '-')
            last = strtoul(at + 1, &at, 10);
        for (unsigned long member = first; member <= last && member < CPU_SETSIZE; member++)
            CPU_SET(member, members);
        if (*at == ',')
            at++;
    }
}

sm_numa_nodes sm_numa_nodes_of(const char *root, const cpu_set_t *cores) {
    char path[PATH_MAX];
    cpu_set_t with_memory, shared;
    sm_snprintf(path, sizeof path, "%s/sys/devices/system/node/has_memory", root);
    read_list(path, &with_memory);
    sm_numa_nodes nodes = 0;
    for (int node = 0; node < MOST_NODES; node++) {
        if (!CPU_ISSET(node, &with_memory))
            continue;
        sm_snprintf(path, sizeof path, "%s/sys/devices/system/node/node%d/cpulist", root, node);
        read_list(path, &shared);
        CPU_AND(&shared, &shared, cores);
        if (CPU_COUNT(&shared) > 0)
            nodes |= 1UL << node;
    }
    return nodes;
}

/* With OMP_PROC_BIND, OpenMP has already bound this thread to the first of the process's places. */
cpu_set_t sm_allowed_cores(void) {
    cpu_set_t cores;
    if (sched_getaffinity(0, sizeof cores, &cores) != 0)
        memset(&cores, 0xff, sizeof cores);
    for (int place = 0; place < omp_get_num_places(); place++) {
        int members[CPU_SETSIZE], count = omp_get_place_num_procs(place);
        if (count > CPU_SETSIZE)
            continue;
        omp_get_place_proc_ids(place, members);
        for (int i = 0; i < count; i++)
            CPU_SET(members[i], &cores);
    }
    return cores;
}

static sm_numa_nodes own_nodes;

static void find_own_nodes(void) {
    int policy = MPOL_DEFAULT;
    if (syscall(SYS_get_mempolicy, &policy, NULL, 0UL, NULL, 0UL) != 0 || policy != MPOL_DEFAULT)
        return;
    cpu_set_t cores = sm_allowed_cores();
    own_nodes = sm_numa_nodes_of("", &cores);
}

sm_numa_nodes sm_own_numa_nodes(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, find_own_nodes);
    return own_nodes;
}

void sm_interleave_pages(void *start, size_t bytes, sm_numa_nodes nodes) {
    /* The kernel reads one bit fewer than it is told. */
    if (__builtin_popcountl(nodes) > 1)
        syscall(SYS_mbind, start, bytes, (long)MPOL_INTERLEAVE, &nodes, MOST_NODES + 1UL, 0UL);
}
