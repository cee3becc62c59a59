/* Turns a row block's compressed rows into row segments of quads, by tile: count, sort, fill. */
#include "sysmat/cpu/tiled_sparse/row_block.h"

#include <string.h>

/* A row segment while it is being built. */
typedef struct {
    sm_row_segment row_segment;
    uint32_t tile, band;
    uint32_t first_quad;
} draft;

/* Where a weight goes: its draft, which of that draft's weights or runs, and where in a run. */
typedef struct {
    uint32_t draft;
    uint16_t position, place;
    uint32_t within;
} destination;

/* `draft_of` has, for each tile and sector, 1 + the latest draft there. */
SM_INLINE void cut_row(bool has_runs, const sm_tiling *tiling, const int32_t *columns,
                       int32_t length, draft blank, uint32_t *draft_of, draft *drafts,
                       int64_t *draft_count, destination *to) {
    const sm_shape *shape = &tiling->matrix->shape;
    int32_t area = (int32_t)sm_plane(shape), plane_start = 0, plane_end = 0;
    uint32_t first = (uint32_t)*draft_count, count = first;
    const sm_spot *spots =
        has_runs && length > 0 && sm_is_steep(shape, columns[0], columns[length - 1])
            ? tiling->turned_spots
            : tiling->pixel_spots;
    destination open[SM_RUN_LINES]; /* the latest run on each line of pixels */
    for (int line = 0; has_runs && line < SM_RUN_LINES; line++)
        open[line].draft = UINT32_MAX;
    sm_spot plane = {0};
    for (int32_t i = 0; i < length; i++) {
        if (columns[i] >= plane_end || columns[i] < plane_start) {
            plane = tiling->plane_spots[columns[i] / area];
            plane_start = columns[i] / area * area;
            plane_end = plane_start + area;
        }
        sm_spot pixel = spots[columns[i] - plane_start];
        uint32_t key = pixel.key + plane.key;
        if (draft_of[key] <= first) {
            drafts[count] = blank;
            drafts[count].tile = key / 8;
            drafts[count].row_segment.shifts_and_sector += key % 8;
            draft_of[key] = ++count;
        }
        uint32_t which = draft_of[key] - 1;
        destination *run = &open[pixel.line];
        if (has_runs && run->draft == which && (uint32_t)(pixel.place - run->place) < SM_RUN) {
            to[i] = *run;
            to[i].within = pixel.place - run->place;
            continue;
        }
        to[i] =
            (destination){which, drafts[which].row_segment.count++, pixel.place + plane.place, 0};
        if (has_runs)
            *run = to[i];
    }
    *draft_count = count;
}

/* With one vector a pixel the walk over a row segment is so short that mispredicting its end
 * matters, so a band's row segments of equal length go together. Wider ones keep the rows' order,
 * in which neighbours share pixels. */
static void sort_drafts(sm_context *context, const sm_tiling *tiling, sm_builder *builder) {
    int64_t count = builder->row_segment_count;
    draft *drafts = builder->row_segments.bytes;
    uint64_t *keys = sm_reserve(context, &builder->keys, 2 * count, uint64_t);
    if (!keys)
        return;
    bool by_length = tiling->lanes.pitch <= 8 && !tiling->lanes.has_shifts;
    for (int64_t i = 0; i < count; i++) {
        uint64_t rank = drafts[i].band << 16 | (drafts[i].row_segment.count + 3U) / 4;
        keys[i] = (by_length ? rank << 32 : 0) | (uint64_t)i;
    }
    uint64_t *order = sm_sort_keys(keys, keys + count, count);
    for (int64_t i = 0; i < count; i++)
        order[i] = (uint64_t)drafts[(uint32_t)order[i]].tile << 32 | (uint32_t)order[i];
    builder->order = order = sm_sort_keys(order, order == keys ? keys + count : keys, count);
    builder->quad_count = builder->chunk_count = 0;
    for (int64_t i = 0; i < count; i++) {
        draft *next = &drafts[(uint32_t)order[i]];
        next->first_quad = (uint32_t)builder->quad_count;
        builder->quad_count += (next->row_segment.count + 3) / 4;
        builder->chunk_count += i == 0 || order[i] >> 32 != order[i - 1] >> 32;
    }
}

static size_t quad_bytes(const sm_tiling *tiling) {
    return sm_quad_bytes(tiling->has_runs, tiling->lanes.is_narrow);
}

