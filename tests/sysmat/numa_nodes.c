/* numa_nodes ROOT CORE...
 *
 * Prints the NUMA nodes that a mock root gives those cores, as bits. It then spreads an array over
 * them, and prints the policy that the kernel reports for it, or -1 if the kernel will not say. */
#include "sysmat/base/numa.h"

#include <linux/mempolicy.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

int main(int count, char **words) {
    if (count < 3)
        return 2;
    sm_core_set cores = {0};
    for (int i = 2; i < count; i++)
        cores.has[strtoul(words[i], NULL, 10) % SM_MOST_CORES] = true;
    sm_numa_nodes nodes = sm_numa_nodes_of(words[1], &cores);

    size_t bytes = 4 << 20;
    char *array = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (array == MAP_FAILED)
        return 1;
    sm_interleave_pages(array, bytes, nodes);
    int policy = -1;
    syscall(SYS_get_mempolicy, &policy, NULL, 0UL, array + bytes - 1, (unsigned long)MPOL_F_ADDR);
    printf("%lu %d\n", nodes, policy);
    return 0;
}
