#include "sysmat/base/numa.h"

#include "sysmat/base/text.h"

#include <limits.h>
#include <omp.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { MOST_NODES = CHAR_BIT * sizeof(sm_numa_nodes) };

/* The file reads as "0-15,32-47" does. The list is empty if there is no file. */
static void read_list(const char *path, sm_core_set *members) {
    *members = (sm_core_set){0};
    FILE *file = sm_open_system_file(path);
    if (!file)
        return;
    char text[4096];
    char *at = fgets(text, sizeof text, file);
    fclose(file);
    while (at && *at >= '0' && *at <= '9') {
        unsigned long first = strtoul(at, &at, 10), last = first;
        if (*at == '-')
            last = strtoul(at + 1, &at, 10);
        for (unsigned long member = first; member <= last && member < SM_MOST_CORES; member++)
            members->has[member] = true;
        if (*at == ',')
            at++;
    }
}

sm_numa_nodes sm_numa_nodes_of(const char *root, const sm_core_set *cores) {
    char path[PATH_MAX];
    sm_core_set with_memory, shared;
    sm_snprintf(path, sizeof path, "%s/sys/devices/system/node/has_memory", root);
    read_list(path, &with_memory);
    sm_numa_nodes nodes = 0;
    for (int node = 0; node < MOST_NODES; node++) {
        if (!with_memory.has[node])
            continue;
        sm_snprintf(path, sizeof path, "%s/sys/devices/system/node/node%d/cpulist", root, node);
        read_list(path, &shared);
        for (int core = 0; core < SM_MOST_CORES; core++)
            if (shared.has[core] && cores->has[core])
                nodes |= 1UL << node;
    }
    return nodes;
}

/* With OMP_PROC_BIND, OpenMP has already bound this thread to the first of the process's places. */
sm_core_set sm_allowed_cores(void) {
    sm_core_set cores = sm_cores_of_thread();
    for (int place = 0; place < omp_get_num_places(); place++) {
        int members[SM_MOST_CORES], count = omp_get_place_num_procs(place);
        if (count > SM_MOST_CORES)
            continue;
        omp_get_place_proc_ids(place, members);
        for (int i = 0; i < count; i++)
            if (members[i] < SM_MOST_CORES)
                cores.has[members[i]] = true;
    }
    return cores;
}

static sm_numa_nodes own_nodes;

static void find_own_nodes(void) {
    if (!sm_has_default_memory_policy())
        return;
    sm_core_set cores = sm_allowed_cores();
    own_nodes = sm_numa_nodes_of("", &cores);
}

sm_numa_nodes sm_own_numa_nodes(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, find_own_nodes);
    return own_nodes;
}
