#include "io/file/beside.h"

#include "io/file/file.h"

#include <dirent.h>
#include <string.h>
#include <unistd.h>

const char *sm_find_beside(sm_context *context, sm_pool *pool, const char *path, const char *name) {
    const char *folder = sm_path_beside(context, pool, path, "."), *found = NULL;
    DIR *stream = folder && name ? opendir(folder) : NULL;
    for (const struct dirent *entry; stream && (entry = readdir(stream));)
        if (found ? strcmp(entry->d_name, name) == 0 : sm_same_word(entry->d_name, name))
            found = sm_path_beside(context, pool, path, entry->d_name);
    if (stream)
        closedir(stream);
    return found;
}

const char *sm_named_file(sm_context *context, sm_pool *pool, const char *path, const char *name) {
    const char *exact = sm_path_beside(context, pool, path, name);
    if (!exact || access(exact, F_OK) == 0)
        return exact;
    const char *slash = strrchr(exact, '/');
    const char *found = sm_find_beside(context, pool, exact, slash ? slash + 1 : exact);
    return found ? found : exact;
}
