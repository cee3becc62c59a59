#include "sysmat/base/machine.h"

#include "sysmat/base/memory_room.h"
#include "sysmat/base/platform.h"
#include "sysmat/base/text.h"

#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>

enum { LINE_BYTES = 4096 };

static FILE *open_in(const char *folder, const char *name) {
    char path[PATH_MAX];
    sm_snprintf(path, sizeof path, "%s/%s", folder, name);
    return sm_open_system_file(path);
}

/* Copies what follows `key` on the first line that starts with it; or "". */
static void read_entry(const char *folder, const char *name, const char *key,
                       char value[LINE_BYTES]) {
    value[0] = '\0';
    FILE *file = open_in(folder, name);
    if (!file)
        return;
    char line[LINE_BYTES];
    while (!value[0] && fgets(line, sizeof line, file))
        if (strncmp(line, key, strlen(key)) == 0)
            sm_snprintf(value, LINE_BYTES, "%s", line + strlen(key));
    fclose(file);
}

static double read_figure(const char *folder, const char *name, const char *key, double otherwise) {
    char text[LINE_BYTES];
    read_entry(folder, name, key, text);
    const char *end = text;
    double value = sm_to_double(text, &end);
    return end > text ? value : otherwise;
}

/* ---- Finding a control group ---- */

/* Version 1 has a tree of groups for each controller. Version 2 has one, which goes by "" here. */
typedef struct {
    const char *controller;
    double (*read)(const char *folder); /* one group's limit */
} group_limit;

static bool is_listed(const char *list, const char *word) {
    size_t length = strlen(word);
    for (;;) {
        size_t item = strcspn(list, ",");
        if (item == length && strncmp(list, word, length) == 0)
            return true;
        if (!list[item])
            return false;
        list += item + 1;
    }
}

/* A line reads "number:controllers:group". */
static bool find_own_group(const char *root, const char *controller, char group[PATH_MAX]) {
    FILE *file = open_in(root, "proc/self/cgroup");
    if (!file)
        return false;
    bool is_found = false;
    char line[LINE_BYTES];
    while (!is_found && fgets(line, sizeof line, file)) {
        char *controllers = strchr(line, ':');
        char *path = controllers ? strchr(controllers + 1, ':') : NULL;
        if (!path)
            continue;
        *path++ = '\0';
        is_found = is_listed(controllers + 1, controller);
        sm_snprintf(group, PATH_MAX, "%s", sm_trim(path));
    }
    fclose(file);
    return is_found;
}

typedef struct {
    char top[LINE_BYTES]; /* the group that is mounted; in a container, often its own */
    char folder[LINE_BYTES];
} group_mount;

/* A line reads "id parent device top folder options ... - type source options". */
static bool mounts_tree(const char *line, const char *controller, group_mount *mount) {
    char type[16], options[LINE_BYTES];
    const char *dash = strstr(line, " - ");
    if (!dash || sscanf(dash, " - %15s %*s %4095s", type, options) != 2 ||
        sscanf(line, "%*s %*s %*s %4095s %4095s", mount->top, mount->folder) != 2)
        return false;
    if (!controller[0])
        return strcmp(type, "cgroup2") == 0;
    return strcmp(type, "cgroup") == 0 && is_listed(options, controller);
}

/* A scheduler sets its limit on some ancestor of the job's own group, so this climbs to the top. */
static double least_in_mount(const char *root, const group_mount *mount, const char *group,
                             group_limit limit) {
    size_t top = strcmp(mount->top, "/") == 0 ? 0 : strlen(mount->top);
    bool is_below = strncmp(group, mount->top, top) == 0 && group[top] == '/';
    char folder[PATH_MAX];
    sm_snprintf(folder, sizeof folder, "%s%s%s", root, mount->folder, is_below ? group + top : "");
    size_t shortest = strlen(root) + strlen(mount->folder);
    double least = limit.read(folder);
    for (char *slash; strlen(folder) > shortest && (slash = strrchr(folder, '/'));) {
        *slash = '\0';
        least = fmin(least, limit.read(folder));
    }
    return least;
}

