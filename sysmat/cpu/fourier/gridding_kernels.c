/* The three stages of gridding.h, each beside its transpose. */
#if defined(__AVX512F__)
#define SM_WIDTH 16
#elif defined(__AVX2__)
#define SM_WIDTH 8
#else
#define SM_WIDTH 4
#endif
#include "sysmat/cpu/fourier/gridding.h"
#include "sysmat/cpu/vector.h"

#include <string.h>

enum { LANES = SM_FOURIER_LANES, GROUP = SM_GRID_GROUP, TAPS = SM_GRID_TAPS, MARGIN = TAPS / 2 };
/* How far ahead memory is asked for, where the processor cannot foresee the way. */
enum { ROWS_AHEAD = 24, RUNS_AHEAD = 6, BLOCKS_AHEAD = 2 };

/* ---- Moving lanes ---- */

#ifdef __clang__
#define SHUFFLE(indices, a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(indices, a, b, ...) __builtin_shuffle(a, b, (indices){__VA_ARGS__})
#endif
#define ZIP_4(at) (at), (at) + SM_WIDTH, (at) + 1, (at) + 1 + SM_WIDTH
#define ZIP_8(at) ZIP_4(at), ZIP_4((at) + 2)
#define ZIP_16(at) ZIP_8(at), ZIP_8((at) + 4)
#define ZIP SM_JOIN_EXPANDED(ZIP, SM_WIDTH)

/* Of SM_WIDTH by SM_WIDTH floats. Each round interleaves the first half of the rows with the rest.
 */
SM_INLINE void transpose_vectors(const float *from, int64_t from_pitch, float *to,
                                 int64_t to_pitch) {
    vector rows[SM_WIDTH], zipped[SM_WIDTH];
    SM_UNROLL(16)
    for (int i = 0; i < SM_WIDTH; i++)
        rows[i] = *(const vector *)(from + i * from_pitch);
    SM_UNROLL(4)
    for (int round = 0; round < __builtin_ctz(SM_WIDTH); round++) {
        SM_UNROLL(8)
        for (int64_t i = 0; i < SM_WIDTH / 2; i++) {
            vector a = rows[i], b = rows[i + SM_WIDTH / 2];
            zipped[2 * i] = SHUFFLE(index_vector, a, b, ZIP(0));
            zipped[2 * i + 1] = SHUFFLE(index_vector, a, b, ZIP(SM_WIDTH / 2));
        }
        SM_UNROLL(16)
        for (int i = 0; i < SM_WIDTH; i++)
            rows[i] = zipped[i];
    }
    SM_UNROLL(16)
    for (int i = 0; i < SM_WIDTH; i++)
        *(vector *)(to + i * to_pitch) = rows[i];
}

/* Of LANES by LANES floats. */
static void transpose(const float *from, int64_t from_pitch, float *to, int64_t to_pitch) {
    for (int row = 0; row < LANES; row += SM_WIDTH)
        for (int column = 0; column < LANES; column += SM_WIDTH)
            transpose_vectors(from + row * from_pitch + column, from_pitch,
                              to + column * to_pitch + row, to_pitch);
}

/* LANES elements, whose lanes become elements. */
static void transpose_elements(const sm_complexes *from, sm_complexes *to) {
    transpose((const float *)from, GROUP, (float *)to, GROUP);
    transpose((const float *)from + LANES, GROUP, (float *)to + LANES, GROUP);
}

/* The spectrum of a + i b, at a frequency and at its negative, gives twice those of the real lines
 * a and b. */
SM_INLINE void part(const sm_complexes *at, const sm_complexes *opposite, sm_complexes *a,
                    sm_complexes *b) {
#pragma omp simd
    for (int i = 0; i < LANES; i++) {
        a->re[i] = at->re[i] + opposite->re[i];
        a->im[i] = at->im[i] - opposite->im[i];
        b->re[i] = at->im[i] + opposite->im[i];
        b->im[i] = opposite->re[i] - at->re[i];
    }
}

/* The transpose of that, which adds. The two places may be one. */
SM_INLINE void join(const sm_complexes *a, const sm_complexes *b, sm_complexes *at,
                    sm_complexes *opposite) {
#pragma omp simd
    for (int i = 0; i < LANES; i++) {
        at->re[i] += a->re[i] - b->im[i];
        at->im[i] += a->im[i] + b->re[i];
        opposite->re[i] += a->re[i] + b->im[i];
        opposite->im[i] += b->re[i] - a->im[i];
    }
}

SM_INLINE int negative_of(int frequency, int length) {
    return frequency == 0 ? 0 : length - frequency;
}

SM_INLINE int after(int frequency, int length) {
    return frequency + 1 == length ? 0 : frequency + 1;
}

/* ---- Columns ---- */

