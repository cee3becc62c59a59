/* The three stages of gridding.h, each beside its transpose. */
#ifndef __AVX2__ /* without it, a shuffle of 8 floats goes one float at a time */
#define SM_WIDTH 4
#endif
#include "sysmat/cpu/fourier/gridding.h"
#include "sysmat/cpu/vector.h"

#include <string.h>

enum { LANES = SM_FOURIER_LANES, GROUP = SM_GRID_GROUP, TAPS = SM_GRID_TAPS, MARGIN = TAPS / 2 };
/* How far ahead memory is asked for, where the processor cannot foresee the way. */
enum { ROWS_AHEAD = 24, RUNS_AHEAD = 64, BLOCKS_AHEAD = 2 };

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

enum { PARTS = SM_WINDOW / SM_WIDTH, COLUMN = SM_WINDOWS * SM_WINDOW };
typedef int32_t four_indices __attribute__((vector_size(16)));
typedef float eight __attribute__((vector_size(32), aligned(4)));
typedef int64_t pair __attribute__((may_alias, aligned(4)));
typedef int64_t pairs __attribute__((vector_size(4 * SM_WIDTH)));

/* Windows overlap. With a copy for each, a sample's tap is one whole cache line. */
static void cut_windows(const sm_complexes *band, int columns, float *windows) {
    for (int x = 0; x < columns; x++) {
        SM_UNROLL(12)
        for (int i = 0; i < SM_WINDOWS * PARTS; i++, windows += SM_WIDTH) {
            const float *rows =
                (const float *)&band[x] + (i / PARTS * 4 + i % PARTS * SM_WIDTH / 2);
            *(vector *)windows = SHUFFLE(index_vector, *(const vector *)rows,
                                         *(const vector *)(rows + LANES), ZIP(0));
        }
    }
}

/* The transpose of that. Each four rows are the first half of one window and the second of another.
 */
static void add_windows(const float *windows, int columns, sm_complexes *band) {
    for (int x = 0; x < columns; x++, windows += COLUMN) {
        SM_UNROLL(4)
        for (int64_t i = 0; i <= SM_WINDOWS; i++) {
            const sm_four *own = (const sm_four *)(windows + i * SM_WINDOW), zero = {0};
            sm_four low = i < SM_WINDOWS ? own[0] : zero, high = i < SM_WINDOWS ? own[1] : zero;
            if (i > 0) {
                low += own[-2];
                high += own[-1];
            }
            *(sm_four *)&band[x].re[4 * i] = SHUFFLE(four_indices, low, high, 0, 2, 4, 6);
            *(sm_four *)&band[x].im[4 * i] = SHUFFLE(four_indices, low, high, 1, 3, 5, 7);
        }
    }
}

/* The samples of several runs, laid out one by one. A run is written whole, whatever its count. */
enum { CHUNK = 256, ROOM = CHUNK + SM_LONGEST_RUN, CHAINS = 4 };
typedef struct {
    int32_t cells[ROOM];  /* the window in the first column, in floats */
    int32_t across[ROOM]; /* among the taps: one for each column */
    int32_t down[ROOM];   /* and a window of them */
    sm_complex values[ROOM];
} chunk;

SM_INLINE int32_t taps_of(uint32_t place) {
    uint32_t step = place >> (SM_CELL_BITS - SM_TAP_STEP_BITS) & ((1 << SM_TAP_STEP_BITS) - 1);
    return (int32_t)step * SM_WINDOW;
}

/* Places beyond the run's count may overflow, and are not used. */
SM_INLINE void lay_out(const sm_spoke_run run, chunk *out, int at) {
#pragma omp simd
    for (int i = 0; i < SM_LONGEST_RUN; i++) {
        uint32_t x = (uint32_t)run.x + (uint32_t)i * (uint32_t)run.dx;
        uint32_t y = (uint32_t)run.y + (uint32_t)i * (uint32_t)run.dy;
        int32_t column = run.column + ((int32_t)x >> SM_CELL_BITS),
                row = (int32_t)y >> SM_CELL_BITS;
        out->cells[at + i] = column * COLUMN + (row >> 2) * SM_WINDOW;
        out->across[at + i] = taps_of(x);
        out->down[at + i] = taps_of(y) - 2 * (row & 3);
    }
}

/* Copies four samples, or their conjugates. */
SM_INLINE void copy_four(const sm_complex *from, float sign, sm_complex *to) {
    *(eight *)to = *(const eight *)from * (eight){1, sign, 1, sign, 1, sign, 1, sign};
}

