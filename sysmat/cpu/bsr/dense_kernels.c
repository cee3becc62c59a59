/* Products of dense rows with a stack, whose slices are the lanes. The rows all meet the same
 * octets, so several go together with no indices, and a pixel is loaded once for all of them. */
#include "sysmat/base/common.h"
#include "sysmat/cpu/bsr/row.h"
#include "sysmat/cpu/vector.h"

#include <string.h>

/* The vectors of a pixel, and of an octet. */
enum { PIXEL = SM_BSR_LANES / SM_WIDTH, OCTET = SM_OCTET * PIXEL };
/* The dense rows that go together, and the pixels of one partial sum. */
enum { DENSE_ROWS = 8, DENSE_RUN = 1024, DENSE_AHEAD = 128, LINE_FLOATS = 16 };

/* Beyond the bundle's end, its last row stands in. */
SM_INLINE void find_rows(const sm_bsr_bundle *bundle, int first, const float **rows) {
    for (int i = 0; i < DENSE_ROWS; i++)
        rows[i] = bundle->rows[SM_MIN(first + i, bundle->count - 1)].weights;
}

SM_INLINE void prefetch_rows(const float *const *rows, size_t pixel) {
    SM_UNROLL(8)
    for (int i = 0; i < DENSE_ROWS; i++)
        __builtin_prefetch(rows[i] + pixel + DENSE_AHEAD);
}

static size_t first_place(const sm_bsr_bundle *bundle) {
    return sm_entry_place(sm_bsr_entries(bundle->rows)[0]);
}

/* Adds to the values of `count` rows. `pixels` and `values` point to one part of the lanes. */
SM_INLINE void project_run(const float *const *rows, int count, size_t first, size_t end,
                           const vector *pixels, vector *values) {
    vector sums[DENSE_ROWS] = {0};
    for (size_t octet = first; octet < end; octet += SM_OCTET) {
        if (octet % LINE_FLOATS == 0)
            prefetch_rows(rows, octet);
        SM_UNROLL(8)
        for (size_t at = octet; at < octet + SM_OCTET; at++) {
            vector pixel = pixels[at * PIXEL];
            SM_KEEP_IN_REGISTER(pixel);
            SM_UNROLL(8)
            for (int i = 0; i < DENSE_ROWS; i++)
                sums[i] += rows[i][at] * pixel;
        }
    }
    SM_UNROLL(8)
    for (int i = 0; i < DENSE_ROWS; i++)
        if (i < count)
            values[(size_t)i * PIXEL] += sums[i];
}

static void forward_dense(const sm_bsr_bundle *bundle, const float *image, float *values) {
    const size_t length = (size_t)bundle->rows->length;
    const vector *pixels =
        (const vector *)image + (size_t)bundle->window[first_place(bundle)] * OCTET;
    memset(values, 0, (size_t)bundle->count * SM_BSR_LANES * sizeof *values);
    for (size_t first = 0; first < length; first += DENSE_RUN) {
        for (int row = 0; row < bundle->count; row += DENSE_ROWS) {
            const float *rows[DENSE_ROWS];
            find_rows(bundle, row, rows);
            for (size_t part = 0; part < PIXEL; part++)
                project_run(rows, bundle->count - row, first, SM_MIN(first + DENSE_RUN, length),
                            pixels + part, (vector *)values + (size_t)row * PIXEL + part);
        }
    }
}

SM_INLINE void backproject_run(const float *const *rows, int count, size_t first, size_t end,
                               const vector *values, vector *pixels) {
    vector own[DENSE_ROWS] = {0};
    SM_UNROLL(8)
    for (int i = 0; i < DENSE_ROWS; i++)
        if (i < count)
            own[i] = values[(size_t)i * PIXEL];
    for (size_t octet = first; octet < end; octet += SM_OCTET) {
        if (octet % LINE_FLOATS == 0)
            prefetch_rows(rows, octet);
        SM_UNROLL(8)
        for (size_t at = octet; at < octet + SM_OCTET; at++) {
            vector pixel = pixels[at * PIXEL];
            SM_UNROLL(8)
            for (int i = 0; i < DENSE_ROWS; i++)
                pixel += rows[i][at] * own[i];
            pixels[at * PIXEL] = pixel;
        }
    }
}

static void back_dense(const sm_bsr_bundle *bundle, const float *values, float *window) {
    const size_t length = (size_t)bundle->rows->length;
    vector *pixels = (vector *)window + first_place(bundle) * OCTET;
    for (size_t first = 0; first < length; first += DENSE_RUN) {
        for (int row = 0; row < bundle->count; row += DENSE_ROWS) {
            const float *rows[DENSE_ROWS];
            find_rows(bundle, row, rows);
            for (size_t part = 0; part < PIXEL; part++)
                backproject_run(rows, bundle->count - row, first, SM_MIN(first + DENSE_RUN, length),
                                (const vector *)values + (size_t)row * PIXEL + part, pixels + part);
        }
    }
}

const sm_bsr_products SM_VARIANT_OF(sm_bsr_dense) = {forward_dense, back_dense};
