/* How blocks and tables become bytes. */
#include "io/smx/smx.h"

#include "io/file/file.h"
#include "sysmat/base/tuning.h"

#include <float.h>
#include <string.h>
#include <xxhash.h>
#include <zstd.h>
#include <zstd_errors.h>

enum { LEVELS = 32767 };

void sm_store_frame(unsigned char *bytes, sm_frame frame) {
    sm_store_little(bytes, 8, frame.offset);
    sm_store_little(bytes + 8, 8, frame.packed_bytes);
    sm_store_little(bytes + 16, 8, frame.plain_bytes);
    sm_store_little(bytes + 24, 8, frame.checksum);
}

sm_frame sm_load_frame(const unsigned char *bytes) {
    return (sm_frame){sm_load_little(bytes, 8), sm_load_little(bytes + 8, 8),
                      sm_load_little(bytes + 16, 8), sm_load_little(bytes + 24, 8)};
}

bool sm_pack_frame(sm_context *context, const void *plain, size_t count, sm_buffer *packed,
                   sm_frame *frame) {
    if (!sm_reserve(context, packed, ZSTD_compressBound(count), char))
        return false;
    size_t size = ZSTD_compress(packed->bytes, packed->capacity, plain, count, SM_ZSTD_LEVEL);
    if (ZSTD_isError(size))
        return sm_fail(context, SYSMAT_ERROR_MEMORY, "cannot compress: %s",
                       ZSTD_getErrorName(size));
    *frame = (sm_frame){0, size, count, XXH3_64bits(packed->bytes, size)};
    return true;
}

unsigned char *sm_unpack_frame(sm_context *context, int descriptor, sm_frame frame,
                               sm_buffer *packed, sm_buffer *plain) {
    if (!sm_reserve(context, packed, frame.packed_bytes, char) ||
        !sm_read_at(context, descriptor, (int64_t)frame.offset, packed->bytes, frame.packed_bytes))
        return NULL;
    if (sm_checksum_differs(XXH3_64bits(packed->bytes, frame.packed_bytes), frame.checksum))
        sm_bad_input(context,
                     "the file is damaged: the checksum of bytes %" PRIu64 " to %" PRIu64
                     " is wrong",
                     frame.offset, frame.offset + frame.packed_bytes);
    sm_require_memory(context, frame.plain_bytes > plain->capacity ? (double)frame.plain_bytes : 0,
                      "a block");
    unsigned char *bytes = sm_reserve(context, plain, frame.plain_bytes + 1, unsigned char);
    if (!bytes)
        return NULL;
    size_t size = ZSTD_decompress(bytes, frame.plain_bytes, packed->bytes, frame.packed_bytes);
    if (ZSTD_getErrorCode(size) == ZSTD_error_memory_allocation)
        sm_set_error(context, SYSMAT_ERROR_MEMORY, "out of memory");
    if (size != frame.plain_bytes)
        sm_bad_input(context, "the file is damaged: a frame does not decompress to its size");
    bytes[frame.plain_bytes] = 0;
    return sm_ok(context) ? bytes : NULL;
}

/* Words are floats as well as integers. */
typedef uint32_t word __attribute__((may_alias));

static inline void scatter_word(unsigned char *restrict planes, size_t count, size_t i,
                                uint32_t value) {
    for (size_t plane = 0; plane < 4; plane++)
        planes[plane * count + i] = (unsigned char)(value >> 8 * plane);
}

unsigned char *sm_split_words(unsigned char *planes, const void *words, size_t count,
                              size_t stride) {
    const word *from = words;
    size_t whole = stride ? SM_MIN(stride, count) : count;
#pragma omp simd
    for (size_t i = 0; i < whole; i++)
        scatter_word(planes, count, i, from[i]);
#pragma omp simd
    for (size_t i = whole; i < count; i++)
        scatter_word(planes, count, i, from[i] - from[i - stride]);
    return planes + 4 * count;
}

const unsigned char *sm_join_words(const unsigned char *planes, void *words, size_t count,
                                   size_t stride) {
    word *to = words;
#pragma omp simd
    for (size_t i = 0; i < count; i++)
        to[i] = planes[i] | (uint32_t)planes[count + i] << 8 |
                (uint32_t)planes[2 * count + i] << 16 | (uint32_t)planes[3 * count + i] << 24;
    if (stride == 1) {
        uint32_t sum = 0;
        for (size_t i = 0; i < count; i++)
            to[i] = sum += to[i];
    }
    for (size_t i = stride; stride > 1 && i < count; i++)
        to[i] += to[i - stride];
    return planes + 4 * count;
}

