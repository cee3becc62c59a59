#include "io/file/gzip.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>

static void copy_out(sm_context *context, gzFile from, FILE *to) {
    char bytes[1 << 16];
    int count = 0, problem = Z_OK;
    while ((count = gzread(from, bytes, sizeof bytes)) > 0 && sm_ok(context))
        if (fwrite(bytes, 1, (size_t)count, to) != (size_t)count || fflush(to) != 0)
            sm_set_errno_error(context, "unpack it into the folder that TMPDIR names");
    gzerror(from, &problem);
    if (count < 0 || problem != Z_OK)
        sm_bad_input(context, "the gzip file is cut short or damaged");
}

bool sm_unpack_source(sm_context *context, sm_source *source) {
    const char *folder = getenv("TMPDIR"), *slash = strrchr(source->path, '/');
    const char *name = slash ? slash + 1 : source->path;
    /* The copy keeps the extension, by which some formats are known. */
    int length = (int)strlen(name) - (sm_ends_with(name, ".gz") ? 3 : 0), kept = SM_MIN(length, 16);
    char *path = sm_print(context, &source->pool, "%s/sysmat-XXXXXX%.*s",
                          folder && *folder ? folder : "/tmp", kept, name + length - kept);
    int descriptor = path ? mkstemps(path, kept) : -1;
    if (descriptor < 0)
        return sm_fail_errno(context, "unpack it into the folder that TMPDIR names");
    gzFile from = gzopen(source->path, "rb");
    FILE *to = fdopen(descriptor, "wb");
    source->path = path;
    source->is_temporary = true;
    if (from && to)
        copy_out(context, from, to);
    else
        sm_set_errno_error(context, "unpack it");
    gzclose(from);
    (void)(to ? fclose(to) : close(descriptor));
    return sm_ok(context);
}