/* One row of a group of columns. */
SM_INLINE void correct(const float *from, const float *columns, float row, int count, float *to) {
    if (count == GROUP) {
#pragma omp simd
        for (int i = 0; i < GROUP; i++)
            to[i] = from[i] * (columns[i] * row);
        return;
    }
    for (int i = 0; i < count; i++)
        to[i] = from[i] * (columns[i] * row);
}

SM_INLINE void prefetch_group(const float *row) {
    __builtin_prefetch(row);
    __builtin_prefetch(row + LANES);
}

SM_INLINE int first_row_of(int band, int height) {
    return (band * SM_BAND_STRIDE - MARGIN + height) % height;
}

static void transform_columns(const sm_gridding *self, int group, const float *image,
                              sm_complexes *bands, sm_complexes *work) {
    const int64_t columns = self->sizes.size[0], rows = self->sizes.size[1];
    const int first = group * GROUP, count = (int)SM_MIN(GROUP, columns - first);
    const int height = self->axes[1].length;
    memset(work, 0, (size_t)height * sizeof *work);
    for (int64_t y = 0; y < rows; y++) {
        if (y + ROWS_AHEAD < rows)
            prefetch_group(image + (y + ROWS_AHEAD) * columns + first);
        correct(image + y * columns + first, self->corrections[0] + first, self->corrections[1][y],
                count, (float *)&work[self->places[1][y]]);
    }
    self->sizes.transform(&self->axes[1], true, work);
    for (int band = 0; band < self->band_count; band++) {
        _Alignas(64) sm_complexes halves[2][LANES];
        for (int i = 0, row = first_row_of(band, height); i < LANES; i++, row = after(row, height))
            part(&work[row], &work[negative_of(row, height)], &halves[0][i], &halves[1][i]);
        sm_complexes *out = bands + band * self->band_pitch + first;
        transpose_elements(halves[0], out);
        transpose_elements(halves[1], out + LANES);
    }
}

static void restore_columns(const sm_gridding *self, int group, const sm_complexes *bands,
                            float *image, sm_complexes *work) {
    const int64_t columns = self->sizes.size[0], rows = self->sizes.size[1];
    const int first = group * GROUP, count = (int)SM_MIN(GROUP, columns - first);
    const int height = self->axes[1].length;
    memset(work, 0, (size_t)height * sizeof *work);
    for (int band = 0; band < self->band_count; band++) {
        _Alignas(64) sm_complexes halves[2][LANES];
        const sm_complexes *in = bands + band * self->band_pitch + first;
        const sm_complexes *next = band + 1 < self->band_count ? in + self->band_pitch : in;
        transpose_elements(in, halves[0]);
        transpose_elements(in + LANES, halves[1]);
        for (int i = 0, row = first_row_of(band, height); i < LANES;
             i++, row = after(row, height)) {
            prefetch_group((const float *)&next[i]);
            prefetch_group((const float *)&next[LANES + i]);
            join(&halves[0][i], &halves[1][i], &work[row], &work[negative_of(row, height)]);
        }
    }
    self->sizes.transform(&self->axes[1], false, work);
    for (int64_t y = 0; y < rows; y++) {
        if (y + ROWS_AHEAD < rows)
            prefetch_group(image + (y + ROWS_AHEAD) * columns + first);
        correct((const float *)&work[self->places[1][y]], self->corrections[0] + first,
                self->corrections[1][y], count, image + y * columns + first);
    }
}

/* ---- Bands ---- */

/* Eight of a band's rows, from a multiple of four on, which hold all five of a sample's. */
typedef float window __attribute__((vector_size(4 * SM_TAP_PITCH), aligned(4)));
typedef int32_t four_indices __attribute__((vector_size(16)));

typedef struct {
    float *cells;        /* the window of real parts in the first column */
    const float *across; /* a tap for each column */
    const window *down;
} footprint;

SM_INLINE const float *taps_at(const float *taps, int64_t place) {
    return taps + (size_t)((uint32_t)place >> (SM_CELL_BITS - SM_TAP_STEP_BITS)) * SM_TAP_PITCH;
}

SM_INLINE footprint footprint_at(const float *taps, sm_complexes *work, int64_t x, int64_t y) {
    int64_t row = y >> SM_CELL_BITS;
    return (footprint){.cells = (float *)(work + (x >> SM_CELL_BITS)) + (row & ~3),
                       .across = taps_at(taps, x),
                       .down = (const window *)(taps_at(taps, y) - (row & 3))};
}

