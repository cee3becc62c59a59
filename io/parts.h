/* Several files that are named as one: a list, or a pattern. */
#ifndef SYSMAT_IO_PARTS_H
#define SYSMAT_IO_PARTS_H

#include "sysmat/base/print.h"

/* In a list, this stands between two names. */
#define SM_PART_SEPARATOR "\n"
enum { SM_MOST_PARTS = 100000 };

typedef struct {
    const char **names; /* each is FILE[:NAME] */
    int64_t count;
} sm_part_names;

/* The files that `text` names, in `pool`. A pattern has the shell's *, ? and [], or %d for a
 * number, and its files come in the order of their numbers: 2 before 10, and -1 before 0.5. A file
 * that exists under the very name is no pattern. There is at least one, unless an error is set. */
sm_part_names sm_list_parts(sm_context *context, sm_pool *pool, const char *text);

/* Warns if names that differ only in numbers are out of their order, as a shell leaves them. */
void sm_warn_of_disorder(sm_context *context, sm_part_names parts);

#endif
