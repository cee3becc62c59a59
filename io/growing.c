#include "io/growing.h"

#include "sysmat/base/hash.h"
#include "sysmat/base/platform.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct {
    uint64_t job;
    int64_t values_at, end;
    unsigned char state[SM_GROWING_STATE_BYTES];
    uint64_t checksum;
} record;

static uint64_t checksum_of(const record *last) {
    return sm_fingerprint(1, last, offsetof(record, checksum));
}

/* Says what the file holds. `hidden` is the name that it has until it is whole. */
static void set_contents(sm_growing *file, const sm_format *format, const sm_array *array,
                         const char *hidden) {
    file->coding = sm_codes_of(array, format->least_code_bytes);
    if (!sm_is_series(file->path))
        return;
    file->series = (sm_series){.pattern = file->path, .format = format, .image = array};
    sm_snprintf(file->series.folder, sizeof file->series.folder, "%s-slices", hidden);
}

static bool go_on(sm_growing *file, void *state) {
    int descriptor = fileno(file->output.stream);
    struct stat facts;
    record last;
    if (fstat(descriptor, &facts) != 0 || facts.st_size < (off_t)sizeof last ||
        pread(descriptor, &last, sizeof last, facts.st_size - (off_t)sizeof last) != sizeof last ||
        last.checksum != checksum_of(&last) || last.end != facts.st_size - (off_t)sizeof last)
        return false;
    if (file->series.pattern && access(file->series.folder, F_OK) != 0)
        return false;
    file->has_dropped_work =
        last.job == 0 || (last.job != file->jobs.own && last.job != file->jobs.other);
    if (file->has_dropped_work)
        return false;
    file->is_of_other_job = last.job != file->jobs.own;
    file->values_at = last.values_at;
    file->end = last.end;
    memcpy(state, last.state, file->state_bytes);
    return true;
}

/* Takes all of the room now, so that a full disk cannot end the job late. */
static bool begin(sm_context *context, sm_growing *file, const sm_format *format,
                  const sm_array *array) {
    int descriptor = fileno(file->output.stream);
    int64_t bytes = file->coding.bytes * sm_array_count(array);
    if (ftruncate(descriptor, 0) != 0)
        return sm_fail_errno(context, "write it");
    struct rlimit limit = {RLIM_INFINITY};
    getrlimit(RLIMIT_FSIZE, &limit);
    double needed = (double)bytes + 256 * (double)array->shape[0] + 65536;
    if (!file->series.pattern && needed > (double)limit.rlim_cur)
        return sm_fail(context, SYSMAT_ERROR_FILE,
                       "it needs %s and a margin, and ulimit -f limits a file to %s",
                       sm_bytes_label((double)bytes).text,
                       sm_bytes_label((double)limit.rlim_cur).text);
    double room = sm_output_room(&file->output);
    if (needed > room)
        return sm_fail(context, SYSMAT_ERROR_FILE, "it needs %s, and the disk has %s free",
                       sm_bytes_label((double)bytes).text, sm_bytes_label(room).text);
    if (file->series.pattern)
        return sm_series_begin(context, &file->series);
    file->values_at = format->lay_out(context, &file->output, file->path, array);
    struct stat facts;
    if (file->values_at < 0 || !sm_output_flush(context, &file->output) ||
        fstat(descriptor, &facts) != 0)
        return false;
    file->end = SM_MAX(file->values_at + bytes, facts.st_size);
    /* Room in memory is taken page by page, which the threads that write can do at no cost. */
    if (sm_file_is_in_memory(descriptor))
        return true;
    return sm_reserve_room(descriptor, file->end + (int64_t)sizeof(record)) ||
           sm_fail_errno(context, "make room for it");
}

static void close_shared(sm_growing *file) {
    if (file->is_shared)
        close(file->shared_descriptor);
    file->is_shared = false;
}

void sm_growing_leave(sm_growing *file, bool stays) {
    close_shared(file);
    /* An output that is closed after an error is removed, if it has a temporary name. */
    sm_context failed = {.status = SYSMAT_ERROR_FILE};
    if (stays)
        file->output.temporary = NULL;
    else if (file->series.pattern)
        sm_series_remove(&file->series);
    sm_output_close(&failed, &file->output);
}

bool sm_growing_discard(sm_context *context, const char *path) {
    sm_growing file = {0};
    struct stat facts = {0};
    if (sm_output_reopen(context, &file.output, path))
        fstat(fileno(file.output.stream), &facts);
    sm_growing_leave(&file, false);
    sm_blame(context, path);
    return facts.st_size > 0;
}

bool sm_can_grow(sm_context *context, const char *path) {
    const sm_format *format = sm_format_to_write(context, path, false);
    if (!format || format->plan_series)
        return false;
    return sm_is_series(path) || (format->lay_out && !sm_ends_with(path, ".gz"));
}