static size_t bytes_needed(const sm_tiling *tiling, const sm_row_block *row_block,
                           const sm_builder *builder) {
    size_t chunks = (size_t)builder->chunk_count, band_ends = (size_t)row_block->bands + 1;
    return chunks * sizeof(sm_chunk) +
           band_ends * (sizeof(sm_band_start) + chunks * sizeof(sm_band_cut)) +
           (size_t)builder->row_segment_count * sizeof(sm_row_segment) +
           (size_t)builder->quad_count * quad_bytes(tiling);
}

static int shifts_of(const sm_matrix *matrix, const sm_row_block *row_block, int32_t row) {
    return sm_fold_shifts(&matrix->fold, matrix->blocks[row_block->block].first_row + row);
}

/* Of projecting a row and applying the rule, which costs as much as a few weights. */
static int64_t work_of(const sm_matrix *matrix, const sm_row_block *row_block,
                       const sm_sparse *rows, int32_t at) {
    enum { RULE_WEIGHTS = 8 };
    int32_t row = row_block->rows[at];
    return ((int64_t)rows->starts[row + 1] - rows->starts[row] + RULE_WEIGHTS) *
           shifts_of(matrix, row_block, row);
}

/* A row goes to the band in whose share of the work its middle lies. */
static void cut_bands(const sm_tiling *tiling, const sm_row_block *row_block, const sm_sparse *rows,
                      sm_band_start *starts) {
    const sm_matrix *matrix = tiling->matrix;
    int64_t total = 0, done = 0;
    for (int32_t at = 0; at < row_block->row_count; at++)
        total += work_of(matrix, row_block, rows, at);
    sm_band_start next = {0};
    for (int32_t band = 0; band <= row_block->bands; band++) {
        for (; next.row < row_block->row_count; next.row++) {
            int64_t work = work_of(matrix, row_block, rows, next.row);
            if ((done + work / 2) * row_block->bands >= total * band)
                break;
            done += work;
            next.slot += (uint32_t)(shifts_of(matrix, row_block, row_block->rows[next.row]) *
                                    tiling->lanes.pitch);
        }
        starts[band] = next;
    }
}

size_t sm_measure_row_block(sm_context *context, const sm_tiling *tiling,
                            const sm_row_block *row_block, sm_builder *builder) {
    const sm_matrix *matrix = tiling->matrix;
    const sm_sparse *rows = &builder->reader.rows;
    size_t keys = 8 * (size_t)tiling->tiles;
    uint32_t *draft_of = sm_reserve(context, &builder->counts, keys, uint32_t);
    destination *to = sm_reserve(context, &builder->spots, rows->entries, destination);
    sm_band_start *band_starts =
        sm_reserve(context, &builder->band_starts, row_block->bands + 1, sm_band_start);
    if (!band_starts)
        return 0;
    cut_bands(tiling, row_block, rows, band_starts);
    memset(draft_of, 0, keys * sizeof *draft_of);
    builder->row_segment_count = 0;
    uint32_t slot = 0, band = 0;
    for (int32_t i = 0; i < row_block->row_count; i++) {
        int32_t row = row_block->rows[i], start = rows->starts[row];
        int32_t length = rows->starts[row + 1] - start;
        int shifts = shifts_of(matrix, row_block, row);
        while (i >= band_starts[band + 1].row)
            band++;
        draft *drafts =
            sm_reserve(context, &builder->row_segments, builder->row_segment_count + length, draft);
        if (!drafts)
            return 0;
        draft blank = {.row_segment = {slot, 0, (uint16_t)(8 * shifts)}, .band = band};
        if (tiling->has_runs)
            cut_row(true, tiling, rows->indices + start, length, blank, draft_of, drafts,
                    &builder->row_segment_count, to + start);
        else
            cut_row(false, tiling, rows->indices + start, length, blank, draft_of, drafts,
                    &builder->row_segment_count, to + start);
        slot += (uint32_t)(shifts * tiling->lanes.pitch);
    }
    sort_drafts(context, tiling, builder);
    return sm_ok(context) ? bytes_needed(tiling, row_block, builder) : 0;
}

/* The step that a row was rounded to. */
static float step_of(const sm_sparse *rows, int32_t row) {
    float largest = 0;
    for (int32_t i = rows->starts[row]; i < rows->starts[row + 1]; i++)
        largest = SM_MAX(largest, fabsf(rows->weights[i]));
    return largest > 0 ? largest / INT16_MAX : 1;
}

