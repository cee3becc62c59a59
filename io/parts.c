#include "io/parts.h"

#include "io/formats.h"
#include "io/scans/folder.h"

#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DIGITS "0123456789"

typedef struct {
    sm_context *context;
    sm_pool *pool;
    sm_buffer names;
    int64_t count;
} listing;

static void add_name(listing *self, const char *path, const char *variable) {
    if (self->count == SM_MOST_PARTS)
        sm_bad_input(self->context, "it names more than %d files, which is the limit",
                     SM_MOST_PARTS);
    const char **names = sm_reserve(self->context, &self->names, self->count + 1, const char *);
    if (names)
        names[self->count++] = sm_print(self->context, self->pool, "%s%s", path, variable);
}

/* By how much the one number in which two names differ grows; 0 if they differ otherwise. */
static double step_between(const char *one, const char *next) {
    size_t same = 0;
    while (one[same] && one[same] == next[same])
        same++;
    while (same > 0 && strchr(DIGITS, one[same - 1]))
        same--;
    char *rest = NULL, *next_rest = NULL;
    if (strspn(one + same, DIGITS) == 0 || strspn(next + same, DIGITS) == 0)
        return 0;
    const double number = (double)strtoull(one + same, &rest, 10);
    const double next_number = (double)strtoull(next + same, &next_rest, 10);
    return strcmp(rest, next_rest) == 0 ? next_number - number : 0;
}

/* A run of a simulation that has failed leaves a gap in the numbers. */
static void warn_of_gap(sm_context *context, char *const *paths, size_t count) {
    double least = INFINITY;
    for (size_t i = 1; i < count; i++)
        least = fmin(least, step_between(paths[i - 1], paths[i]));
    for (size_t i = 1; least > 0 && i < count; i++) {
        if (step_between(paths[i - 1], paths[i]) >= 2 * least) {
            sm_warn(context, "the numbers jump from %s to %s; is a part missing?", paths[i - 1],
                    paths[i]);
            return;
        }
    }
}

/* A pattern for numbered parts may also catch a file such as their total. */
static void warn_of_stranger(sm_context *context, char *const *paths, size_t count) {
    const char *numbered = NULL, *stranger = NULL;
    for (size_t i = 0; i < count; i++) {
        if ((i > 0 && sm_differ_only_in_numbers(paths[i - 1], paths[i])) ||
            (i + 1 < count && sm_differ_only_in_numbers(paths[i], paths[i + 1])))
            numbered = paths[i];
        else
            stranger = paths[i];
    }
    if (numbered && stranger)
        sm_warn(context, "the pattern also takes %s, which is not numbered as %s is; is it a part?",
                stranger, numbered);
}

/* The same with %d, or %03d, as the shell would have it. */
static char *as_glob(listing *self, const char *pattern) {
    const char *mark = strchr(pattern, '%');
    const char *end = mark ? mark + 1 + strspn(mark + 1, DIGITS) : NULL;
    if (!end || *end != 'd')
        return sm_print(self->context, self->pool, "%s", pattern);
    return sm_print(self->context, self->pool, "%.*s[0-9]*%s", (int)(mark - pattern), pattern,
                    end + 1);
}

/* Returns whether any file matches. */
static bool add_matches(listing *self, const char *pattern, const char *variable) {
    glob_t found = {0};
    const int status = glob(pattern, GLOB_NOSORT, NULL, &found);
    if (status == GLOB_NOSPACE)
        sm_set_error(self->context, SYSMAT_ERROR_MEMORY, "out of memory");
    if (status == 0) {
        sm_sort_by_number(self->context, self->pool,
                          (sm_folder){(const char **)found.gl_pathv, (int64_t)found.gl_pathc});
        warn_of_stranger(self->context, found.gl_pathv, found.gl_pathc);
        warn_of_gap(self->context, found.gl_pathv, found.gl_pathc);
        for (size_t i = 0; i < found.gl_pathc && sm_ok(self->context); i++)
            add_name(self, found.gl_pathv[i], variable);
    }
    globfree(&found);
    return status == 0;
}

static bool names_a_file(listing *self, const char *text) {
    const char *variable = NULL;
    const char *path = sm_split_source(self->context, self->pool, text, &variable);
    return path && access(path, F_OK) == 0;
}

static void add_name_or_pattern(listing *self, const char *text) {
    char *pattern = as_glob(self, text);
    if (!pattern || !strpbrk(pattern, "*?[") || names_a_file(self, text)) {
        add_name(self, text, "");
        return;
    }
    if (add_matches(self, pattern, ""))
        return;
    char *colon = strrchr(pattern, ':');
    const char *variable = colon ? sm_print(self->context, self->pool, "%s", colon) : NULL;
    if (colon)
        *colon = '\0';
    if (!variable || !add_matches(self, pattern, variable))
        sm_set_error(self->context, SYSMAT_ERROR_FILE, "%s: no file matches it", text);
}

sm_part_names sm_list_parts(sm_context *context, sm_pool *pool, const char *text) {
    listing self = {.context = context, .pool = pool};
    const size_t first_length = strcspn(text, SM_PART_SEPARATOR);
    char *list = sm_print(context, pool, "%s", text), *rest = NULL;
    /* A file's own name may hold the separator. */
    const bool is_list = list && text[first_length] && access(text, F_OK) != 0 &&
                         (memchr(text, ':', first_length) || !names_a_file(&self, text));
    if (is_list) {
        for (char *one = strtok_r(list, SM_PART_SEPARATOR, &rest); one;
             one = strtok_r(NULL, SM_PART_SEPARATOR, &rest))
            add_name_or_pattern(&self, one);
    }
    if (self.count == 0)
        add_name_or_pattern(&self, text);
    sm_part_names parts = {sm_new(context, pool, self.count, const char *), self.count};
    if (parts.names && self.names.bytes)
        memcpy((void *)parts.names, self.names.bytes, (size_t)self.count * sizeof *parts.names);
    sm_buffer_free(&self.names);
    return sm_ok(context) ? parts : (sm_part_names){0};
}

void sm_warn_of_disorder(sm_context *context, sm_part_names parts) {
    for (int64_t i = 1; i < parts.count; i++)
        if (!sm_differ_only_in_numbers(parts.names[0], parts.names[i]))
            return;
    sm_pool scratch = {0};
    const char **sorted = sm_new(context, &scratch, parts.count, const char *);
    if (sorted) {
        memcpy((void *)sorted, (const void *)parts.names, (size_t)parts.count * sizeof *sorted);
        sm_sort_by_number(context, &scratch, (sm_folder){sorted, parts.count});
    }
    for (int64_t i = 0; sorted && sm_ok(context) && i < parts.count; i++) {
        if (strcmp(sorted[i], parts.names[i]) != 0) {
            sm_warn(context,
                    "the parts are joined as they are listed, with %s before %s; for the order of "
                    "their numbers, "
                    "give a pattern, in quotes",
                    parts.names[i], sorted[i]);
            break;
        }
    }
    sm_pool_free(&scratch);
}
