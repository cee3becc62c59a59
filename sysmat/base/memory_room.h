/* What files in memory may take. They count against the machine and a container, and not against
 * ulimit. */
#ifndef SYSMAT_BASE_MEMORY_ROOM_H
#define SYSMAT_BASE_MEMORY_ROOM_H

/* In bytes; never less than sm_memory_available. */
double sm_machine_memory_room(void);

#endif
