/* Turns a row block's compressed rows into row segments of quads, by tile: count, sort, fill. */
#include "sysmat/cpu/tiled_sparse/row_block.h"

#include <string.h>

/* A row segment while it is being built. */
typedef struct {
    sm_row_segment row_segment;
    uint32_t tile;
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
                       int32_t length, sm_row_segment row_segment, uint32_t *draft_of,
                       draft *drafts, int64_t *draft_count, destination *to) {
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
            drafts[count] = (draft){row_segment, key / 8, 0};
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
 * matters, so row segments of equal length go together. Wider ones keep the rows' order, in which
 * neighbours share pixels. */
static void sort_drafts(sm_context *context, const sm_tiling *tiling, sm_builder *builder) {
    int64_t count = builder->row_segment_count;
    draft *drafts = builder->row_segments.bytes;
    uint64_t *keys = sm_reserve(context, &builder->keys, 2 * count, uint64_t);
    if (!keys)
        return;
    bool by_length = tiling->lanes.pitch <= 8 && !tiling->lanes.has_shifts;
    for (int64_t i = 0; i < count; i++)
        keys[i] =
            (uint64_t)(by_length ? (drafts[i].row_segment.count + 3) / 4 : 0) << 32 | (uint64_t)i;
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

static size_t bytes_needed(const sm_tiling *tiling, const sm_builder *builder) {
    return (size_t)(builder->chunk_count + 1) * sizeof(sm_chunk) +
           (size_t)builder->row_segment_count * sizeof(sm_row_segment) +
           (size_t)builder->quad_count * quad_bytes(tiling);
}

size_t sm_measure_row_block(sm_context *context, const sm_tiling *tiling,
                            const sm_row_block *row_block, sm_builder *builder) {
    const sm_matrix *matrix = tiling->matrix;
    const sm_sparse *rows = &builder->reader.rows;
    size_t keys = 8 * (size_t)tiling->tiles;
    uint32_t *draft_of = sm_reserve(context, &builder->counts, keys, uint32_t);
    destination *to = sm_reserve(context, &builder->spots, rows->entries, destination);
    if (!to)
        return 0;
    memset(draft_of, 0, keys * sizeof *draft_of);
    builder->row_segment_count = 0;
    uint32_t slot = 0;
    for (int32_t i = 0; i < row_block->row_count; i++) {
        int32_t row = row_block->rows[i], start = rows->starts[row];
        int32_t length = rows->starts[row + 1] - start;
        int shifts =
            sm_fold_shifts(&matrix->fold, matrix->blocks[row_block->block].first_row + row);
        draft *drafts =
            sm_reserve(context, &builder->row_segments, builder->row_segment_count + length, draft);
        if (!drafts)
            return 0;
        sm_row_segment row_segment = {slot, 0, (uint16_t)(8 * shifts)};
        if (tiling->has_runs)
            cut_row(true, tiling, rows->indices + start, length, row_segment, draft_of, drafts,
                    &builder->row_segment_count, to + start);
        else
            cut_row(false, tiling, rows->indices + start, length, row_segment, draft_of, drafts,
                    &builder->row_segment_count, to + start);
        slot += (uint32_t)(shifts * tiling->lanes.pitch);
    }
    sort_drafts(context, tiling, builder);
    return sm_ok(context) ? bytes_needed(tiling, builder) : 0;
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

sm_tiled sm_build_row_block(const sm_tiling *tiling, const sm_row_block *row_block,
                            const sm_builder *builder, void *memory) {
    const draft *drafts = builder->row_segments.bytes;
    sm_chunk *chunks = memory;
    sm_row_segment *row_segments = (sm_row_segment *)(chunks + builder->chunk_count + 1);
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
    return (sm_tiled){chunks, count};
}

void sm_builder_free(sm_builder *builder) {
    sm_reader_free(&builder->reader);
    sm_buffer_free(&builder->spots);
    sm_buffer_free(&builder->counts);
    sm_buffer_free(&builder->keys);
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
