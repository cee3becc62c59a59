/* A typed value with where it came from. Geometries and back ends are made of these, as flags,
 * files, presets and the data all have a say in them.
 *
 * sm_value marks the user's flag as used, so call it only where the value takes effect. Reading
 * `.value` marks nothing. */
#ifndef SYSMAT_BASE_FIELD_H
#define SYSMAT_BASE_FIELD_H

#include "sysmat/base/common.h"

#include <stdatomic.h>

typedef enum {
    SM_FROM_DEFAULT, /* nothing has stated it */
    SM_FROM_FLAG,    /* or a recipe's line */
    SM_FROM_FILE,    /* a scanner's own file or header */
    SM_FROM_PRESET,
    SM_FROM_DATA,  /* found from the measured values */
    SM_FROM_OTHERS /* worked out from other fields */
} sm_origin;

typedef struct {
    const char *flag; /* without its dashes, for messages */
    sm_origin origin;
    /* The text that stated it, or NULL. A recipe repeats this, as checkpoints hash a recipe. */
    const char *spelling;
    atomic_bool *is_used; /* of the user's flag; or NULL */
} sm_provenance;

/* A count, a switch as 0 or 1, or an enum. With no default, a count is 0 and an enum -1. */
typedef struct {
    sm_provenance from;
    int value;
} sm_integer_field;

/* NaN where it has no default, and where the user has said "auto". */
typedef struct {
    sm_provenance from;
    double value;
} sm_number_field;

/* Up to three numbers, along x, y and z. */
typedef struct {
    int count;
    double values[3];
    int digits[3]; /* that a recipe prints of each; 0 for as few as read back */
} sm_triple;

typedef struct {
    sm_provenance from;
    sm_triple value;
} sm_triple_field;

typedef struct {
    int64_t count;
    const double *values; /* borrowed; NULL while the field still names a file */
} sm_list;

typedef struct {
    sm_provenance from;
    sm_list value;
} sm_list_field;

static inline void sm_mark_used(const sm_provenance *from) {
    if (from->is_used)
        *from->is_used = true;
}

#define sm_is_stated(field) ((field).from.origin != SM_FROM_DEFAULT)
#define sm_value(field) (sm_mark_used(&(field).from), (field).value)
#define sm_value_or(field, otherwise) (sm_is_stated(field) ? sm_value(field) : (otherwise))

/* Replaces a field's value. What the user had said of it is then no longer read. */
#define sm_fill(field, new_value, new_origin)                                                      \
    ((field).value = (new_value),                                                                  \
     (void)((field).from = (sm_provenance){.flag = (field).from.flag, .origin = (new_origin)}))

#endif