SM_INLINE void fill_quads(bool has_runs, const sm_row_block *row_block, const sm_builder *builder,
                          char *quads) {
    const sm_sparse *rows = &builder->reader.rows;
    const destination *to = builder->spots.bytes;
    const draft *drafts = builder->row_segments.bytes;
    size_t bytes = sm_quad_bytes(has_runs, row_block->steps);
    for (int32_t at = 0; at < row_block->row_count; at++) {
        int32_t row = row_block->rows[at];
        double over =
            row_block->steps ? 1 / (double)(row_block->steps[at] = step_of(rows, row)) : 1;
        for (int32_t i = rows->starts[row], end = rows->starts[row + 1]; i < end; i++) {
            uint16_t *places =
                (uint16_t *)(quads +
                             ((size_t)drafts[to[i].draft].first_quad + to[i].position / 4) * bytes);
            size_t k = to[i].position % 4, within = has_runs ? k * SM_RUN + to[i].within : k;
            places[k] = to[i].place;
            if (row_block->steps)
                ((int16_t *)places)[4 + within] =
                    (int16_t)sm_clamp(rint(rows->weights[i] * over), -INT16_MAX, INT16_MAX);
            else
                ((float *)(places + 4))[within] = rows->weights[i];
        }
    }
}

static void find_band_cuts(const sm_row_block *row_block, const sm_builder *builder,
                           const sm_tiled *weights) {
    const draft *drafts = builder->row_segments.bytes;
    const uint64_t *order = builder->order;
    for (int32_t chunk = 0; chunk < weights->count; chunk++) {
        uint32_t count = (uint32_t)weights->chunks[chunk].count;
        sm_band_cut *cuts = sm_band_cuts(weights, row_block->bands, chunk), next = {0};
        for (int32_t band = 0; band <= row_block->bands; band++) {
            for (; next.row_segment < count; next.row_segment++) {
                const draft *at = &drafts[(uint32_t)order[next.row_segment]];
                if (at->band >= (uint32_t)band)
                    break;
                next.quad += (at->row_segment.count + 3U) / 4;
            }
            cuts[band] = next;
        }
        order += count;
    }
}

sm_tiled sm_build_row_block(const sm_tiling *tiling, const sm_row_block *row_block,
                            const sm_builder *builder, void *memory) {
    const draft *drafts = builder->row_segments.bytes;
    sm_chunk *chunks = memory;
    sm_tiled weights = {chunks, builder->chunk_count};
    sm_row_segment *row_segments =
        (sm_row_segment *)sm_band_cuts(&weights, row_block->bands, weights.count);
    char *quads = (char *)(row_segments + builder->row_segment_count);
    memset(quads, 0, (size_t)builder->quad_count * quad_bytes(tiling));
    if (tiling->has_runs)
        fill_quads(true, row_block, builder, quads);
    else
        fill_quads(false, row_block, builder, quads);
    int32_t count = 0;
    for (int64_t i = 0; i < builder->row_segment_count; i++) {
        const draft *done = &drafts[(uint32_t)builder->order[i]];
        /* Both kinds of quad begin with their places. Padding goes to the row segment's first
         * places, whose earlier stores have had time to finish. */
        uint16_t *first = (uint16_t *)(quads + done->first_quad * quad_bytes(tiling));
        uint16_t *last =
            (uint16_t *)((char *)first + done->row_segment.count / 4U * quad_bytes(tiling));
        for (int k = done->row_segment.count % 4, from = 0; k % 4; k++)
            last[k] = first[from++];
        if (count == 0 || chunks[count - 1].tile != (int32_t)done->tile)
            chunks[count++] = (sm_chunk){row_segments + i, first, (int32_t)done->tile, 0};
        chunks[count - 1].count++;
        row_segments[i] = done->row_segment;
    }
    memcpy(sm_band_starts(&weights), builder->band_starts.bytes,
           ((size_t)row_block->bands + 1) * sizeof(sm_band_start));
    find_band_cuts(row_block, builder, &weights);
    return weights;
}

void sm_builder_free(sm_builder *builder) {
    sm_reader_free(&builder->reader);
    sm_buffer_free(&builder->spots);
    sm_buffer_free(&builder->counts);
    sm_buffer_free(&builder->keys);
    sm_buffer_free(&builder->band_starts);
    sm_buffer_free(&builder->built);
    sm_buffer_free(&builder->row_segments);
}

const sm_chunk *sm_find_chunk(const sm_tiled *weights, int tile) {
    int32_t low = 0, high = weights->count;
    while (low < high) {
        int32_t middle = (low + high) / 2;
        if (weights->chunks[middle].tile < tile)
            low = middle + 1;
        else
            high = middle;
    }
    return low < weights->count && weights->chunks[low].tile == tile ? &weights->chunks[low] : NULL;
}
