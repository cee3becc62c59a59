#include "sysmat/base/threads.h"

#include "sysmat/base/common.h"
#include "sysmat/base/machine.h"

#include <ctype.h>
#include <math.h>
#include <omp.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

enum { MOST_THREADS = 1024 };
/* Of the limit on the address space, what the stacks of a team may take. */
#define STACKS_SHARE (1.0 / 16)

static double core_quota;

static void read_core_quota(void) {
    core_quota = sm_group_cores("");
}

int sm_default_threads(void) {
    if (getenv("OMP_NUM_THREADS"))
        return omp_get_max_threads();
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, read_core_quota);
    /* The second follows an affinity that was narrowed after OpenMP had started. */
    int cores = SM_MIN(omp_get_max_threads(), omp_get_num_procs());
    return (int)fmin(cores, ceil(core_quota));
}

/* ---- OpenMP ends the process if it cannot start a thread, so threads are tried first. ---- */

/* OMP_STACKSIZE is a number with B, K, M or G, and is in K without one. 0 if it is not set. */
static size_t stack_bytes(void) {
    static const char units[] = "BKMG";
    const char *text = getenv("OMP_STACKSIZE");
    if (!text)
        return 0;
    char *end = NULL;
    size_t number = strtoul(text, &end, 10);
    end += strspn(end, " ");
    const char *unit = strchr(units, *end ? toupper((unsigned char)*end) : 'K');
    return unit ? number << 10 * (unit - units) : 0;
}

double sm_address_limit(void) {
    static const int resources[] = {RLIMIT_AS, RLIMIT_DATA};
    double least = INFINITY;
    for (int i = 0; i < SM_COUNT(resources); i++) {
        struct rlimit limit;
        if (getrlimit(resources[i], &limit) == 0 && limit.rlim_cur != RLIM_INFINITY)
            least = fmin(least, (double)limit.rlim_cur);
    }
    return least;
}

/* A stack counts in full against that limit, however little of it is used. */
static int most_helpers(void) {
    size_t bytes = stack_bytes();
    pthread_attr_t attributes;
    if (bytes == 0 && pthread_attr_init(&attributes) == 0) {
        pthread_attr_getstacksize(&attributes, &bytes);
        pthread_attr_destroy(&attributes);
    }
    double stacks = STACKS_SHARE * sm_address_limit() / fmax((double)bytes, 1);
    return (int)fmin(stacks, omp_get_thread_limit() - 1);
}

static void *wait_at(void *gate) {
    pthread_mutex_lock(gate);
    pthread_mutex_unlock(gate);
    return NULL;
}

/* How many of `count` more threads can be alive at once. */
static int try_threads(int count) {
    pthread_attr_t attributes;
    if (pthread_attr_init(&attributes) != 0)
        return 0;
    if (stack_bytes() > 0)
        pthread_attr_setstacksize(&attributes, stack_bytes());
    pthread_mutex_t gate = PTHREAD_MUTEX_INITIALIZER;
    pthread_t threads[2 * MOST_THREADS];
    int started = 0;
    pthread_mutex_lock(&gate);
    while (started < count && pthread_create(&threads[started], &attributes, wait_at, &gate) == 0)
        started++;
    pthread_mutex_unlock(&gate);
    for (int i = 0; i < started; i++)
        pthread_join(threads[i], NULL);
    pthread_attr_destroy(&attributes);
    return started;
}

/* OpenMP keeps a team for each thread that opens regions, and so this is kept for each too. */
static _Thread_local struct {
    int helpers;
    bool is_at_limit;
} team;

int sm_start_threads(int wanted) {
    wanted = SM_MIN(wanted, MOST_THREADS);
    int lacking = wanted - 1 - team.helpers;
    if (lacking > 0 && !team.is_at_limit && omp_get_level() == 0) {
        /* Half of what there is stays free: for the I/O thread, for other programs, and, where
         * stacks have run out, for the job's own memory. */
        int granted = try_threads(2 * SM_MIN(lacking, most_helpers() - team.helpers)) / 2;
        team.is_at_limit = granted < lacking;
        team.helpers += granted;
#pragma omp parallel num_threads(1 + team.helpers)
        {
#pragma omp barrier
        }
    }
    return SM_MIN(wanted, 1 + team.helpers);
}
