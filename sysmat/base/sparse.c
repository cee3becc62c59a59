#include "sysmat/base/sparse.h"

#include <string.h>

bool sm_sparse_resize(sm_context *context, sm_sparse *sparse, int64_t lists, int64_t entries) {
    if (lists >= INT32_MAX || entries > INT32_MAX)
        return sm_bad_input(context, "a block of the matrix has more than 2^31 - 1 weights");
    sparse->ids = sm_reserve(context, &sparse->storage[0], lists, int32_t);
    sparse->starts = sm_reserve(context, &sparse->storage[1], lists + 1, int32_t);
    sparse->indices = sm_reserve(context, &sparse->storage[2], entries, int32_t);
    sparse->weights = sm_reserve(context, &sparse->storage[3], entries, float);
    if (!sm_ok(context))
        return false;
    sparse->lists = (int32_t)lists;
    sparse->entries = (int32_t)entries;
    sparse->starts[0] = 0;
    return true;
}

void sm_sparse_free(sm_sparse *sparse) {
    for (int i = 0; i < SM_COUNT(sparse->storage); i++)
        sm_buffer_free(&sparse->storage[i]);
    *sparse = (sm_sparse){0};
}

static void insertion_sort(uint64_t *keys, int64_t count) {
    for (int64_t i = 1; i < count; i++) {
        uint64_t key = keys[i];
        int64_t at = i;
        for (; at > 0 && keys[at - 1] >> 32 > key >> 32; at--)
            keys[at] = keys[at - 1];
        keys[at] = key;
    }
}

uint64_t *sm_sort_keys(uint64_t *keys, uint64_t *spare, int64_t count) {
    if (count < 32) {
        insertion_sort(keys, count);
        return keys;
    }
    uint64_t varying = 0;
    for (int64_t i = 1; i < count; i++)
        varying |= keys[i] ^ keys[0];
    for (int shift = 32; shift < 64; shift += 8) {
        if (!(varying >> shift & 0xff))
            continue;
        uint32_t next[257] = {0};
        for (int64_t i = 0; i < count; i++)
            next[(keys[i] >> shift & 0xff) + 1]++;
        for (int digit = 1; digit < 256; digit++)
            next[digit] += next[digit - 1];
        for (int64_t i = 0; i < count; i++)
            spare[next[keys[i] >> shift & 0xff]++] = keys[i];
        uint64_t *sorted = spare;
        spare = keys;
        keys = sorted;
    }
    return keys;
}

int64_t sm_tidy_list(sm_context *context, int32_t *indices, float *weights, int64_t length,
                     sm_buffer *scratch) {
    int faults = length > 0 && weights[0] == 0;
    for (int64_t i = 1; i < length; i++)
        faults |= (indices[i] <= indices[i - 1]) | (weights[i] == 0);
    uint64_t *keys = faults ? sm_reserve(context, scratch, 2 * length, uint64_t) : NULL;
    if (!keys)
        return length;
    for (int64_t i = 0; i < length; i++) {
        uint32_t bits;
        memcpy(&bits, &weights[i], sizeof bits);
        keys[i] = (uint64_t)indices[i] << 32 | bits;
    }
    keys = sm_sort_keys(keys, keys + length, length);
    int64_t kept = 0;
    for (int64_t i = 0; i < length;) {
        double sum = 0;
        indices[kept] = (int32_t)(keys[i] >> 32);
        for (; i < length && (int32_t)(keys[i] >> 32) == indices[kept]; i++) {
            uint32_t bits = (uint32_t)keys[i];
            float weight;
            memcpy(&weight, &bits, sizeof weight);
            sum += weight;
        }
        weights[kept] = (float)sum;
        kept += weights[kept] != 0;
    }
    return kept;
}

/* A block touches few of a large image's columns, so this sorts where CSR to CSC would count. */
bool sm_sparse_to_columns(sm_context *context, const sm_sparse *rows, sm_sparse *columns,
                          sm_buffer *scratch) {
    int32_t entries = rows->entries, lists = 0;
    uint64_t *keys = sm_reserve(context, scratch, 2 * (int64_t)entries, uint64_t);
    if (!keys)
        return false;
    for (int32_t i = 0; i < entries; i++)
        keys[i] = (uint64_t)rows->indices[i] << 32 | (uint32_t)i;
    const uint64_t *sorted = sm_sort_keys(keys, keys + entries, entries);
    int32_t *row_of = (int32_t *)(sorted == keys ? keys + entries : keys);
    for (int32_t row = 0; row < rows->lists; row++)
        for (int32_t i = rows->starts[row]; i < rows->starts[row + 1]; i++)
            row_of[i] = row;
    for (int32_t i = 0; i < entries; i++)
        lists += i == 0 || sorted[i] >> 32 != sorted[i - 1] >> 32;
    if (!sm_sparse_resize(context, columns, lists, entries))
        return false;
    for (int32_t i = 0, list = -1; i < entries; i++) {
        if (i == 0 || sorted[i] >> 32 != sorted[i - 1] >> 32)
            columns->ids[++list] = (int32_t)(sorted[i] >> 32);
        columns->starts[list + 1] = i + 1;
        columns->indices[i] = row_of[(uint32_t)sorted[i]];
        columns->weights[i] = rows->weights[(uint32_t)sorted[i]];
    }
    return true;
}

bool sm_sparse_to_rows(sm_context *context, const sm_sparse *columns, int32_t row_count,
                       sm_sparse *rows) {
    if (!sm_sparse_resize(context, rows, row_count, columns->entries))
        return false;
    int32_t *next = rows->ids;
    memset(next, 0, (size_t)row_count * sizeof *next);
    for (int32_t i = 0; i < columns->entries; i++)
        next[columns->indices[i]]++;
    for (int32_t row = 0; row < row_count; row++) {
        rows->starts[row + 1] = rows->starts[row] + next[row];
        next[row] = rows->starts[row];
    }
    for (int32_t list = 0; list < columns->lists; list++) {
        for (int32_t i = columns->starts[list]; i < columns->starts[list + 1]; i++) {
            int32_t to = next[columns->indices[i]]++;
            rows->indices[to] = columns->ids[list];
            rows->weights[to] = columns->weights[i];
        }
    }
    return true;
}