SM_INLINE sm_complex interpolate(footprint at) {
    window re = at.across[0] * *(const window *)at.cells;
    window im = at.across[0] * *(const window *)(at.cells + LANES);
    SM_UNROLL(4)
    for (int64_t tap = 1; tap < TAPS; tap++) {
        re += at.across[tap] * *(const window *)(at.cells + tap * GROUP);
        im += at.across[tap] * *(const window *)(at.cells + tap * GROUP + LANES);
    }
    re *= *at.down;
    im *= *at.down;
    sm_four real = (sm_four){re[0], re[1], re[2], re[3]} + (sm_four){re[4], re[5], re[6], re[7]};
    sm_four imaginary =
        (sm_four){im[0], im[1], im[2], im[3]} + (sm_four){im[4], im[5], im[6], im[7]};
    sm_four pairs = SHUFFLE(four_indices, real, imaginary, 0, 4, 1, 5) +
                    SHUFFLE(four_indices, real, imaginary, 2, 6, 3, 7);
    pairs += SHUFFLE(four_indices, pairs, pairs, 2, 3, 2, 3);
    return (sm_complex){pairs[0], pairs[1]};
}

SM_INLINE void spread(footprint at, sm_complex value) {
    const window re = value.re * *at.down, im = value.im * *at.down;
    SM_UNROLL(5)
    for (int64_t tap = 0; tap < TAPS; tap++) {
        float weight = at.across[tap];
        *(window *)(at.cells + tap * GROUP) += weight * re;
        *(window *)(at.cells + tap * GROUP + LANES) += weight * im;
    }
}

/* From the band in `work` to the samples, or back. */
SM_INLINE void follow_runs(bool spreads, const sm_gridding *self, const sm_view_set *set, int band,
                           sm_complex *samples, sm_complexes *work) {
    const sm_spoke_run *end = set->runs + set->band_starts[band + 1];
    const float *taps = self->taps;
    for (const sm_spoke_run *run = set->runs + set->band_starts[band]; run < end; run++) {
        if (end - run > RUNS_AHEAD) {
            const sm_spoke_run *later = run + RUNS_AHEAD;
            const sm_complex *its = samples + later->view * self->sample_pitch + later->first;
            __builtin_prefetch(its);
            __builtin_prefetch(its + later->count / 2);
            __builtin_prefetch(its + later->count - 1);
        }
        sm_complex *sample = samples + run->view * self->sample_pitch + run->first;
        const int64_t dx = run->sign * set->steps[run->view][0];
        const int64_t dy = run->sign * set->steps[run->view][1];
        const float sign = (float)run->sign;
        int64_t x = run->x, y = run->y;
        for (const sm_complex *last = sample + run->count; sample < last; sample++) {
            footprint at = footprint_at(taps, work, x, y);
            if (spreads) {
                spread(at, (sm_complex){sample->re, sign * sample->im});
            } else {
                sm_complex value = interpolate(at);
                *sample = (sm_complex){value.re, sign * value.im};
            }
            x += dx;
            y += dy;
        }
    }
}

/* The grid wraps around, so `work` has copies of its far cells before and after a row. */
static void sample_band(const sm_gridding *self, const sm_view_set *set, int band,
                        const sm_complexes *bands, sm_complex *samples, sm_complexes *work) {
    if (set->band_starts[band] == set->band_starts[band + 1])
        return;
    const int width = self->axes[0].length;
    const sm_complexes *in = bands + band * self->band_pitch;
    sm_complexes *row = work + MARGIN;
    memset(row, 0, (size_t)width * sizeof *row);
    for (int x = 0; x < self->sizes.size[0]; x++)
        row[self->places[0][x]] = in[x];
    self->sizes.transform(&self->axes[0], true, row);
    memcpy(work, work + width, MARGIN * sizeof *work);
    memcpy(row + width, row, (TAPS - MARGIN) * sizeof *row);
    follow_runs(false, self, set, band, samples, work);
}

static void add_elements(const sm_complexes *from, int count, sm_complexes *to) {
    for (int i = 0; i < count * GROUP; i++)
        ((float *)to)[i] += ((const float *)from)[i];
}

static void spread_band(const sm_gridding *self, const sm_view_set *set, int band,
                        const sm_complex *samples, sm_complexes *bands, sm_complexes *work) {
    const int width = self->axes[0].length, columns = self->sizes.size[0];
    sm_complexes *row = work + MARGIN, *out = bands + band * self->band_pitch;
    memset(work, 0, (size_t)(width + TAPS) * sizeof *work);
    follow_runs(true, self, set, band, (sm_complex *)samples, work);
    add_elements(work, MARGIN, work + width);
    add_elements(row + width, TAPS - MARGIN, row);
    self->sizes.transform(&self->axes[0], false, row);
    for (int x = 0; x < columns; x++)
        out[x] = row[self->places[0][x]];
    memset(out + columns, 0, (size_t)(self->band_pitch - columns) * sizeof *out);
}

/* ---- Views ---- */

