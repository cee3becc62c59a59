/* Values as the whole numbers, or codes, that a file holds for them under --type. A window's low
 * end is code 0, its high end is the greatest code, and values beyond it are clipped. */
#ifndef SYSMAT_IO_FILE_CODES_H
#define SYSMAT_IO_FILE_CODES_H

#include "sysmat/base/array.h"

typedef struct {
    double low, high;
    int greatest; /* code; 0 if the values are stored as floats */
    int bytes;    /* of a value in the file */
} sm_codes;

/* For a format whose narrowest whole number has `least_bytes`. */
sm_codes sm_codes_of(const sm_array *array, int least_bytes);

/* A code stands for low + step * code. */
static inline double sm_code_step(sm_codes coding) {
    return (coding.high - coding.low) / coding.greatest;
}

static inline bool sm_has_window(const sm_array *array) {
    return array->window[1] > array->window[0];
}

/* `codes` gets them in this machine's byte order. NaN becomes 0. */
void sm_encode(sm_context *context, sm_codes coding, const float *values, int64_t count,
               void *codes);
/* Writes floats or codes at `offset`, with little memory. */
bool sm_write_values(sm_context *context, int descriptor, int64_t offset, sm_codes coding,
                     const float *values, int64_t count);

/* "sysmat window: LOW HIGH GREATEST", in under 80 letters; empty for floats. */
sm_label sm_window_line(sm_codes coding);
/* Looks for that line among some bytes. Without it, `greatest` is 0. */
sm_codes sm_find_window_line(const void *bytes, size_t count);
/* Turns an array of codes into their values, unless `greatest` is 0. */
void sm_decode(sm_codes coding, sm_array *array);

#endif
