/* Ranges that the user writes as A:B or A:B:STEP. */
#ifndef SYSMAT_BASE_RANGE_H
#define SYSMAT_BASE_RANGE_H

#include "sysmat/base/setting.h"

/* The numbers between the colons. One that is left out is NaN. */
typedef struct {
    int count; /* of places, filled or not: one more than the colons */
    double first, end, step;
} sm_range;

/* False if `text` is anything but up to three numbers or blanks, joined by one of `separators`. */
bool sm_parse_range(const char *text, const char *separators, sm_range *range);

/* Evenly spaced indices. The step may be negative. */
typedef struct {
    int64_t first, step, count;
} sm_selection;

/* Reads A:B, or A:B:STEP if it `has_step`, as Python would for so many things. A setting that is
 * not given, or is refused, selects all. */
sm_selection sm_select(sm_context *context, sm_setting setting, int64_t length, bool has_step);

/* Reads --slices for a stack of `count`, into the range from `first` up to `end`. */
bool sm_slice_range(sm_context *context, sm_setting slices, int64_t count, int64_t *first,
                    int64_t *end);
/* Whether --slices is A alone, which takes the axis of slices away. */
bool sm_names_one_slice(sm_setting slices);

#endif
