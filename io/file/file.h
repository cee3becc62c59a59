/* Reading files, and writing them so that they appear whole or not at all. Errors here name the
 * cause; the caller that knows what the user typed adds the file with sm_blame. */
#ifndef SYSMAT_IO_FILE_H
#define SYSMAT_IO_FILE_H

#include "sysmat/base/print.h"

#include <stdio.h>

/* Sets an error from errno, and yields false. */
#define sm_fail_errno(context, doing) (sm_set_errno_error(context, doing), sm_false())
void sm_set_errno_error(sm_context *context, const char *doing);

/* Opens a regular file, and returns its descriptor, or -1. */
int sm_open_input(sm_context *context, const char *path, int64_t *size);
/* Fails if the file ends first. Safe from several threads. */
bool sm_read_at(sm_context *context, int descriptor, int64_t offset, void *bytes, size_t count);
/* Writes much of it in threads. With `starts_flush`, each also sends its share on its way to the
 * disk, which leaves a later fsync only the waiting. */
bool sm_write_at(sm_context *context, int descriptor, int64_t offset, const void *bytes,
                 size_t count, bool starts_flush);

/* `name` as seen from the folder that holds `path`. */
char *sm_path_beside(sm_context *context, sm_pool *pool, const char *path, const char *name);

/* Whether both exist, and are one file. */
bool sm_same_file(const char *a, const char *b);

/* A hash of `seed` that changes when the file at `path` changes, appears, or is another file.
 * A NULL path counts as a missing file. */
uint64_t sm_stamp_path(uint64_t seed, const char *path);

/* A file that is being written under a temporary name, beside its final one. Starts as {0}. */
typedef struct {
    sm_pool pool;
    const char *path, *temporary;
    FILE *stream; /* a library may write to `temporary` instead */
} sm_output;

bool sm_output_open(sm_context *context, sm_output *output, const char *path);
/* The same under a name that a later run finds again, with what an earlier one left in it. */
bool sm_output_reopen(sm_context *context, sm_output *output, const char *path);
bool sm_output_write(sm_context *context, sm_output *output, const void *bytes, size_t count);
bool sm_output_write_at(sm_context *context, sm_output *output, int64_t offset, const void *bytes,
                        size_t count);
bool sm_output_print(sm_context *context, sm_output *output, const char *text);
/* Brings the file to the disk under its temporary name. */
bool sm_output_flush(sm_context *context, sm_output *output);
/* Gives the file its final name or, if an error is set, removes it. */
bool sm_output_close(sm_context *context, sm_output *output);

/* Finds out now whether `path` could be written. */
bool sm_check_writable(sm_context *context, const char *path);
/* Bytes free where an open output lies. */
double sm_output_room(const sm_output *output);

bool sm_write_text(sm_context *context, const char *path, const char *text);

/* A fuzzer could never get past a checksum to the checks behind it. */
static inline bool sm_checksum_differs(uint64_t computed, uint64_t stated) {
#ifdef SYSMAT_FUZZ
    computed = stated;
#endif
    return computed != stated;
}

static inline uint64_t sm_load_little(const unsigned char *bytes, int count) {
    uint64_t value = 0;
    while (count-- > 0)
        value = value << 8 | bytes[count];
    return value;
}

static inline void sm_store_little(unsigned char *bytes, int count, uint64_t value) {
    for (int i = 0; i < count; i++)
        bytes[i] = (unsigned char)(value >> 8 * i);
}

#endif
