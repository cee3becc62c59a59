/* Text that takes memory. */
#ifndef SYSMAT_BASE_PRINT_H
#define SYSMAT_BASE_PRINT_H

#include "sysmat/base/pool.h"

/* A new string in `pool`. */
char *sm_print(sm_context *context, sm_pool *pool, const char *format, ...) SM_PRINTF(3);

/* A string that grows. Release it with sm_buffer_free(&text.buffer). */
typedef struct {
    sm_buffer buffer;
    size_t length;
} sm_text;
void sm_append(sm_context *context, sm_text *text, const char *format, ...) SM_PRINTF(3);

/* The numbers of a list joined by commas or spaces, in `pool`. NULL, with no error, if `text` is
 * something else. */
double *sm_parse_list(sm_context *context, sm_pool *pool, const char *text, int64_t *count);

#endif
