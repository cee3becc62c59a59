#include "io/arrays/folder.h"

#include "io/file/file.h"

#include <dirent.h>
#include <stdlib.h>
#include <string.h>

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

sm_label sm_series_of(const char *name) {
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

typedef struct {
    char *name;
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

/* The dash of p-5 is a sign after all if another name has the same start and no dash, as p5. */
static void sort_names(sm_context *context, sm_pool *pool, sm_folder files) {
    sort_key *entries = sm_new(context, pool, files.count, sort_key);
    if (!entries)
        return;
    const char *dashed = NULL;
    size_t length = 0;
    for (int64_t i = 0; i < files.count && !dashed; i++) {
        length = strcspn(files.names[i], DIGITS);
        dashed = length > 0 && files.names[i][--length] == '-' ? files.names[i] : NULL;
    }
    bool dash_is_sign = false;
    for (int64_t i = 0; dashed && i < files.count; i++)
        dash_is_sign |= strncmp(files.names[i], dashed, length) == 0 &&
                        (is_digit(files.names[i][length]) || files.names[i][length] == '+');
    for (int64_t i = 0; i < files.count; i++)
        entries[i] = (sort_key){files.names[i], dash_is_sign};
    qsort(entries, (size_t)files.count, sizeof *entries, numeric_order);
    for (int64_t i = 0; i < files.count; i++)
        files.names[i] = entries[i].name;
}

sm_folder sm_read_folder(sm_context *context, sm_pool *pool, const char *path) {
    sm_buffer list = {0};
    int64_t count = 0;
    DIR *stream = opendir(path);
    if (!stream)
        sm_set_errno_error(context, "open it");
    for (const struct dirent *entry; stream && (entry = readdir(stream));)
        if (entry->d_name[0] != '.' &&
            (sm_ends_with(entry->d_name, ".tif") || sm_ends_with(entry->d_name, ".tiff")) &&
            sm_reserve(context, &list, count + 1, char *))
            ((char **)list.bytes)[count++] = sm_print(context, pool, "%s", entry->d_name);
    if (stream)
        closedir(stream);
    if (count == 0)
        sm_bad_input(context, "it is a folder, with no TIFF files in it");
    sm_folder found = {sm_new(context, pool, count, char *), 0};
    if (found.names && list.bytes) {
        found.count = count;
        memcpy(found.names, list.bytes, (size_t)count * sizeof(char *));
        sort_names(context, pool, found);
    }
    sm_buffer_free(&list);
    return found;
}
