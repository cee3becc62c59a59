#include "io/file/file.h"

#include "sysmat/base/hash.h"
#include "sysmat/base/platform.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

void sm_set_errno_error(sm_context *context, const char *doing) {
    sm_set_error(context, errno == ENOMEM ? SYSMAT_ERROR_MEMORY : SYSMAT_ERROR_FILE,
                 "cannot %s: %s", doing, errno ? strerror(errno) : "the disk may be full");
}

int sm_open_input(sm_context *context, const char *path, int64_t *size) {
    struct stat facts;
    int descriptor = sm_ok(context) ? open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK) : -1;
    if (descriptor < 0 || fstat(descriptor, &facts) != 0)
        sm_set_errno_error(context, "open it");
    else if (!S_ISREG(facts.st_mode))
        sm_set_error(context, SYSMAT_ERROR_FILE, "it is %s",
                     S_ISDIR(facts.st_mode) ? "a folder" : "not a regular file");
    else
        *size = facts.st_size;
    if (sm_ok(context))
        return descriptor;
    if (descriptor >= 0)
        close(descriptor);
    return -1;
}

bool sm_read_at(sm_context *context, int descriptor, int64_t offset, void *bytes, size_t count) {
    for (size_t done = 0; done < count && sm_ok(context);) {
        ssize_t got = pread(descriptor, (char *)bytes + done, count - done, offset + (off_t)done);
        if (got == 0)
            return sm_bad_input(context, "the file is cut short");
        if (got < 0 && errno != EINTR)
            return sm_fail_errno(context, "read it");
        done += (size_t)SM_MAX(got, 0);
    }
    return sm_ok(context);
}

static void write_share(sm_context *context, int descriptor, int64_t offset, const char *bytes,
                        int64_t count) {
    for (int64_t done = 0; done < count && sm_ok(context);) {
        errno = 0;
        ssize_t written = pwrite(descriptor, bytes + done, (size_t)(count - done), offset + done);
        if (written > 0)
            done += written;
        else if (errno != EINTR)
            sm_set_errno_error(context, "write it");
    }
}

bool sm_write_at(sm_context *context, int descriptor, int64_t offset, const void *bytes,
                 size_t count, bool starts_flush) {
    /* Shares meet at multiples of a unit, so that no two have a page of the file in common. They
     * are few, as a local file system lets only one thread at a time copy into a file. */
    enum { UNIT = 2 << 20, MOST_SHARES = 16 };
    const int64_t end = offset + (int64_t)count, first_unit = offset / UNIT;
    const int64_t units = sm_divide_up(end, UNIT) - first_unit, shares = SM_MIN(units, MOST_SHARES);
    if (count < UNIT) {
        write_share(context, descriptor, offset, bytes, (int64_t)count);
        return sm_ok(context);
    }
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
    for (int64_t share = 0; share < shares; share++) {
        int64_t from = SM_MAX((first_unit + units * share / shares) * UNIT, offset);
        int64_t to = SM_MIN((first_unit + units * (share + 1) / shares) * UNIT, end);
        write_share(context, descriptor, from, (const char *)bytes + (from - offset), to - from);
        if (starts_flush)
            sm_start_flush(descriptor, from, to - from);
    }
    return sm_ok(context);
}

static int folder_length(const char *path) {
    const char *slash = strrchr(path, '/');
    return slash ? (int)(slash + 1 - path) : 0;
}

char *sm_path_beside(sm_context *context, sm_pool *pool, const char *path, const char *name) {
    return sm_print(context, pool, "%.*s%s", name[0] == '/' ? 0 : folder_length(path), path, name);
}

bool sm_same_file(const char *a, const char *b) {
    struct stat x, y;
    return stat(a, &x) == 0 && stat(b, &y) == 0 && x.st_dev == y.st_dev && x.st_ino == y.st_ino;
}

/* The time of the last change of status catches a copy that keeps the size and the date. The
 * device's number is left out, as it may change when a machine restarts. */
uint64_t sm_stamp_path(uint64_t seed, const char *path) {
    struct stat facts = {0};
    if (path)
        stat(path, &facts);
    const struct timespec modified = sm_modified_at(&facts), changed = sm_changed_at(&facts);
    const int64_t figures[] = {(int64_t)facts.st_ino, facts.st_size,  modified.tv_sec,
                               modified.tv_nsec,      changed.tv_sec, changed.tv_nsec};
    return sm_fingerprint(seed, figures, sizeof figures);
}

/* Sets the output's final path. `mode` gets the permissions of a file that it will replace, or 0.
 */
