#include "io/scans/folder.h"

#include "io/file/file.h"

#include <dirent.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define DIGITS "0123456789"

static bool is_digit(char letter) {
    return letter >= '0' && letter <= '9';
}

static const char *stem_end(const char *name) {
    return strrchr(name, '.');
}

/* A dash is a sign only where it cannot be what joins a word to a number: in p_-5, not in p-5. */
static bool is_sign(const char *name, const char *at, bool dash_is_sign) {
    return (*at == '-' || *at == '+') && is_digit(at[1]) &&
           (at == name || *at == '+' || strchr("_- =(", at[-1]) ||
            (dash_is_sign && !is_digit(at[-1])));
}

/* The length of the number that starts at `at`, or 0. */
static size_t number_length(const char *name, const char *at, bool dash_is_sign) {
    size_t sign = is_sign(name, at, dash_is_sign), length = sign + strspn(at + sign, DIGITS);
    if (length > 0 && at[length] == '.' && is_digit(at[length + 1]))
        length += 1 + strspn(at + length + 1, DIGITS);
    return length;
}

static sm_label series_of(const char *name) {
    sm_label series = {""};
    size_t length = 0;
    for (const char *at = name; at < stem_end(name) && length + 1 < sizeof series.text;) {
        size_t number = number_length(name, at, false);
        if (number == 0)
            series.text[length++] = *at++;
        at += number;
    }
    while (length > 0 && strchr("_-. ", series.text[length - 1]))
        series.text[--length] = '\0';
    return length ? series : (sm_label){"images"};
}

int sm_list_series(sm_folder files, sm_label *names) {
    int count = 0;
    for (int64_t i = 0; i < files.count; i++) {
        sm_label own = series_of(files.names[i]);
        int known = 0;
        while (known < count && strcmp(names[known].text, own.text) != 0)
            known++;
        if (known == SM_MOST_SERIES)
            return SM_MOST_SERIES + 1;
        if (known == count)
            names[count++] = own;
    }
    return count;
}

typedef struct {
    const char *name;
    bool dash_is_sign;
} sort_key;

static long double number_at(const char *text, size_t length) {
    long double value = 0, scale = 1;
    bool is_decimal = false;
    for (size_t i = 0; i < length; i++) {
        scale *= is_decimal ? 10 : 1;
        is_decimal |= text[i] == '.';
        value = is_digit(text[i]) ? 10 * value + (text[i] - '0') : value;
    }
    return (*text == '-' ? -value : value) / scale;
}

static int numeric_order(const void *left, const void *right) {
    const sort_key *one = left, *other = right;
    for (const char *a = one->name, *b = other->name; *a || *b;) {
        size_t length_a = number_length(one->name, a, one->dash_is_sign),
               length_b = number_length(other->name, b, other->dash_is_sign);
        if (length_a && length_b) {
            long double x = number_at(a, length_a), y = number_at(b, length_b);
            if (x != y)
                return x < y ? -1 : 1;
            a += length_a;
            b += length_b;
        } else if (*a++ != *b++) {
            return (unsigned char)a[-1] - (unsigned char)b[-1];
        }
    }
    return strcmp(one->name, other->name);
}

sm_name_number sm_number_in_name(const char *name, int place, bool dash_is_sign) {
    for (const char *at = name; at < stem_end(name);) {
        size_t length = number_length(name, at, dash_is_sign);
        if (length > 0 && place-- == 0) {
            const char *unit = at + length + strspn(at + length, "_ ");
            char next = (char)(at[length] | 0x20);
            bool has_unit = next >= 'a' && next <= 'z';
            return (sm_name_number){.value = (double)number_at(at, length),
                                    .has_decimals = !has_unit && memchr(at, '.', length),
                                    .is_in_degrees = strncasecmp(unit, "deg", 3) == 0};
        }
        at += SM_MAX(length, 1);
    }
    return (sm_name_number){.value = NAN};
}

bool sm_is_dash_a_sign(const char *const *names, int64_t count) {
    const char *dashed = NULL;
    size_t length = 0;
    for (int64_t i = 0; i < count && !dashed; i++) {
        const char *slash = strrchr(names[i], '/'), *start = slash ? slash + 1 : names[i];
        const char *digit = start + strcspn(start, DIGITS);
        if (digit > start && digit[-1] == '-') {
            dashed = names[i];
            length = (size_t)(digit - 1 - dashed);
        }
    }
    for (int64_t i = 0; dashed && i < count; i++)
        if (strncmp(names[i], dashed, length) == 0 &&
            (is_digit(names[i][length]) || names[i][length] == '+'))
            return true;
    return false;
}

bool sm_differ_only_in_numbers(const char *one, const char *other) {
    for (const char *a = one, *b = other; *a || *b;) {
        size_t length_a = number_length(one, a, true), length_b = number_length(other, b, true);
        if (length_a && length_b) {
            a += length_a;
            b += length_b;
        } else if (*a++ != *b++) {
            return false;
        }
    }
    return true;
}

void sm_sort_by_number(sm_context *context, sm_pool *pool, sm_folder files) {
    sort_key *entries = sm_new(context, pool, files.count, sort_key);
    if (!entries)
        return;
    bool dash_is_sign = sm_is_dash_a_sign(files.names, files.count);
    for (int64_t i = 0; i < files.count; i++)
        entries[i] = (sort_key){files.names[i], dash_is_sign};
    qsort(entries, (size_t)files.count, sizeof *entries, numeric_order);
    for (int64_t i = 0; i < files.count; i++)
        files.names[i] = entries[i].name;
}

static bool is_tiff(const char *name) {
    return name[0] != '.' && (sm_ends_with(name, ".tif") || sm_ends_with(name, ".tiff"));
}

bool sm_has_tiffs(const char *path) {
    bool has = false;
    DIR *stream = opendir(path);
    for (const struct dirent *entry; stream && !has && (entry = readdir(stream));)
        has = is_tiff(entry->d_name);
    if (stream)
        closedir(stream);
    return has;
}

sm_folder sm_read_folder(sm_context *context, sm_pool *pool, const char *path) {
    sm_buffer list = {0};
    int64_t count = 0;
    DIR *stream = opendir(path);
    for (const struct dirent *entry; stream && (entry = readdir(stream));)
        if (is_tiff(entry->d_name) && sm_reserve(context, &list, count + 1, char *))
            ((char **)list.bytes)[count++] = sm_print(context, pool, "%s", entry->d_name);
    if (stream)
        closedir(stream);
    sm_folder found = {sm_new(context, pool, count, const char *), 0};
    if (found.names && list.bytes && sm_ok(context)) {
        found.count = count;
        memcpy(found.names, list.bytes, (size_t)count * sizeof(char *));
        sm_sort_by_number(context, pool, found);
    }
    sm_buffer_free(&list);
    return found;
}

const char **sm_series_paths(sm_context *context, sm_pool *pool, const char *path, sm_folder files,
                             const char *series, int64_t *count) {
    const char **paths = sm_new(context, pool, files.count, const char *);
    *count = 0;
    for (int64_t i = 0; paths && i < files.count; i++)
        if (strcmp(series_of(files.names[i]).text, series) == 0)
            paths[(*count)++] = sm_print(context, pool, "%s/%s", path, files.names[i]);
    return sm_ok(context) ? paths : NULL;
}