static double least_limit(const char *root, group_limit limit) {
    char group[PATH_MAX], line[LINE_BYTES];
    if (!find_own_group(root, limit.controller, group))
        return INFINITY;
    FILE *file = open_in(root, "proc/self/mountinfo");
    if (!file)
        return INFINITY;
    double least = INFINITY;
    group_mount mount;
    while (fgets(line, sizeof line, file))
        if (mounts_tree(line, limit.controller, &mount))
            least = fmin(least, least_in_mount(root, &mount, group, limit));
    fclose(file);
    return least;
}

/* ---- Cores ---- */

/* A quota of -1 is none. */
static double cores_of_version_1(const char *folder) {
    double quota = read_figure(folder, "cpu.cfs_quota_us", "", -1);
    return quota > 0 ? quota / read_figure(folder, "cpu.cfs_period_us", "", 1e5) : INFINITY;
}

/* The file reads "quota period", and a quota of "max" is none. */
static double cores_of_version_2(const char *folder) {
    char text[LINE_BYTES];
    read_entry(folder, "cpu.max", "", text);
    const char *end = text;
    double quota = sm_to_double(text, &end), period = sm_to_double(end, &end);
    return quota > 0 && period > 0 ? quota / period : INFINITY;
}

double sm_group_cores(const char *root) {
    return fmin(least_limit(root, (group_limit){"cpu", cores_of_version_1}),
                least_limit(root, (group_limit){"", cores_of_version_2}));
}

/* ---- Memory. A group's use counts cached files, which the kernel drops when it must. ---- */

static double room_of_version_1(const char *folder) {
    double limit = read_figure(folder, "memory.limit_in_bytes", "", INFINITY);
    if (limit > 0x1p62) /* how it says that there is none */
        return INFINITY;
    double cached = read_figure(folder, "memory.stat", "total_active_file ", 0) +
                    read_figure(folder, "memory.stat", "total_inactive_file ", 0);
    return limit - fmax(read_figure(folder, "memory.usage_in_bytes", "", 0) - cached, 0);
}

/* Above memory.high a group is not killed, but it crawls. */
static double room_of_version_2(const char *folder) {
    double limit = fmin(read_figure(folder, "memory.max", "", INFINITY),
                        read_figure(folder, "memory.high", "", INFINITY));
    if (isinf(limit))
        return INFINITY;
    double cached = read_figure(folder, "memory.stat", "active_file ", 0) +
                    read_figure(folder, "memory.stat", "inactive_file ", 0) +
                    read_figure(folder, "memory.stat", "slab_reclaimable ", 0);
    return limit - fmax(read_figure(folder, "memory.current", "", 0) - cached, 0);
}

double sm_group_memory_room(const char *root) {
    return fmin(least_limit(root, (group_limit){"memory", room_of_version_1}),
                least_limit(root, (group_limit){"", room_of_version_2}));
}

static double resource_room(int resource, const char *used_key) {
    struct rlimit limit;
    if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY)
        return INFINITY;
    return (double)limit.rlim_cur - 1024 * read_figure("/proc/self", "status", used_key, 0);
}

double sm_machine_memory_room(void) {
#ifdef SYSMAT_FUZZ
    return 1 << 26; /* so that no input is slow merely by being large */
#endif
    double installed = sm_installed_memory();
    double room = 1024 * read_figure("/proc", "meminfo", "MemAvailable:", installed / 1024);
    return fmax(fmin(room, sm_group_memory_room("")), 0);
}

double sm_memory_available(void) {
    double room = fmin(sm_machine_memory_room(), resource_room(RLIMIT_AS, "VmSize:"));
    room = fmin(room, resource_room(RLIMIT_DATA, "VmData:"));
    return fmax(room, 0);
}
