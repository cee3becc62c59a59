/* Strings and numbers as text. Nothing here depends on the locale. */
#ifndef SYSMAT_TEXT_H
#define SYSMAT_TEXT_H

#include "sysmat/base/common.h"

#include <stdarg.h>

/* A short text by value, for use inside a message. */
typedef struct {
    char text[128];
} sm_label;

/* snprintf, with a decimal point, that cuts a long result short. */
void sm_snprintf(char *out, size_t capacity, const char *format, ...) SM_PRINTF(3);

/* Returns the length that the whole result has. */
size_t sm_vsnprintf(char *out, size_t capacity, const char *format, va_list arguments);

/* strtod with a decimal point. */
double sm_to_double(const char *text, const char **end);

/* Whether all of `text` is one number. */
bool sm_parse_number(const char *text, double *value);

/* The shortest text that reads back as `value`. */
sm_label sm_number_label(double value);
sm_label sm_bytes_label(double bytes);
sm_label sm_shape_label(int rank, const int64_t *shape);

/* These two ignore the case of ASCII letters. */
bool sm_same_word(const char *a, const char *b);
bool sm_ends_with(const char *text, const char *ending);

/* Cuts white space from both ends, in place. */
char *sm_trim(char *text);

/* Replaces control characters and invalid UTF-8 with '?', so that text from a file stays text. */
void sm_make_printable(char *text);

/* The number of single-letter edits between two words; 0 if `a` is the start of `b`. */
int sm_edit_distance(const char *a, const char *b);

#endif
