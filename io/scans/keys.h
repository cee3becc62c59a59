/* A scanner's text file: lines of "key = value", in sections. */
#ifndef SYSMAT_IO_SCANS_KEYS_H
#define SYSMAT_IO_SCANS_KEYS_H

#include "io/file/beside.h"
#include "io/file/format.h"

enum { SM_MOST_FRAMES = 1 << 20 };

typedef struct {
    const char *section, *name; /* in lower case, with no spaces */
    char *value;
    const char *spelling; /* of the name, in a file whose mark is a colon */
    bool is_read;         /* something has looked it up */
} sm_scan_key;

typedef struct {
    sm_context *context;
    sm_scan_key *keys;
    int64_t count;
    const char *section; /* that is searched first */
} sm_scan_keys;

sm_scan_keys sm_read_scan_keys(sm_context *context, sm_pool *pool, const char *path,
                               const char *section);
/* Those of a text, which may be NULL. */
sm_scan_keys sm_parse_scan_keys(sm_context *context, sm_pool *pool, const char *text,
                                const char *section);
/* Those of the source's own file, in its pool. */
sm_scan_keys sm_read_source_keys(sm_context *context, sm_source *source, const char *section);

/* With another mark for "=". After a colon, # begins a comment anywhere. */
sm_scan_keys sm_read_marked_keys(sm_context *context, sm_pool *pool, const char *path, char mark);

/* Letter case and spaces in `name` do not matter. A key with no value counts as absent. */
const char *sm_key_text(const sm_scan_keys *self, const char *name, const char *otherwise);
double sm_key_number(const sm_scan_keys *self, const char *name, double otherwise);
/* These fail if the key is absent, or not positive. */
double sm_key_length(const sm_scan_keys *self, const char *name);
int64_t sm_key_count(const sm_scan_keys *self, const char *name, int64_t most);

/* As sm_find_beside, for the name of `path` with `ending` in place of its extension, or after it.
 */
const char *sm_find_sibling(sm_context *context, sm_pool *pool, const char *path,
                            const char *ending);

/* One number of each line that starts with a number: the last, or number `column` from 0. */
double *sm_read_angle_lines(sm_context *context, sm_pool *pool, const char *path, int column,
                            int64_t *count);

#endif
