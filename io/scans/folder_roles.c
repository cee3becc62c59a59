#include "io/scans/folder_roles.h"

#include <dirent.h>
#include <string.h>
#include <sys/stat.h>

static bool is_lower(char letter) {
    return letter >= 'a' && letter <= 'z';
}

/* Words end at a mark, at a digit, and where a capital follows a small letter. `words` has a space
 * on each side of each. */
static bool has_word(const char *name, const char *words) {
    for (const char *at = name; *at;) {
        size_t most = strcspn(at, "_-. 0123456789"), length = SM_MIN(most, 1);
        while (length < most &&
               !(is_lower(at[length - 1]) && at[length] >= 'A' && at[length] <= 'Z'))
            length++;
        sm_label spaced;
        sm_snprintf(spaced.text, sizeof spaced.text, " %.*s ", (int)length, at);
        if (length > 0 && strcasestr(words, spaced.text))
            return true;
        at += SM_MAX(length, 1);
    }
    return false;
}

sm_frame_kind sm_role_of(const char *name) {
    if (has_word(name, " dark darks darkfield darkfields darkend dc df di "))
        return SM_DARKS;
    if (has_word(name, " flat flats flatfield flatfields white whites whitefield bright ob open "
                       "openbeam ref refs refhst io ff air "))
        return SM_FLATS;
    return SM_PROJECTIONS;
}

/* A folder that holds TIFF files. */
typedef struct subfolder {
    const char *path, *name;
    struct subfolder *next;
} subfolder;

/* Those inside `path`, in the order of their names. */
static const subfolder *list_subfolders(sm_context *context, sm_pool *pool, const char *path) {
    subfolder *first = NULL;
    DIR *stream = opendir(path);
    for (const struct dirent *entry; stream && sm_ok(context) && (entry = readdir(stream));) {
        struct stat about;
        if (entry->d_name[0] == '.' || entry->d_type == DT_REG ||
            fstatat(dirfd(stream), entry->d_name, &about, 0) != 0 || !S_ISDIR(about.st_mode))
            continue;
        subfolder *added = sm_new(context, pool, 1, subfolder);
        const char *own = sm_print(context, pool, "%s/%s", path, entry->d_name);
        if (!added || !own || !sm_has_tiffs(own))
            continue;
        *added = (subfolder){.path = own, .name = own + strlen(path) + 1};
        subfolder **place = &first;
        while (*place && strcmp((*place)->name, added->name) < 0)
            place = &(*place)->next;
        added->next = *place;
        *place = added;
    }
    if (stream)
        closedir(stream);
    return first;
}

static const subfolder *only_projections(const subfolder *folders) {
    const subfolder *found[2] = {0}; /* one that might, and one that is named so */
    int count[2] = {0};
    for (const subfolder *at = folders; at; at = at->next) {
        if (sm_role_of(at->name) != SM_PROJECTIONS ||
            has_word(at->name, " rec recon recons reconstruction reconstructed slices volume sino "
                               "sinos sinograms "))
            continue;
        int is_named = has_word(at->name, " tomo proj projs projection projections radios ");
        found[is_named] = at;
        count[is_named]++;
    }
    int best = count[1] > 0;
    return count[best] == 1 ? found[best] : NULL;
}

const char *sm_find_projections(sm_context *context, sm_pool *pool, const char *path,
                                const char **choices) {
    const subfolder *folders = list_subfolders(context, pool, path),
                    *found = only_projections(folders);
    *choices = NULL;
    for (const subfolder *at = folders; at && !found; at = at->next)
        if (!*choices || strlen(*choices) < 400)
            *choices = sm_print(context, pool, "%s%s%s", *choices ? *choices : "",
                                *choices ? ", " : "", at->path);
    return found ? found->path : NULL;
}

void sm_add_frames(sm_context *context, sm_pool *pool, const char **list, const char *path,
                   const char *series) {
    *list = sm_print(context, pool, "%s%s%s%s%s", *list ? *list : "", *list ? "|" : "", path,
                     series ? ":" : "", series ? series : "");
}

/* Adds each series in a folder that has the role: by its own name, or else by the folder's. */
static void add_series(sm_context *context, sm_pool *pool, const char *path,
                       sm_frame_kind folder_role, sm_frame_kind role, const char **list) {
    sm_pool scratch = {0};
    sm_folder files = sm_read_folder(context, &scratch, path);
    sm_label names[SM_MOST_SERIES];
    int count = sm_list_series(files, names);
    for (int i = 0; i < SM_MIN(count, SM_MOST_SERIES); i++) {
        sm_frame_kind own = sm_role_of(names[i].text);
        /* A folder of darks may have kept the name that the camera gave its flats. */
        bool goes_by_folder =
            own == SM_PROJECTIONS || (count == 1 && folder_role != SM_PROJECTIONS);
        if ((goes_by_folder ? folder_role : own) == role)
            sm_add_frames(context, pool, list, path, count > 1 ? names[i].text : NULL);
    }
    sm_pool_free(&scratch);
}

/* Where several scans share a folder, sample1_flat belongs to sample1. */
static const subfolder *owner_of(const subfolder *folders, const subfolder *references) {
    const subfolder *owner = NULL;
    for (const subfolder *at = folders; at; at = at->next) {
        size_t length = strlen(at->name);
        if (sm_role_of(at->name) == SM_PROJECTIONS &&
            strncmp(references->name, at->name, length) == 0 && references->name[length] &&
            strchr("_-. ", references->name[length]))
            owner = at;
    }
    return owner;
}

/* Those that belong to the scan in `own`, which may be NULL; or else those that belong to none. */
static void add_folders(sm_context *context, sm_pool *pool, const subfolder *folders,
                        const subfolder *own, sm_frame_kind role, const char **list) {
    const subfolder *const owners[] = {own, NULL};
    for (int i = 0; i < SM_COUNT(owners) && !*list; i++)
        for (const subfolder *at = folders; at; at = at->next)
            if (at != own && sm_role_of(at->name) != SM_PROJECTIONS &&
                owner_of(folders, at) == owners[i])
                add_series(context, pool, at->path, sm_role_of(at->name), role, list);
}

/* The folder that holds `path`, named as the user would. */
static const char *parent_of(sm_context *context, sm_pool *pool, const char *path) {
    const char *slash = strrchr(path, '/'), *above = sm_print(context, pool, "%s/..", path);
    const char *cut = slash ? sm_print(context, pool, "%.*s", (int)(slash - path), path) : ".";
    return above && cut && sm_same_file(above, cut) ? cut : above;
}

const char *sm_find_references(sm_context *context, sm_pool *pool, const char *path,
                               sm_scan_facts *facts) {
    const char *parent = parent_of(context, pool, path);
    if (!parent)
        return NULL;
    const subfolder *inside = list_subfolders(context, pool, path),
                    *beside = list_subfolders(context, pool, parent), *own = NULL;
    for (const subfolder *at = beside; at; at = at->next)
        if (sm_same_file(at->path, path))
            own = at;
    bool is_only_scan = own && only_projections(beside) == own;
    for (sm_frame_kind role = SM_FLATS; role <= SM_DARKS; role++) {
        const char **list = role == SM_FLATS ? &facts->white_file : &facts->dark_file;
        add_folders(context, pool, inside, NULL, role, list);
        add_folders(context, pool, beside, own, role, list);
        if (!*list && is_only_scan)
            add_series(context, pool, parent, SM_PROJECTIONS, role, list);
    }
    return is_only_scan ? parent : NULL;
}
