/* All that only Linux offers, each with what plain POSIX does in its place.
 *
 * Other systems get the fallbacks, and so does Linux if SYSMAT_PLAIN_POSIX is set, which is how the
 * tests run them. .ci/layers.py checks that no other file makes such calls. */
#ifndef SYSMAT_BASE_PLATFORM_H
#define SYSMAT_BASE_PLATFORM_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/stat.h>

/* "linux" or "posix". */
const char *sm_platform_name(void);

/* ---- The machine ---- */

/* Opens a file of /proc or /sys for reading. Fallback: NULL, as if it were missing. */
FILE *sm_open_system_file(const char *path);

/* Writes the running program's path, in up to PATH_MAX bytes. Fallback: false. */
bool sm_find_own_program(char *path);

/* Whether a driver of CUDA, or of any GPU, has a device. Fallback: true. */
bool sm_may_have_gpu(bool needs_cuda);

enum { SM_MOST_CORES = 1024 };
typedef struct {
    bool has[SM_MOST_CORES];
} sm_core_set;

/* Those that the calling thread may run on. Fallback: all that are online. */
sm_core_set sm_cores_of_thread(void);

/* ---- Memory. The last four are only advice, and their fallbacks do nothing. ---- */

double sm_installed_memory(void);

/* Whether pages go where the system puts them, with no policy such as numactl's. Fallback: false.
 */
bool sm_has_default_memory_policy(void);

/* Deals the pages that are not yet written to the NUMA nodes whose bits are set, if there are
 * several. `start` is on a page's boundary. */
void sm_interleave_pages(void *start, size_t bytes, unsigned long nodes);

void sm_ask_for_huge_pages(void *start, size_t bytes);

/* Frees the whole pages among these bytes until they are next written. Their values are lost. */
void sm_give_back_pages(void *start, size_t bytes);

/* It holds for the whole process, so the library leaves it to the programs. */
void sm_tune_allocator(bool has_address_limit);

/* ---- Files ---- */

/* Whether the file system keeps its files in memory. Fallback: false. */
bool sm_file_is_in_memory(int descriptor);

/* Takes the disk's room for a file's first bytes, or returns false with errno set. The fallback,
 * like a file system that cannot, takes none and returns true. */
bool sm_reserve_room(int descriptor, int64_t bytes);

/* Starts writing to the disk, and does not wait; 0 bytes reach to the end. Fallback: nothing. */
void sm_start_flush(int descriptor, int64_t offset, int64_t bytes);

/* Locks a file until it is closed. False only if another holds the lock. The fallback's lock is the
 * process's, so it does not keep apart two runs in one process. */
bool sm_lock_file(int descriptor);

/* When its contents, or its status, last changed. macOS names these fields otherwise. */
struct timespec sm_modified_at(const struct stat *facts);
struct timespec sm_changed_at(const struct stat *facts);

/* memrchr, which POSIX lacks. */
const void *sm_find_last_byte(const void *bytes, int wanted, size_t count);

#endif
