#include "sysmat/base/platform.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>
#ifdef __linux__
#include <glob.h>
#include <limits.h>
#include <linux/magic.h>
#include <linux/mempolicy.h>
#include <malloc.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#endif

static bool is_linux;

static void choose_platform(void) {
#ifdef __linux__
    is_linux = !getenv("SYSMAT_PLAIN_POSIX");
#endif
}

static bool uses_linux(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, choose_platform);
    return is_linux;
}

const char *sm_platform_name(void) {
    return uses_linux() ? "linux" : "posix";
}

/* ---- The machine ---- */

FILE *sm_open_system_file(const char *path) {
    return uses_linux() ? fopen(path, "re") : NULL;
}

bool sm_find_own_program(char *path) {
    return uses_linux() && realpath("/proc/self/exe", path);
}

bool sm_may_have_gpu(bool needs_cuda) {
#ifdef __linux__
    if (uses_linux()) {
        const char *devices = needs_cuda ? "/dev/{nvidiactl,dxg,nvhost-ctrl,nvgpu}"
                                         : "/dev/{nvidiactl,dxg,kfd,mali*,dri/renderD*}";
        glob_t found;
        bool has_device = glob(devices, GLOB_BRACE | GLOB_NOSORT, NULL, &found) == 0;
        globfree(&found);
        return has_device;
    }
#endif
    return true;
}

sm_core_set sm_cores_of_thread(void) {
    sm_core_set cores = {0};
#ifdef __linux__
    cpu_set_t allowed;
    if (uses_linux() && sched_getaffinity(0, sizeof allowed, &allowed) == 0) {
        for (int core = 0; core < SM_MOST_CORES; core++)
            cores.has[core] = CPU_ISSET(core, &allowed) != 0;
        return cores;
    }
#endif
    const long online = sysconf(_SC_NPROCESSORS_ONLN);
    for (int core = 0; core < SM_MOST_CORES; core++)
        cores.has[core] = core < online;
    return cores;
}

/* ---- Memory ---- */

double sm_installed_memory(void) {
    return (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE);
}

bool sm_has_default_memory_policy(void) {
#ifdef __linux__
    int policy = MPOL_DEFAULT;
    if (uses_linux() && syscall(SYS_get_mempolicy, &policy, NULL, 0UL, NULL, 0UL) == 0)
        return policy == MPOL_DEFAULT;
#endif
    return false;
}

void sm_interleave_pages(void *start, size_t bytes, unsigned long nodes) {
#ifdef __linux__
    const unsigned long bits = CHAR_BIT * sizeof nodes + 1; /* the kernel reads one fewer */
    if (uses_linux() && __builtin_popcountl(nodes) > 1)
        syscall(SYS_mbind, start, bytes, (long)MPOL_INTERLEAVE, &nodes, bits, 0UL);
#endif
}

void sm_give_back_pages(void *start, size_t bytes) {
#ifdef __linux__
    const size_t page = (size_t)sysconf(_SC_PAGESIZE), before = -(uintptr_t)start & (page - 1);
    if (uses_linux() && start && bytes >= before + page)
        madvise((char *)start + before, (bytes - before) / page * page, MADV_DONTNEED);
#endif
}

void sm_ask_for_huge_pages(void *start, size_t bytes) {
#ifdef __linux__
    if (uses_linux())
        madvise(start, bytes, MADV_HUGEPAGE);
#endif
}

void sm_tune_allocator(bool has_address_limit) {
#ifdef __GLIBC__
    if (!uses_linux())
        return;
    /* Large arrays come as fresh pages, which all threads clear as they first write them. From the
     * heap, one thread would. */
    mallopt(M_MMAP_THRESHOLD, 3 << 20);
    mallopt(M_TRIM_THRESHOLD, 64 << 20);
    /* A thread's own heap takes 64 MB of addresses. */
    if (has_address_limit)
        mallopt(M_ARENA_MAX, 1);
#endif
}

/* ---- Files ---- */

bool sm_file_is_in_memory(int descriptor) {
#ifdef __linux__
    struct statfs disk;
    if (uses_linux() && fstatfs(descriptor, &disk) == 0)
        return disk.f_type == TMPFS_MAGIC;
#endif
    return false;
}

bool sm_reserve_room(int descriptor, int64_t bytes) {
#ifdef __linux__
    if (uses_linux())
        return fallocate(descriptor, 0, 0, bytes) == 0 || errno == EOPNOTSUPP;
#endif
    return true;
}

void sm_start_flush(int descriptor, int64_t offset, int64_t bytes) {
#ifdef __linux__
    if (uses_linux())
        sync_file_range(descriptor, offset, bytes, SYNC_FILE_RANGE_WRITE);
#endif
}

bool sm_lock_file(int descriptor) {
    int command = F_SETLK;
#ifdef __linux__
    if (uses_linux())
        command = F_OFD_SETLK;
#endif
    struct flock whole = {.l_type = F_WRLCK};
    return fcntl(descriptor, command, &whole) == 0 || (errno != EAGAIN && errno != EACCES);
}

#ifdef __APPLE__
#define st_mtim st_mtimespec
#define st_ctim st_ctimespec
#endif

struct timespec sm_modified_at(const struct stat *facts) {
    return facts->st_mtim;
}

struct timespec sm_changed_at(const struct stat *facts) {
    return facts->st_ctim;
}

const void *sm_find_last_byte(const void *bytes, int wanted, size_t count) {
    const unsigned char *all = bytes;
    for (size_t end = count; end > 0; end--)
        if (all[end - 1] == (unsigned char)wanted)
            return all + end - 1;
    return NULL;
}