/* The samples beside a run's are another thread's. */
SM_INLINE void store_run(const sm_spoke_run *run, const sm_complex *values, sm_complex *samples) {
    const int count = run->count;
    const float sign = run->sign;
    sm_complex *out = samples + run->sample;
    if (count < 4) {
        for (int i = 0; i < count; i++)
            out[i] = (sm_complex){values[i].re, sign * values[i].im};
        return;
    }
    SM_UNROLL(4)
    for (int i = 0; i < SM_LONGEST_RUN; i += 4)
        copy_four(values + SM_MIN(i, count - 4), sign, out + SM_MIN(i, count - 4));
}

SM_INLINE void prefetch_samples(const sm_complex *first, int count) {
    __builtin_prefetch(first);
    __builtin_prefetch(first + count / 2);
    __builtin_prefetch(first + count - 1);
}

SM_INLINE sm_four fold_to_four(vector whole) {
#if SM_WIDTH == 16
    eight v =
        (eight){whole[0], whole[1], whole[2], whole[3], whole[4], whole[5], whole[6], whole[7]} +
        (eight){whole[8],  whole[9],  whole[10], whole[11],
                whole[12], whole[13], whole[14], whole[15]};
#else
    vector v = whole;
#endif
#if SM_WIDTH == 4
    return v;
#else
    return (sm_four){v[0], v[1], v[2], v[3]} + (sm_four){v[4], v[5], v[6], v[7]};
#endif
}

/* The sample is the sum of the result's two complex numbers. */
SM_INLINE sm_four interpolate(const chunk *in, int i, const float *taps, const float *windows) {
    const float *cells = windows + in->cells[i], *across = taps + in->across[i];
    const vector *down = (const vector *)(taps + in->down[i]);
    vector total = {0};
    SM_UNROLL(4)
    for (int part = 0; part < PARTS; part++) {
        vector sum = across[0] * ((const vector *)cells)[part];
        SM_UNROLL(4)
        for (int64_t tap = 1; tap < TAPS; tap++)
            sum += across[2 * tap] * ((const vector *)(cells + tap * COLUMN))[part];
        total = part == 0 ? sum * down[part] : total + sum * down[part];
    }
    return fold_to_four(total);
}

SM_INLINE void spread(const chunk *in, int i, const float *taps, float *windows) {
    float *cells = windows + in->cells[i];
    const float *across = taps + in->across[i];
    const vector value = (vector)((pairs){0} + *(const pair *)&in->values[i]);
    vector rows[PARTS];
    SM_UNROLL(4)
    for (int part = 0; part < PARTS; part++)
        rows[part] = value * ((const vector *)(taps + in->down[i]))[part];
    SM_UNROLL(5)
    for (int64_t tap = 0; tap < TAPS; tap++) {
        const float weight = across[2 * tap];
        SM_UNROLL(4)
        for (int part = 0; part < PARTS; part++)
            ((vector *)(cells + tap * COLUMN))[part] += weight * rows[part];
    }
}

static void sample_runs(const sm_spoke_run *run, const sm_spoke_run *end, const float *taps,
                        const float *windows, sm_complex *samples) {
    _Alignas(64) chunk own;
    while (run < end) {
        const sm_spoke_run *first = run;
        int count = 0;
        for (; run < end && count < CHUNK; count += run++->count) {
            if (end - run > RUNS_AHEAD)
                __builtin_prefetch(run + RUNS_AHEAD);
            prefetch_samples(samples + run->sample, run->count);
            lay_out(*run, &own, count);
        }
        for (int i = 0; i < count; i += 2) {
            sm_four a = interpolate(&own, i, taps, windows);
            sm_four b = interpolate(&own, SM_MIN(i + 1, count - 1), taps, windows);
            *(sm_four *)&own.values[i] =
                SHUFFLE(four_indices, a, b, 0, 1, 4, 5) + SHUFFLE(four_indices, a, b, 2, 3, 6, 7);
        }
        for (const sm_complex *values = own.values; first < run; values += first++->count)
            store_run(first, values, samples);
    }
}

/* Neighbouring samples add to the same cells, and each would wait for the last. So a chunk is cut
 * into chains, which take turns. */
