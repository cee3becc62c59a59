#include "io/file/attempt.h"

static bool attempt_quietly(sm_context *context, sm_attempt *attempt, void *user, int64_t first,
                            int64_t end) {
    sm_context quiet = {.threads = 1};
    bool is_done = attempt(&quiet, user, first, end);
    if (quiet.status == SYSMAT_ERROR_MEMORY)
        sm_set_error(context, SYSMAT_ERROR_MEMORY, "%s", quiet.message);
    return is_done && sm_ok(&quiet) && quiet.told_count == 0;
}

bool sm_attempt_in_threads(sm_context *context, int64_t count, int64_t most_threads,
                           sm_attempt *attempt, void *user) {
    if (!sm_ok(context))
        return false;
    if (count <= 1 || most_threads <= 1)
        return attempt_quietly(context, attempt, user, 0, count);
    const int threads = sm_threads(context);
    const int64_t shares = SM_MIN(SM_MIN(count, most_threads), threads);
    int failures = 0;
#pragma omp parallel for reduction(+ : failures) num_threads(threads)
    for (int64_t share = 0; share < shares; share++)
        failures += !attempt_quietly(context, attempt, user, count * share / shares,
                                     count * (share + 1) / shares);
    return failures == 0;
}