/* By the gains, or with a `sign` of -1 by their conjugates. */
SM_INLINE void multiply(sm_complexes *values, const sm_complexes *gains, float sign) {
#pragma omp simd
    for (int i = 0; i < LANES; i++) {
        float re = values->re[i], im = values->im[i];
        values->re[i] = re * gains->re[i] - sign * im * gains->im[i];
        values->im[i] = im * gains->re[i] + sign * re * gains->im[i];
    }
}

SM_INLINE void prefetch_block(const sm_gridding *self, const sm_complex *samples, int first) {
    if (first >= self->sizes.samples)
        return;
    for (int view = 0; view < GROUP; view++)
        __builtin_prefetch(samples + view * self->sample_pitch + first);
}

static void make_lines(const sm_gridding *self, const sm_view_set *set, int group,
                       const sm_complex *samples, float *lines, sm_complexes *work) {
    const sm_fourier *line = &self->sizes.line;
    const int64_t pitch = self->sample_pitch;
    const sm_complexes *gains = set->gains + 2 * pitch * group;
    const int views = set->views - group * GROUP;
    samples += pitch * GROUP * group;
    memset(work, 0, (size_t)(line->length + LANES) * sizeof *work);
    for (int first = 0, k = 0; first < self->sizes.samples; first += SM_SAMPLE_BLOCK) {
        _Alignas(64) sm_complexes halves[2][SM_SAMPLE_BLOCK];
        prefetch_block(self, samples, first + BLOCKS_AHEAD * SM_SAMPLE_BLOCK);
        transpose((const float *)(samples + first), 2 * pitch, (float *)halves[0], LANES);
        transpose((const float *)(samples + LANES * pitch + first), 2 * pitch, (float *)halves[1],
                  LANES);
        for (int i = 0; i < SM_MIN(SM_SAMPLE_BLOCK, self->sizes.samples - first); i++, gains += 2) {
            /* The lanes beyond the last view hold what an earlier pass left, which may be NaN. */
            for (int view = views; view < GROUP; view++)
                halves[view / LANES][i].re[view % LANES] =
                    halves[view / LANES][i].im[view % LANES] = 0;
            multiply(&halves[0][i], &gains[0], 1);
            multiply(&halves[1][i], &gains[1], 1);
            join(&halves[0][i], &halves[1][i], &work[line->place[negative_of(k, line->length)]],
                 &work[line->place[k]]);
            k = after(k, line->length);
        }
    }
    self->sizes.transform(line, true, work);
    for (int bin = 0; bin < self->sizes.bins; bin += LANES)
        for (int64_t half = 0; half < GROUP; half += LANES)
            transpose((const float *)&work[bin] + half, GROUP,
                      lines + half * self->line_pitch + bin, self->line_pitch);
}

static void take_lines(const sm_gridding *self, const sm_view_set *set, int group,
                       const float *lines, sm_complex *samples, sm_complexes *work) {
    const sm_fourier *line = &self->sizes.line;
    const int64_t pitch = self->sample_pitch;
    const sm_complexes *gains = set->gains + 2 * pitch * group;
    const int bins = self->sizes.bins;
    samples += pitch * GROUP * group;
    for (int bin = 0; bin < bins; bin += LANES)
        for (int64_t half = 0; half < GROUP; half += LANES)
            transpose(lines + half * self->line_pitch + bin, self->line_pitch,
                      (float *)&work[bin] + half, GROUP);
    memset(work + bins, 0, (size_t)(line->length - bins) * sizeof *work);
    self->sizes.transform(line, false, work);
    for (int first = 0, k = 0; first < self->sizes.samples; first += SM_SAMPLE_BLOCK) {
        _Alignas(64) sm_complexes halves[2][SM_SAMPLE_BLOCK];
        prefetch_block(self, samples, first + BLOCKS_AHEAD * SM_SAMPLE_BLOCK);
        /* The gains beyond the last sample are 0. */
        for (int i = 0; i < SM_SAMPLE_BLOCK; i++, gains += 2) {
            part(&work[line->place[negative_of(k, line->length)]], &work[line->place[k]],
                 &halves[0][i], &halves[1][i]);
            multiply(&halves[0][i], &gains[0], -1);
            multiply(&halves[1][i], &gains[1], -1);
            k = after(k, line->length);
        }
        transpose((const float *)halves[0], LANES, (float *)(samples + first), 2 * pitch);
        transpose((const float *)halves[1], LANES, (float *)(samples + LANES * pitch + first),
                  2 * pitch);
    }
}

const sm_gridding_kernels SM_VARIANT_OF(sm_gridding) = {.transform_columns = transform_columns,
                                                        .restore_columns = restore_columns,
                                                        .sample_band = sample_band,
                                                        .spread_band = spread_band,
                                                        .make_lines = make_lines,
                                                        .take_lines = take_lines};
