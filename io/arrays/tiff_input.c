#include "io/arrays/tiff_input.h"

#include <errno.h>
#include <omp.h>
#include <unistd.h>

/* libtiff reports a broken chain of pages only to its process-wide handler. */
static _Thread_local bool has_complained;

static void complain(const char *module, const char *format, va_list arguments) {
    (void)module, (void)format, (void)arguments;
    has_complained = true;
}

static tmsize_t read_on(thandle_t handle, void *bytes, tmsize_t count) {
    sm_tiff_input *input = handle;
    tmsize_t done = 0;
    while (done < count) {
        ssize_t got =
            pread(input->descriptor, (char *)bytes + done, (size_t)(count - done), input->position);
        if (got < 0 && errno == EINTR)
            continue;
        if (got <= 0)
            break;
        done += got;
        input->position += got;
    }
    return done;
}

static tmsize_t refuse_to_write(thandle_t handle, void *bytes, tmsize_t count) {
    (void)handle, (void)bytes, (void)count;
    return -1;
}

static toff_t seek(thandle_t handle, toff_t offset, int from) {
    sm_tiff_input *input = handle;
    if (from == SEEK_CUR)
        offset += (toff_t)input->position;
    if (from == SEEK_END)
        offset += (toff_t)input->size;
    if (offset > INT64_MAX / 2)
        return (toff_t)-1;
    input->position = (int64_t)offset;
    return offset;
}

static int leave_open(thandle_t handle) {
    (void)handle;
    return 0;
}

static toff_t size_of(thandle_t handle) {
    return (toff_t)((const sm_tiff_input *)handle)->size;
}

TIFF *sm_open_tiff(sm_tiff_input *input) {
    /* Threads open files only after their caller has opened one, and so has set the handlers. */
    if (!omp_in_parallel()) {
        TIFFSetErrorHandler(complain);
        TIFFSetWarningHandler(NULL);
    }
    has_complained = false;
    input->position = 0;
    return TIFFClientOpen("TIFF", "rm", input, read_on, refuse_to_write, seek, leave_open, size_of,
                          NULL, NULL);
}

bool sm_tiff_has_complained(void) {
    return has_complained;
}