bool sm_growing_open(sm_context *context, sm_growing *file, const char *path, const sm_array *array,
                     sm_growing_jobs jobs, void *state, size_t state_bytes) {
    *file = (sm_growing){
        .path = path, .jobs = jobs, .state_bytes = SM_MIN(state_bytes, SM_GROWING_STATE_BYTES)};
    if (!sm_can_grow(context, path))
        return false;
    const sm_format *format = sm_format_to_write(context, path, false);
    if (format && sm_output_reopen(context, &file->output, path)) {
        set_contents(file, format, array, file->output.temporary);
        if (go_on(file, state) || begin(context, file, format, array))
            return true;
    }
    sm_growing_leave(file, false);
    sm_blame(context, path);
    return false;
}

static int descriptor_of(const sm_growing *file) {
    return file->is_shared ? file->shared_descriptor : fileno(file->output.stream);
}

bool sm_growing_write(sm_context *context, sm_growing *file, int64_t first,
                      const sm_array *values) {
    if (!sm_ok(context))
        return false;
    if (file->series.pattern)
        sm_series_write(context, &file->series, first, values->values, sm_array_count(values));
    else if (sm_write_values(context, descriptor_of(file),
                             file->values_at + file->coding.bytes * first, file->coding,
                             values->values, sm_array_count(values)) &&
             fsync(descriptor_of(file)) != 0 && errno != EINVAL)
        sm_set_errno_error(context, "write it");
    sm_blame(context, file->path);
    return sm_ok(context);
}

static record record_of(const sm_growing *file, const void *state) {
    record last = {file->jobs.own, file->values_at, file->end};
    memcpy(last.state, state, file->state_bytes);
    last.checksum = checksum_of(&last);
    return last;
}

bool sm_growing_record(sm_context *context, sm_growing *file, const void *state) {
    if (!sm_ok(context))
        return false;
    record last = record_of(file, state);
    sm_write_at(context, descriptor_of(file), file->end, &last, sizeof last, true);
    sm_blame(context, file->path);
    return sm_ok(context);
}

bool sm_growing_add(sm_context *context, sm_growing *file, int64_t first, const sm_array *values,
                    const void *state) {
    return sm_growing_write(context, file, first, values) &&
           sm_growing_record(context, file, state);
}

/* Neighbouring slabs meet within a page. A client of NFS may send the whole page from its cache,
 * with stale bytes of the neighbour's, unless the file is open for synchronous writes. */
static bool open_shared(sm_growing *file, const char *name) {
    file->shared_descriptor = open(name, O_RDWR | O_DSYNC | O_CLOEXEC | O_NOFOLLOW);
    file->is_shared = file->shared_descriptor >= 0;
    return file->is_shared;
}

bool sm_growing_share(sm_context *context, sm_growing *file, const void *state,
                      sm_growing_address *address) {
    *address = (sm_growing_address){.values_at = file->values_at,
                                    .end = file->end,
                                    .checksum = record_of(file, state).checksum};
    sm_snprintf(address->name, sizeof address->name, "%s", file->output.temporary);
    if (!open_shared(file, address->name)) {
        sm_set_errno_error(context, "write it");
        sm_blame(context, file->path);
    }
    return sm_growing_record(context, file, state);
}

bool sm_growing_join(sm_growing *file, const char *path, const sm_array *array,
                     const sm_growing_address *address) {
    *file = (sm_growing){.path = path, .values_at = address->values_at, .end = address->end};
    const sm_format *format = sm_format_to_write(&(sm_context){0}, path, false);
    if (!format)
        return false;
    set_contents(file, format, array, address->name);
    record last;
    if (open_shared(file, address->name) &&
        pread(file->shared_descriptor, &last, sizeof last, file->end) == sizeof last &&
        last.checksum == address->checksum)
        return true;
    close_shared(file);
    return false;
}

bool sm_growing_close(sm_context *context, sm_growing *file, bool stays) {
    if (!sm_ok(context)) {
        sm_growing_leave(file, stays);
        return false;
    }
    if (file->series.pattern) {
        sm_series_finish(context, &file->series);
        sm_growing_leave(file, false);
        sm_blame(context, file->path);
        return sm_ok(context);
    }
    close_shared(file);
    if (ftruncate(fileno(file->output.stream), file->end) != 0)
        sm_set_errno_error(context, "write it");
    sm_output_close(context, &file->output);
    sm_blame(context, file->path);
    return sm_ok(context);
}

static uint64_t stamp_at(int folder, const char *name) {
    struct stat facts = {0};
    fstatat(folder, name, &facts, 0);
    const struct timespec modified = sm_modified_at(&facts);
    int64_t figures[] = {facts.st_size, modified.tv_sec, modified.tv_nsec};
    return S_ISDIR(facts.st_mode)
               ? 0
               : sm_fingerprint(sm_fingerprint(0, name, strlen(name)), figures, sizeof figures);
}

uint64_t sm_file_stamp(uint64_t seed, const char *path) {
    uint64_t sum = stamp_at(AT_FDCWD, path);
    DIR *folder = opendir(path);
    for (const struct dirent *entry; folder && (entry = readdir(folder));)
        sum += entry->d_name[0] == '.' ? 0 : stamp_at(dirfd(folder), entry->d_name);
    if (folder)
        closedir(folder);
    return sm_fingerprint(seed, &sum, sizeof sum);
}
