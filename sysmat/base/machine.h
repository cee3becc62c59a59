/* What this process may take of the machine. */
#ifndef SYSMAT_BASE_MACHINE_H
#define SYSMAT_BASE_MACHINE_H

/* Bytes that could still be allocated, within any limit of a container, a scheduler or ulimit. */
double sm_memory_available(void);

/* What the control groups of either version allow, or INFINITY. /proc and the groups' folders are
 * looked for under `root`, which is "" but in tests. */
double sm_group_memory_room(const char *root);
double sm_group_cores(const char *root);

#endif
