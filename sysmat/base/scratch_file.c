#include "sysmat/base/scratch_file.h"

#include "sysmat/base/memory_room.h"
#include "sysmat/base/platform.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/statvfs.h>
#include <unistd.h>

int sm_open_scratch_file(double bytes) {
    const char *folder = getenv("TMPDIR");
    char path[4096];
    sm_snprintf(path, sizeof path, "%s/sysmat-XXXXXX", folder && *folder ? folder : "/var/tmp");
    int descriptor = mkostemp(path, O_CLOEXEC);
    if (descriptor < 0)
        return -1;
    unlink(path);
    struct statvfs disk;
    struct rlimit limit;
    if (fstatvfs(descriptor, &disk) == 0 &&
        bytes < 0.8 * (double)disk.f_bavail * (double)disk.f_frsize &&
        (!sm_file_is_in_memory(descriptor) || bytes < 0.2 * sm_machine_memory_room()) &&
        getrlimit(RLIMIT_FSIZE, &limit) == 0 && bytes < (double)limit.rlim_cur)
        return descriptor;
    close(descriptor);
    return -1;
}

static bool move(bool writes, int descriptor, size_t offset, char *bytes, size_t count) {
    for (size_t done = 0; done < count;) {
        off_t at = (off_t)(offset + done);
        ssize_t moved = writes ? pwrite(descriptor, bytes + done, count - done, at)
                               : pread(descriptor, bytes + done, count - done, at);
        if (moved == 0 || (moved < 0 && errno != EINTR))
            return false;
        done += (size_t)SM_MAX(moved, 0);
    }
    return true;
}

bool sm_write_scratch(int descriptor, size_t offset, const void *bytes, size_t count) {
    return move(true, descriptor, offset, (char *)bytes, count);
}

bool sm_read_scratch(sm_context *context, int descriptor, size_t offset, void *bytes,
                     size_t count) {
    return move(false, descriptor, offset, bytes, count) ||
           sm_fail(context, SYSMAT_ERROR_FILE, "cannot read the scratch file back; see TMPDIR");
}
