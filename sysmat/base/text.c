#include "sysmat/base/text.h"

#include <locale.h>
#ifdef __APPLE__
#include <xlocale.h>
#endif
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Asking for the "C" locale returns a shared object, so this is cheap enough for every number. */
static locale_t enter_c_locale(void) {
    return uselocale(newlocale(LC_ALL_MASK, "C", (locale_t)0));
}

static void leave_c_locale(locale_t previous) {
    locale_t used = uselocale(previous);
    if (used != previous)
        freelocale(used);
}

size_t sm_vsnprintf(char *out, size_t capacity, const char *format, va_list arguments) {
    locale_t previous = enter_c_locale();
    int length = vsnprintf(out, capacity, format, arguments);
    leave_c_locale(previous);
    return (size_t)SM_MAX(length, 0);
}

void sm_snprintf(char *out, size_t capacity, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    sm_vsnprintf(out, capacity, format, arguments);
    va_end(arguments);
}

double sm_to_double(const char *text, const char **end) {
    locale_t previous = enter_c_locale();
    char *stop = NULL;
    double value = strtod(text, &stop);
    leave_c_locale(previous);
    *end = stop;
    return value;
}

bool sm_parse_number(const char *text, double *value) {
    const char *end = NULL;
    *value = sm_to_double(text, &end);
    return end != text && end[strspn(end, " \t")] == '\0' && !strpbrk(text, "xX");
}

sm_label sm_number_label(double value) {
    sm_label label;
    const char *end = NULL;
    for (int digits = 15; digits <= 17; digits++) {
        sm_snprintf(label.text, sizeof label.text, "%.*g", digits, value);
        if (sm_to_double(label.text, &end) == value)
            break;
    }
    return label;
}

sm_label sm_bytes_label(double bytes) {
    static const char *const units[] = {"bytes", "kB", "MB", "GB", "TB", "PB"};
    int unit = 0;
    for (; bytes >= 999.5 && unit + 1 < SM_COUNT(units); unit++)
        bytes /= 1000;
    sm_label label;
    sm_snprintf(label.text, sizeof label.text, "%.3g %s", bytes, units[unit]);
    return label;
}

sm_label sm_shape_label(int rank, const int64_t *shape) {
    sm_label label = {"1"};
    for (size_t axis = 0, used = 0; axis < (size_t)rank; axis++, used = strlen(label.text))
        sm_snprintf(label.text + used, sizeof label.text - used, "%s%" PRId64, axis ? "x" : "",
                    shape[axis]);
    return label;
}

static int lower(char letter) {
    return letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter;
}

bool sm_same_word(const char *a, const char *b) {
    for (; *a && lower(*a) == lower(*b); a++)
        b++;
    return *a == *b;
}

bool sm_ends_with(const char *text, const char *ending) {
    size_t length = strlen(text), wanted = strlen(ending);
    return length >= wanted && sm_same_word(text + length - wanted, ending);
}

char *sm_trim(char *text) {
    text += strspn(text, " \t\r\n");
    size_t length = strlen(text);
    while (length > 0 && strchr(" \t\r\n", text[length - 1]))
        text[--length] = '\0';
    return text;
}

/* The bytes of the printable character at `at`, or 0. */
static int printable_length(const unsigned char *at) {
    if (at[0] < 0x80)
        return at[0] >= 0x20 && at[0] != 0x7f;
    if (at[0] < 0xc2 || at[0] > 0xf4)
        return 0;
    int length = at[0] < 0xe0 ? 2 : at[0] < 0xf0 ? 3 : 4;
    uint32_t code = at[0] & (0xffU >> (length + 1));
    for (int i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (at[i] & 0x3fU);
    }
    static const uint32_t least[] = {0, 0, 0xa0, 0x800, 0x10000};
    bool is_character =
        code <= 0x10ffff && (code < 0xd800 || code > 0xdfff) && code != 0xfffe && code != 0xffff;
    return code >= least[length] && is_character ? length : 0;
}

void sm_make_printable(char *text) {
    while (*text) {
        int length = printable_length((const unsigned char *)text);
        if (length == 0)
            *text = '?';
        text += SM_MAX(length, 1);
    }
}

int sm_edit_distance(const char *a, const char *b) {
    enum { LONGEST = 63 };
    int cost[LONGEST + 1] = {0};
    int length = (int)strnlen(b, LONGEST);
    if (strncmp(a, b, strlen(a)) == 0)
        return 0;
    for (int j = 0; j <= length; j++)
        cost[j] = j;
    for (int i = 0; a[i] && i < LONGEST; i++) {
        int diagonal = cost[0]++;
        for (int j = 1; j <= length; j++) {
            int replace = diagonal + (lower(a[i]) != lower(b[j - 1]));
            diagonal = cost[j];
            cost[j] = SM_MIN(replace, SM_MIN(cost[j], cost[j - 1]) + 1);
        }
    }
    return cost[length];
}
