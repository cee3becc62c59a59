/* A folder of TIFF files as a scan. */
#include "io/arrays/folder.h"

#include <dirent.h>
#include <string.h>
#include <sys/stat.h>

enum { FLATS, DARKS, PROJECTIONS };

static int role_of(const char *name) {
    static const char *const words[] = {
        " flat flats flatfield white whites bright ob open openbeam ref refs refhst io ff air ",
        " dark darks darkfield darkend dc df di "};
    for (const char *at = name; *at; at += *at != '\0') {
        sm_label spaced;
        size_t length = strcspn(at, "_-. 0123456789");
        sm_snprintf(spaced.text, sizeof spaced.text, " %.*s ", (int)length, at);
        at += length;
        for (int role = DARKS; length > 0 && role >= FLATS; role--)
            if (strcasestr(words[role], spaced.text))
                return role;
    }
    return PROJECTIONS;
}

static const char *joined(sm_context *context, sm_pool *pool, const char *list, const char *path,
                          char mark, const char *name) {
    return sm_print(context, pool, "%s%s%s%c%s", list ? list : "", list ? "|" : "", path, mark,
                    name);
}

static void look_in(sm_context *context, sm_source *source, const char *path,
                    sm_scan_facts *facts) {
    sm_pool *pool = &source->pool;
    const char **lists[] = {&facts->white_file, &facts->dark_file};
    const bool is_known[] = {facts->white_file, facts->dark_file};
    DIR *stream = path ? opendir(path) : NULL;
    for (const struct dirent *entry; stream && (entry = readdir(stream));) {
        const char *name = entry->d_name;
        struct stat about;
        int role = role_of(name);
        if (role != PROJECTIONS && !is_known[role] &&
            fstatat(dirfd(stream), name, &about, 0) == 0 && S_ISDIR(about.st_mode))
            *lists[role] = joined(context, pool, *lists[role], path, '/', name);
        if (path == source->path &&
            (sm_same_word(name, "angles.txt") || sm_same_word(name, "angles.csv")))
            facts->angle_file = joined(context, pool, NULL, path, '/', name);
    }
    if (stream)
        closedir(stream);
}

/* Evenly numbered frames with a gap have lost one, and every later angle would be wrong. */
static void check_numbers(sm_context *context, const sm_folder *files, const char *series) {
    const char *names[3] = {0};
    double numbers[3] = {0};
    for (int64_t i = 0; i < files->count; i++) {
        const char *name = files->names[i], *digits = strrchr(name, '.');
        if (strcmp(sm_series_of(name).text, series) != 0)
            continue;
        while (digits > name && digits[-1] >= '0' && digits[-1] <= '9')
            digits--;
        memmove(names, names + 1, 2 * sizeof *names);
        memmove(numbers, numbers + 1, 2 * sizeof *numbers);
        names[2] = name;
        numbers[2] = digits > name && digits[-1] == '.' ? NAN : sm_to_double(digits, &digits);
        for (int k = 0; names[0] && k < 2; k++)
            if (numbers[2 - k] - numbers[1 - k] == 1 && numbers[k + 1] - numbers[k] > 1)
                sm_bad_input(
                    context,
                    "a frame is missing between %s and %s; if that is meant, give --angles",
                    names[k], names[k + 1]);
    }
}

bool sm_describe_folder(sm_context *context, sm_source *source, sm_scan_facts *facts) {
    const sm_item *items = source->items.bytes, *chosen = NULL;
    const char **lists[] = {&facts->white_file, &facts->dark_file};
    int64_t *counts[] = {&facts->flats, &facts->darks};
    int candidates = 0;
    for (const sm_item *at = items; source->size == 0 && at < items + source->item_count; at++) {
        int role = source->item_count > 1 ? role_of(at->name) : PROJECTIONS;
        if (source->name ? strcmp(source->name, at->name) == 0 : role == PROJECTIONS) {
            chosen = at;
            candidates++;
        } else if (role != PROJECTIONS) {
            *lists[role] =
                joined(context, &source->pool, *lists[role], source->path, ':', at->name);
            *counts[role] += at->rank == 3 ? at->shape[0] : 1;
        }
    }
    if (candidates != 1)
        return sm_ok(context);
    source->name = chosen->name;
    facts->kind = "folder of TIFF files";
    look_in(context, source, source->path, facts);
    look_in(context, source, sm_print(context, &source->pool, "%s/..", source->path), facts);
    if (!facts->angle_file && source->reading.needs_every_frame)
        check_numbers(context, source->kept_part, chosen->name);
    return sm_ok(context);
}
