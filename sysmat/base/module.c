#include "sysmat/base/module.h"

#include "sysmat/base/platform.h"

#include <dlfcn.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The folder of the file that holds this code; empty if unknown. */
static void find_home(char *home) {
    static const char anchor = 0;
    Dl_info holder = {0};
    bool is_library =
        dladdr(&anchor, &holder) && holder.dli_fname && strstr(holder.dli_fname, "libsysmat");
    if (!(!is_library && sm_find_own_program(home)) &&
        !(holder.dli_fname && realpath(holder.dli_fname, home)))
        home[0] = '\0';
    if (strrchr(home, '/'))
        *strrchr(home, '/') = '\0';
}

const void *sm_open_module(const char *name, char *why, size_t capacity) {
    char home[PATH_MAX], path[2 * PATH_MAX];
    find_home(home);
    const char *folders[][2] = {{getenv("SYSMAT_MODULE_PATH"), ""},
                                {home, "/sysmat"},
                                {home, "/" SYSMAT_MODULES_FROM_PROGRAMS}};
    sm_snprintf(why, capacity, "this sysmat was built without it");
    for (int i = 0; i < SM_COUNT(folders); i++) {
        if (!folders[i][0] || !folders[i][0][0])
            continue;
        sm_snprintf(path, sizeof path, "%s%s/%s.so", folders[i][0], folders[i][1], name);
        if (access(path, F_OK) != 0)
            continue;
        /* Open MPI's own plug-ins need its symbols to be global. */
        void *module =
            dlopen(path, RTLD_NOW | (strcmp(name, "mpi") == 0 ? RTLD_GLOBAL : RTLD_LOCAL));
        const void *table = module ? dlsym(module, SM_QUOTE_EXPANDED(SYSMAT_MODULE_TABLE)) : NULL;
        if (!table)
            sm_snprintf(why, capacity, "%s", dlerror());
        return table;
    }
    return NULL;
}