size_t sm_block_bytes(sm_coding coding, int64_t lists, int64_t entries) {
    int64_t weights = coding.precision == 32 ? 4 * entries : 4 * (int64_t)coding.rows + 2 * entries;
    return (size_t)((coding.by_columns ? 8 : 4) * lists + 4 * entries + weights);
}

void sm_quantize(sm_sparse *rows, float *steps) {
    int32_t kept = 0;
    for (int32_t row = 0, start = 0; row < rows->lists; row++) {
        int32_t end = rows->starts[row + 1];
        float largest = 0;
        for (int32_t i = start; i < end; i++)
            largest = SM_MAX(largest, fabsf(rows->weights[i]));
        steps[row] = SM_MAX(largest / LEVELS, FLT_MIN);
        for (int32_t i = start; i < end; i++) {
            double levels = rows->weights[i] / (double)steps[row];
            rows->indices[kept] = rows->indices[i];
            rows->weights[kept] = (float)(int)(levels + (levels < 0 ? -0.5 : 0.5));
            kept += rows->weights[kept] != 0;
        }
        start = end;
        rows->starts[row + 1] = kept;
    }
    rows->entries = kept;
}

void sm_encode_block(sm_coding coding, const sm_sparse *block, const float *steps,
                     unsigned char *plain) {
    size_t lists = (size_t)block->lists, entries = (size_t)block->entries;
    plain = sm_split_words(plain, block->starts + 1, lists, 1);
    if (coding.by_columns)
        plain = sm_split_words(plain, block->ids, lists, 1);
    plain = sm_split_words(plain, block->indices, entries, 1);
    if (coding.precision == 32) {
        sm_split_words(plain, block->weights, entries, 0);
        return;
    }
    plain = sm_split_words(plain, steps, (size_t)coding.rows, 0);
    for (size_t i = 0; i < entries; i++) {
        uint16_t level = (uint16_t)(int16_t)block->weights[i];
        plain[i] = (unsigned char)level;
        plain[entries + i] = (unsigned char)(level >> 8);
    }
}

static bool ascends(const int32_t *values, int32_t count, int64_t limit) {
    int faults = count > 0 && (values[0] < 0 || values[count - 1] >= limit);
#pragma omp simd reduction(| : faults)
    for (int32_t i = 1; i < count; i++)
        faults |= values[i] <= values[i - 1];
    return !faults;
}

static bool has_sound_lists(sm_coding coding, const sm_sparse *block, int64_t column_limit) {
    for (int32_t list = 0; list < block->lists; list++) {
        int32_t start = block->starts[list], end = block->starts[list + 1];
        if (end < start || end > block->entries ||
            !ascends(block->indices + start, end - start,
                     coding.by_columns ? coding.rows : column_limit))
            return false;
    }
    return block->starts[block->lists] == block->entries &&
           (!coding.by_columns || ascends(block->ids, block->lists, column_limit));
}

bool sm_decode_block(sm_coding coding, const unsigned char *plain, float *steps, sm_sparse *block,
                     int64_t column_limit) {
    size_t lists = (size_t)block->lists, entries = (size_t)block->entries;
    float *weights = block->weights;
    plain = sm_join_words(plain, block->starts + 1, lists, 1);
    if (coding.by_columns)
        plain = sm_join_words(plain, block->ids, lists, 1);
    plain = sm_join_words(plain, block->indices, entries, 1);
    if (!has_sound_lists(coding, block, column_limit))
        return false;
    if (coding.precision == 32) {
        sm_join_words(plain, weights, entries, 0);
    } else {
        plain = sm_join_words(plain, steps, (size_t)coding.rows, 0);
#pragma omp simd
        for (size_t i = 0; i < entries; i++)
            weights[i] = (int16_t)(plain[i] | plain[entries + i] << 8);
        for (int32_t list = 0; list < block->lists; list++)
            for (int32_t i = block->starts[list], end = block->starts[list + 1]; i < end; i++)
                weights[i] *= steps[coding.by_columns ? block->indices[i] : list];
    }
    int faults = 0;
#pragma omp simd reduction(| : faults)
    for (size_t i = 0; i < entries; i++)
        faults |= !(fabsf(weights[i]) <= FLT_MAX) | (weights[i] == 0);
    return !faults;
}
