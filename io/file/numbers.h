/* Numbers as files store them. */
#ifndef SYSMAT_IO_NUMBERS_H
#define SYSMAT_IO_NUMBERS_H

#include "sysmat/base/array.h"

typedef struct {
    char kind;       /* 'i', 'u' or 'f' */
    int size;        /* bytes */
    bool is_swapped; /* not in this machine's byte order */
} sm_number_type;

static inline bool sm_is_big_endian(void) {
    return __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__;
}

static inline sm_number_type sm_type_of(char kind, int size, bool is_big_endian) {
    return (sm_number_type){kind, size, is_big_endian != sm_is_big_endian()};
}

bool sm_type_is_readable(sm_number_type type);

/* Element `index` of `bytes`, which need not be aligned. */
double sm_number_at(sm_number_type type, const void *bytes, int64_t index);

/* Converts `count` numbers into the array, from its element `at` on. */
void sm_array_store(sm_array *array, int64_t at, sm_number_type type, const void *bytes,
                    int64_t count);

/* Fills a whole array from a source of bytes, which `read` takes in order. */
typedef bool sm_byte_reader(sm_context *context, void *source, void *bytes, size_t count);
bool sm_array_fill(sm_context *context, sm_array *array, sm_number_type type, sm_byte_reader *read,
                   void *source);

/* A source of bytes for it: a file from `offset` on. */
typedef struct {
    int descriptor;
    int64_t offset;
} sm_file_cursor;
bool sm_read_on(sm_context *context, void *cursor, void *bytes, size_t count);

/* Reads `count` numbers into the array, from its element `at` on. Safe from several threads. */
bool sm_read_numbers(sm_context *context, sm_file_cursor from, sm_number_type type, int64_t count,
                     sm_array *array, int64_t at);

/* Refuses a header that claims more than `available` bytes could hold, even if compressed. */
bool sm_check_claim(sm_context *context, int rank, const int64_t *shape, int size,
                    int64_t available, bool is_compressed);

#endif
