/* Reading in threads, without messages that depend on which thread came first.
 *
 * Threads attempt the work in silence. If any of them meets an error, or has something to tell,
 * the caller does it all again by its plain route, which then says what there is to say. */
#ifndef SYSMAT_IO_ATTEMPT_H
#define SYSMAT_IO_ATTEMPT_H

#include "sysmat/base/context.h"

/* Does the items from `first` up to `end`, with a context of its own that has one thread. Returns
 * whether all was as expected. */
typedef bool sm_attempt(sm_context *context, void *user, int64_t first, int64_t end);

/* Shares `count` items among at most `most_threads`. Returns whether all are done, with nothing to
 * say. The only error that it sets is a lack of memory. */
bool sm_attempt_in_threads(sm_context *context, int64_t count, int64_t most_threads,
                           sm_attempt *attempt, void *user);

#endif