static void spread_runs(const sm_spoke_run *run, const sm_spoke_run *end, const float *taps,
                        const sm_complex *samples, float *windows) {
    _Alignas(64) chunk own;
    while (run < end) {
        int count = 0;
        for (; run < end && count < CHUNK; count += run++->count) {
            if (end - run > RUNS_AHEAD) {
                __builtin_prefetch(run + RUNS_AHEAD);
                prefetch_samples(samples + run[RUNS_AHEAD / 2].sample, SM_LONGEST_RUN);
            }
            lay_out(*run, &own, count);
            SM_UNROLL(4)
            for (int i = 0; i < SM_LONGEST_RUN; i += 4)
                copy_four(samples + run->sample + i, run->sign, own.values + count + i);
        }
        const int length = count / CHAINS;
        for (int i = 0; i < length; i++)
            for (int chain = 0; chain < CHAINS; chain++)
                spread(&own, chain * length + i, taps, windows);
        for (int i = CHAINS * length; i < count; i++)
            spread(&own, i, taps, windows);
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
    float *windows = (float *)(work + width + TAPS);
    cut_windows(work, width + TAPS, windows);
    sample_runs(set->runs + set->band_starts[band], set->runs + set->band_starts[band + 1],
                self->taps, windows, samples);
}

static void add_elements(const sm_complexes *from, int count, sm_complexes *to) {
    for (int i = 0; i < count * GROUP; i++)
        ((float *)to)[i] += ((const float *)from)[i];
}

static void spread_band(const sm_gridding *self, const sm_view_set *set, int band,
                        const sm_complex *samples, sm_complexes *bands, sm_complexes *work) {
    const int width = self->axes[0].length, columns = self->sizes.size[0];
    sm_complexes *row = work + MARGIN, *out = bands + band * self->band_pitch;
    float *windows = (float *)(work + width + TAPS);
    memset(windows, 0, (size_t)(width + TAPS) * COLUMN * sizeof(float));
    spread_runs(set->runs + set->band_starts[band], set->runs + set->band_starts[band + 1],
                self->taps, samples, windows);
    add_windows(windows, width + TAPS, work);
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

SM_INLINE void prefetch_block(const sm_view_group *group, const sm_complex *samples, int first) {
    if (first >= group->samples)
        return;
    for (int view = 0; view < GROUP; view++)
        __builtin_prefetch(samples + view * group->pitch + first);
}

static void make_lines(const sm_gridding *self, const sm_view_set *set, int group,
                       const sm_complex *samples, float *lines, sm_complexes *work) {
    const sm_fourier *line = &self->sizes.line;
    const sm_view_group *own = &set->groups[group];
    const int64_t pitch = own->pitch;
    const sm_complexes *gains = set->gains + own->first / LANES;
    samples += own->first;
    memset(work, 0, (size_t)(line->length + LANES) * sizeof *work);
    for (int first = 0, k = 0; first < own->samples; first += SM_SAMPLE_BLOCK) {
        _Alignas(64) sm_complexes halves[2][SM_SAMPLE_BLOCK];
        prefetch_block(own, samples, first + BLOCKS_AHEAD * SM_SAMPLE_BLOCK);
        transpose((const float *)(samples + first), 2 * pitch, (float *)halves[0], LANES);
        transpose((const float *)(samples + LANES * pitch + first), 2 * pitch, (float *)halves[1],
                  LANES);
        for (int i = 0; i < SM_MIN(SM_SAMPLE_BLOCK, own->samples - first); i++, gains += 2) {
            /* The lanes beyond the last view hold what an earlier pass left, which may be NaN. */
            for (int view = own->views; view < GROUP; view++)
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
    const sm_view_group *own = &set->groups[group];
    const int64_t pitch = own->pitch;
    const sm_complexes *gains = set->gains + own->first / LANES;
    const int bins = self->sizes.bins;
    samples += own->first;
    for (int bin = 0; bin < bins; bin += LANES)
        for (int64_t half = 0; half < GROUP; half += LANES)
            transpose(lines + half * self->line_pitch + bin, self->line_pitch,
                      (float *)&work[bin] + half, GROUP);
    memset(work + bins, 0, (size_t)(line->length - bins) * sizeof *work);
    self->sizes.transform(line, false, work);
    for (int first = 0, k = 0; first < own->samples; first += SM_SAMPLE_BLOCK) {
        _Alignas(64) sm_complexes halves[2][SM_SAMPLE_BLOCK];
        prefetch_block(own, samples, first + BLOCKS_AHEAD * SM_SAMPLE_BLOCK);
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