static bool aim_output(sm_context *context, sm_output *output, const char *path, mode_t *mode) {
    struct stat existing;
    char resolved[PATH_MAX];
    bool exists = stat(path, &existing) == 0;
    if (!exists && errno != ENOENT)
        return sm_fail_errno(context, "write it");
    if (exists && !S_ISREG(existing.st_mode))
        return sm_fail(context, SYSMAT_ERROR_FILE, "cannot write it: it is %s",
                       S_ISDIR(existing.st_mode) ? "a folder" : "not a regular file");
    if (exists && (access(path, W_OK) != 0 || !realpath(path, resolved)))
        return sm_fail_errno(context, "write it");
    *mode = exists ? existing.st_mode & 0777 : 0;
    output->path = sm_print(context, &output->pool, "%s", exists ? resolved : path);
    return sm_ok(context);
}

static void adopt(sm_context *context, sm_output *output, const char *name, int descriptor,
                  mode_t mode) {
    output->temporary = name;
    if (mode)
        fchmod(descriptor, mode);
    output->stream = fdopen(descriptor, "w+b");
    if (!output->stream) {
        sm_set_errno_error(context, "write it");
        close(descriptor);
    }
}

bool sm_output_open(sm_context *context, sm_output *output, const char *path) {
    mode_t mode = 0;
    if (!aim_output(context, output, path, &mode))
        return false;
    path = output->path;
    for (int attempt = 0; sm_ok(context) && !output->temporary; attempt++) {
        char *name = sm_print(context, &output->pool, "%.*s.sysmat-%ld-%d.tmp", folder_length(path),
                              path, (long)getpid(), attempt);
        int descriptor = name ? open(name, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0666) : -1;
        if (descriptor < 0 && errno == EEXIST)
            continue;
        if (descriptor < 0)
            return sm_fail_errno(context, "write it");
        adopt(context, output, name, descriptor, mode);
    }
    return sm_ok(context);
}

bool sm_output_reopen(sm_context *context, sm_output *output, const char *path) {
    mode_t mode = 0;
    if (!aim_output(context, output, path, &mode))
        return false;
    int length = folder_length(output->path);
    char *name = sm_print(context, &output->pool, "%.*s.%.200s.unfinished", length, output->path,
                          output->path + length);
    int descriptor = name ? open(name, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0666) : -1;
    if (descriptor < 0)
        return sm_fail_errno(context, "write it");
    if (!sm_lock_file(descriptor)) {
        close(descriptor);
        return sm_fail(context, SYSMAT_ERROR_FILE, "another run is writing it");
    }
    adopt(context, output, name, descriptor, mode);
    return sm_ok(context);
}

bool sm_output_write_at(sm_context *context, sm_output *output, int64_t offset, const void *bytes,
                        size_t count) {
    if (sm_ok(context) && fseeko(output->stream, offset, SEEK_SET) != 0)
        return sm_fail_errno(context, "write it");
    return sm_output_write(context, output, bytes, count);
}

bool sm_output_write(sm_context *context, sm_output *output, const void *bytes, size_t count) {
    if (sm_ok(context) && count > 0 && fwrite(bytes, 1, count, output->stream) != count)
        return sm_fail_errno(context, "write it");
    return sm_ok(context);
}

bool sm_output_print(sm_context *context, sm_output *output, const char *text) {
    return sm_ok(context) && sm_output_write(context, output, text, strlen(text));
}

bool sm_output_flush(sm_context *context, sm_output *output) {
    if (sm_ok(context) && output->stream &&
        (fflush(output->stream) != 0 || (fsync(fileno(output->stream)) != 0 && errno != EINVAL)))
        return sm_fail_errno(context, "write it");
    return sm_ok(context);
}

static void remove_output(sm_output *output) {
    if (output->stream)
        fclose(output->stream);
    if (output->temporary)
        unlink(output->temporary);
    sm_pool_free(&output->pool);
    *output = (sm_output){0};
}

bool sm_output_close(sm_context *context, sm_output *output) {
    if (sm_output_flush(context, output) && output->stream) {
        int failed = fclose(output->stream);
        output->stream = NULL;
        if (failed || rename(output->temporary, output->path) != 0)
            sm_set_errno_error(context, "write it");
        else
            output->temporary = NULL;
    }
    remove_output(output);
    return sm_ok(context);
}

bool sm_check_writable(sm_context *context, const char *path) {
    if (!sm_ok(context))
        return false;
    sm_output output = {0};
    sm_output_open(context, &output, path);
    remove_output(&output);
    sm_blame(context, path);
    return sm_ok(context);
}

double sm_output_room(const sm_output *output) {
    struct statvfs disk;
    bool is_known = statvfs(output->temporary, &disk) == 0 && disk.f_blocks > 0;
    return is_known ? (double)disk.f_bavail * (double)disk.f_frsize : INFINITY;
}

bool sm_write_text(sm_context *context, const char *path, const char *text) {
    if (!sm_ok(context))
        return false;
    sm_output output = {0};
    if (sm_output_open(context, &output, path))
        sm_output_print(context, &output, text);
    sm_output_close(context, &output);
    sm_blame(context, path);
    return sm_ok(context);
}
