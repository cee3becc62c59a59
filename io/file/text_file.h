/* The one place where text files are decoded. */
#ifndef SYSMAT_IO_TEXT_FILE_H
#define SYSMAT_IO_TEXT_FILE_H

#include "sysmat/base/print.h"

/* A whole file as UTF-8 with '\n' line ends, in `pool`. It may have a byte-order mark, be UTF-16 or
 * UTF-32, or end its lines in CR or CRLF. No-break spaces and minus signs become ASCII. */
char *sm_read_text(sm_context *context, sm_pool *pool, const char *path);

/* The same for a file that is open. */
char *sm_read_open_text(sm_context *context, sm_pool *pool, int descriptor, int64_t size);

/* The same for bytes in memory. With `is_partial`, a cut character is no error, and neither is
 * something that is not text: that gives NULL. */
char *sm_decode_text(sm_context *context, sm_pool *pool, const unsigned char *bytes, size_t count,
                     bool is_partial);

/* Takes a text apart in place. */
typedef struct {
    char *rest;
    int64_t number; /* of the latest line, from 1 */
} sm_lines;

/* The next line without its end, or NULL. */
char *sm_next_line(sm_lines *lines);

/* Reads the numbers, separated by white space, that make up a line. Returns how many, or -1 if the
 * line holds something else, or more than `most`. */
int sm_line_numbers(const char *line, double *values, int most);

/* As sm_parse_number, for a place that takes one number: a comma is then a decimal mark, unless it
 * could also separate thousands, as in 1,234. Turns that comma into a point. */
bool sm_parse_typed_number(char *text, double *value);

/* Whether a comma at `mark`, in a number that starts at `start`, could separate thousands. */
bool sm_may_be_thousands(const char *start, const char *mark);

/* Cuts white space and a pair of quotes from both ends, in place. */
char *sm_unquote(char *text);

#endif
