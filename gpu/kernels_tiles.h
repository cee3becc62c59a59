/* Products with a folded matrix, an image tile at a time. Part of kernels.h.
 *
 * A tile lies in shared memory. Each of its places has a cell there, of 8 lanes: the members of an
 * orbit, for as many layers (slices, or their z mirrors) as fill them. Those layers at one axial
 * shift are a lane group. A thread takes one row segment, a row's part in one sector of the tile,
 * and keeps its lanes in registers. At each step it reads a quad of weights, which lies beside its
 * neighbour's. No two weights of a gang meet one cell at the same step, so one copy of the weights
 * serves both products. A job is some gangs of one tile, and a group does one job for one lane
 * group.
 *
 * Shared memory serves 8 threads at once, if their 16 bytes lie in different eighths of its width.
 * So four threads take the lower halves of their cells first, and the next four the upper halves.
 * The host sees to it that four such neighbours seldom want cells in one bank, which here is a
 * quarter of that width. */
#ifndef SYSMAT_GPU_KERNELS_TILES_H
#define SYSMAT_GPU_KERNELS_TILES_H

#include "gpu/kernels_lanes.h"

#define SM_BATCH_ARRAY(type, name)                                                                 \
    ((SM_GLOBAL const type *)(device_batch + args->device_batch[name]))

SM_INLINE int sm_tile_cells(const sm_arguments *args) {
    return ((args->area << args->depth_bits) + SM_CELL_BANKS - 1) / SM_CELL_BANKS * SM_CELL_BANKS;
}

typedef struct {
    int shift, first_layer;
} sm_lane_group;

/* Lane group `index` of the launch. */
SM_INLINE sm_lane_group sm_lane_group_at(const sm_arguments *args, int index) {
    index += args->first_lane_group;
    sm_lane_group out = {index / args->shift_lane_groups,
                         index % args->shift_lane_groups * (SM_LANES >> args->order_bits)};
    return out;
}

/* A layer is slice * 2 + mirror, or a slice where the fold has no mirror. */
SM_INLINE int sm_mirror_bits(const sm_arguments *args) {
    return args->lanes > args->order;
}

/* For the reach of a row or a gang. */
SM_INLINE int sm_takes_part(const sm_arguments *args, int reach, sm_lane_group lane_group) {
    return lane_group.shift < reach >> 1 &&
           (reach & 1 || !(lane_group.first_layer & sm_mirror_bits(args)));
}

SM_INLINE int sm_row_takes_part(const sm_arguments *args, sm_given_ints device_batch,
                                unsigned row_and_exchanges, sm_lane_group lane_group) {
    unsigned row = row_and_exchanges >> SM_EXCHANGE_BITS;
    return sm_takes_part(args, SM_BATCH_ARRAY(sm_device_row, SM_ROWS)[row].reach, lane_group);
}

/* One lane of a place, whose orbit is `members`. */
SM_INLINE float sm_lane_of_place(const sm_arguments *args, sm_given_floats image,
                                 sm_given_ints members, int plane, int first_layer, int lane) {
    int layer = first_layer + (lane >> args->order_bits), slice = layer >> sm_mirror_bits(args);
    int pixel = members[lane & (args->order - 1)];
    if (pixel < 0 || slice >= args->slices)
        return 0;
    if (layer & sm_mirror_bits(args))
        plane = args->size[2] - 1 - plane;
    return image[((sm_long)slice * args->size[2] + plane) * args->size[0] * args->size[1] + pixel];
}

SM_INLINE void sm_load_tile(const sm_arguments *args, SM_LOCAL float4 *tile, int number,
                            sm_lane_group lane_group, sm_given_floats image, sm_given_ints fold) {
    sm_given_ints members = fold + args->fold[SM_MEMBERS] +
                            (sm_long)(number % args->plane_tiles) * args->area * args->order;
    int lowest = (number / args->plane_tiles << args->depth_bits) +
                 lane_group.shift * args->shift_planes - args->padding;
    for (int i = SM_MEMBER; i < 2 * sm_tile_cells(args); i += SM_GROUP_SIZE) {
        int place = fold[args->fold[SM_CELLS] + (i >> 1)], orbit = place >> args->depth_bits;
        int plane = lowest + (place & ((1 << args->depth_bits) - 1));
        float lanes[4] = {0};
        if (orbit < args->area && plane >= 0 && plane < args->size[2])
            for (int k = 0; k < 4; k++)
                lanes[k] = sm_lane_of_place(args, image, members + (orbit << args->order_bits),
                                            plane, lane_group.first_layer, 4 * (i & 1) + k);
        tile[i] = sm_four_of(lanes);
    }
}

typedef struct {
    float weights[SM_QUAD];
    unsigned offsets[SM_QUAD]; /* in bytes, of the half of each cell that is taken first */
} sm_device_quad;

/* Where a thread's next quad lies. */
typedef struct {
    SM_GLOBAL const unsigned *low_bits;
    SM_GLOBAL const unsigned char *high_bits;
    SM_GLOBAL const uint2 *weights; /* a quad's fill one of these if narrow, else two */
    int members;
    unsigned first_half; /* in bytes */
} sm_quad_cursor;

SM_INLINE sm_quad_cursor sm_first_quad(const sm_arguments *args, int is_narrow,
                                       sm_given_ints device_batch, sm_device_gang gang,
                                       int member) {
    sm_long index = gang.first_quad + member;
    sm_quad_cursor cursor = {SM_BATCH_ARRAY(unsigned, SM_LOW_CELL_BITS) + index,
                             SM_BATCH_ARRAY(unsigned char, SM_HIGH_CELL_BITS) + index,
                             SM_BATCH_ARRAY(uint2, SM_WEIGHTS) + (is_narrow ? index : 2 * index),
                             gang.members, SM_FIRST_HALF((unsigned)member) * SM_CELL_BYTES / 2};
    return cursor;
}

SM_INLINE void sm_next_quad(sm_quad_cursor *cursor, int is_narrow) {
    cursor->low_bits += cursor->members;
    cursor->high_bits += cursor->members;
    cursor->weights += is_narrow ? cursor->members : 2 * cursor->members;
}

SM_INLINE sm_device_quad sm_read_quad(sm_quad_cursor cursor, int is_narrow) {
    unsigned low = *cursor.low_bits, high = *cursor.high_bits;
    const unsigned cells[SM_QUAD] = {low, low >> SM_TILE_CELL_BITS, low >> 2 * SM_TILE_CELL_BITS,
                                     low >> 3 * SM_TILE_CELL_BITS |
                                         high << (32 - 3 * SM_TILE_CELL_BITS)};
    sm_device_quad quad;
    for (int slot = 0; slot < SM_QUAD; slot++)
        quad.offsets[slot] =
            cells[slot] % (1 << SM_TILE_CELL_BITS) * SM_CELL_BYTES | cursor.first_half;
    if (is_narrow) {
        uint2 narrow = *cursor.weights;
        quad.weights[0] = (short)narrow.x;
        quad.weights[1] = (short)(narrow.x >> 16);
        quad.weights[2] = (short)narrow.y;
        quad.weights[3] = (short)(narrow.y >> 16);
    } else {
        sm_spread_four(*(SM_GLOBAL const float4 *)cursor.weights, quad.weights);
    }
    return quad;
}

/* The half of a cell that a thread takes first, or second. */
SM_INLINE SM_LOCAL float4 *sm_half_cell(SM_LOCAL float4 *tile, unsigned offset, int is_second) {
    return (SM_LOCAL float4 *)((SM_LOCAL char *)tile + (offset ^ is_second * SM_CELL_BYTES / 2));
}

SM_INLINE sm_eight sm_read_cell(SM_LOCAL float4 *tile, unsigned offset) {
    return sm_eight_of(*sm_half_cell(tile, offset, 0), *sm_half_cell(tile, offset, 1));
}

SM_INLINE sm_eight sm_project_segment(const sm_arguments *args, int is_narrow,
                                      SM_LOCAL float4 *tile, sm_given_ints device_batch,
                                      sm_device_gang gang, int member) {
    sm_eight sum = {{0}};
    sm_quad_cursor cursor = sm_first_quad(args, is_narrow, device_batch, gang, member);
    SM_UNROLL(1)
    for (int left = gang.steps; left > 0; left--, sm_next_quad(&cursor, is_narrow)) {
        sm_device_quad quad = sm_read_quad(cursor, is_narrow);
        for (int slot = 0; slot < SM_QUAD; slot++)
            sm_add_scaled(&sum, quad.weights[slot], sm_read_cell(tile, quad.offsets[slot]));
    }
    return sum;
}

/* `parts` is [lane_group][part][lane], in the row's order of lanes. */
SM_KERNEL project_tiles(sm_arguments given, SM_GLOBAL float4 *parts, sm_given_floats image,
                        sm_given_ints device_batch, sm_given_ints fold SM_SHARED_PARAMETER) {
    const sm_arguments *args = &given;
    const sm_device_job job = SM_BATCH_ARRAY(sm_device_job, SM_JOBS)[SM_GROUP / args->lane_groups];
    sm_lane_group lane_group = sm_lane_group_at(args, SM_GROUP % args->lane_groups);
    if (lane_group.shift >= job.shifts)
        return;
    sm_load_tile(args, shared, job.tile, lane_group, image, fold);
    sm_barrier();
    parts += 2 * (sm_long)(SM_GROUP % args->lane_groups) * args->row_segments;
    for (int index = job.first_gang; index < job.end_gang; index++) {
        const sm_device_gang gang = SM_BATCH_ARRAY(sm_device_gang, SM_GANGS)[index];
        if (!sm_takes_part(args, gang.reach, lane_group))
            continue;
        for (int member = SM_MEMBER; member < gang.members; member += SM_GROUP_SIZE) {
            const sm_segment_head head =
                SM_BATCH_ARRAY(sm_segment_head, SM_ROW_SEGMENTS)[gang.first_segment + member];
            if (!sm_row_takes_part(args, device_batch, head.row_and_exchanges, lane_group))
                continue;
            sm_eight sum = args->is_narrow
                               ? sm_project_segment(args, 1, shared, device_batch, gang, member)
                               : sm_project_segment(args, 0, shared, device_batch, gang, member);
            sm_store_eight(parts, head.part, sm_to_row_order(sum, head.row_and_exchanges));
        }
    }
}

/* Turns a row's lanes from A x into what to backproject. */
SM_INLINE sm_eight sm_rule_for_row(const sm_arguments *args, int rule, const sm_pass_vectors *pass,
                                   float *terms, sm_given_ints fold, sm_device_row row,
                                   sm_lane_group lane_group, sm_eight forward) {
    /* The lanes of a stored row go on through the slices. */
    int first = lane_group.first_layer << args->order_bits,
        lane_bits = args->order_bits + sm_mirror_bits(args);
    const sm_targets targets = sm_targets_of(args, fold, row.stored, lane_group.shift);
    sm_eight back = {{0}};
    SM_UNROLL(SM_LANES)
    for (int lane = 0; lane < SM_LANES; lane++) {
        int slice = (first + lane) >> lane_bits;
        if (slice >= args->slices)
            break;
        int target = sm_target(args, fold, targets, (first + lane) & (args->lanes - 1));
        if (target >= 0)
            back.lanes[lane] =
                row.unit * sm_rule_for_bin(rule, pass, terms, slice * args->rows + target,
                                           forward.lanes[lane]);
    }
    return back;
}

/* Adds up each row's parts, unless alpha is 0, and applies the rule. `values` is
 * [lane_group][row][lane]. */
SM_KERNEL rule_for_tiles(sm_arguments args, SM_GLOBAL float4 *values, SM_GLOBAL const float4 *parts,
                         sm_given_ints device_batch, sm_given_ints fold, SM_PASS_PARAMETERS) {
    sm_pass_vectors pass = SM_PASS_VECTORS;
    SM_GLOBAL const sm_device_row *rows =
        (SM_GLOBAL const sm_device_row *)(device_batch + args.device_batch[SM_ROWS]);
    SM_FOR_SHARE (i) {
        int index = (int)i / args.device_batch_rows, number = (int)i % args.device_batch_rows;
        const sm_device_row row = rows[number];
        sm_lane_group lane_group = sm_lane_group_at(&args, index);
        if (!sm_takes_part(&args, row.reach, lane_group))
            continue;
        sm_eight own = {{0}};
        SM_GLOBAL const float4 *part =
            parts + 2 * ((sm_long)index * args.row_segments + row.first_part);
        int count = args.alpha != 0 ? rows[number + 1].first_part - row.first_part : 0;
        for (; count > 0; count--, part += 2)
            sm_add_scaled(&own, row.unit, sm_load_eight(part, 0));
        /* EM's rule is the dearest, so it gets code that need not ask which the rule is. */
        float terms[SM_SUMS] = {0};
        if (args.choice == SM_RULE_RATIO)
            own = sm_rule_for_row(&args, SM_RULE_RATIO, &pass, terms, fold, row, lane_group, own);
        else
            own = sm_rule_for_row(&args, args.choice, &pass, terms, fold, row, lane_group, own);
        sm_add_terms(&pass, terms);
        sm_store_eight(values, i, own);
    }
    sm_add_sums(&args, shared, pass.sums, totals);
}

/* One step of a gang. A weight of 0 is padding, whose cell may be another thread's. `cells` is
 * scratch: as it lives on, the compiler predicates the loads and stores, and needs no branch. */
SM_INLINE void sm_give(SM_LOCAL float4 *tile, sm_eight *cells, sm_device_quad quad,
                       sm_eight value) {
    SM_LOCAL float4 *halves[SM_QUAD][2];
    for (int slot = 0; slot < SM_QUAD; slot++) {
        for (int half_cell = 0; half_cell < 2; half_cell++)
            halves[slot][half_cell] = sm_half_cell(tile, quad.offsets[slot], half_cell);
        if (quad.weights[slot] != 0)
            cells[slot] = sm_eight_of(*halves[slot][0], *halves[slot][1]);
    }
    for (int slot = 0; slot < SM_QUAD; slot++) {
        sm_add_scaled(&cells[slot], quad.weights[slot], value);
        if (quad.weights[slot] != 0) {
            *halves[slot][0] = sm_four_of(cells[slot].lanes);
            *halves[slot][1] = sm_four_of(cells[slot].lanes + 4);
        }
    }
}

SM_INLINE void sm_backproject_segment(const sm_arguments *args, int is_narrow,
                                      SM_LOCAL float4 *tile, sm_eight *cells,
                                      sm_given_ints device_batch, sm_device_gang gang, int member,
                                      sm_eight value) {
    sm_quad_cursor cursor = sm_first_quad(args, is_narrow, device_batch, gang, member);
    SM_UNROLL(1)
    for (int left = gang.steps; left > 0; left--, sm_next_quad(&cursor, is_narrow)) {
        if (member < gang.members)
            sm_give(tile, cells, sm_read_quad(cursor, is_narrow), value);
        sm_barrier();
    }
}

/* `parts` is [job][lane_group]: a tile. */
SM_KERNEL backproject_tiles(sm_arguments given, SM_GLOBAL float4 *parts,
                            SM_GLOBAL const float4 *values,
                            sm_given_ints device_batch SM_SHARED_PARAMETER) {
    const sm_arguments *args = &given;
    const sm_device_job job = SM_BATCH_ARRAY(sm_device_job, SM_JOBS)[SM_GROUP / args->lane_groups];
    sm_lane_group lane_group = sm_lane_group_at(args, SM_GROUP % args->lane_groups);
    if (lane_group.shift >= job.shifts)
        return;
    const float4 zero = {0, 0, 0, 0};
    const int fours = 2 * sm_tile_cells(args), turns = SM_GANG / SM_GROUP_SIZE;
    for (int i = SM_MEMBER; i < fours; i += SM_GROUP_SIZE)
        shared[i] = zero;
    sm_barrier();
    values += 2 * (sm_long)(SM_GROUP % args->lane_groups) * args->device_batch_rows;
    sm_eight cells[SM_QUAD] = {{{0}}};
    for (int turn = job.first_gang * turns; turn < job.end_gang * turns; turn++) {
        sm_device_gang gang = SM_BATCH_ARRAY(sm_device_gang, SM_GANGS)[turn / turns];
        if (!sm_takes_part(args, gang.reach, lane_group))
            continue;
        int member = turn % turns * SM_GROUP_SIZE + SM_MEMBER;
        sm_eight value = {{0}};
        if (member < gang.members) {
            unsigned head =
                SM_BATCH_ARRAY(sm_segment_head, SM_ROW_SEGMENTS)[gang.first_segment + member]
                    .row_and_exchanges;
            if (sm_row_takes_part(args, device_batch, head, lane_group))
                value = sm_to_tile_order(sm_load_eight(values, head >> SM_EXCHANGE_BITS), head);
            else
                member = SM_GANG;
        }
        if (args->is_narrow)
            sm_backproject_segment(args, 1, shared, cells, device_batch, gang, member, value);
        else
            sm_backproject_segment(args, 0, shared, cells, device_batch, gang, member, value);
    }
    for (int i = SM_MEMBER; i < fours; i += SM_GROUP_SIZE)
        parts[(sm_long)SM_GROUP * fours + i] = shared[i];
}

/* What the jobs have for one lane of an orbit, in one layer's plane, at all shifts of the launch.
 */
SM_INLINE float sm_gather_lane(const sm_arguments *args, sm_given_floats parts,
                               sm_given_ints device_batch, sm_given_ints fold, sm_pixel_home home,
                               int layer, int z, int lane) {
    SM_GLOBAL const sm_device_job *jobs = SM_BATCH_ARRAY(sm_device_job, SM_JOBS);
    int layer_bits = 3 - args->order_bits, tile_floats = sm_tile_cells(args) * SM_LANES;
    int shift = args->first_lane_group / args->shift_lane_groups;
    int index = shift * args->shift_lane_groups + (layer >> layer_bits) - args->first_lane_group;
    parts += (layer << args->order_bits & (SM_LANES - 1)) + lane;
    float sum = 0;
    for (; index < args->lane_groups; index += args->shift_lane_groups, shift++) {
        int plane = z + args->padding - shift * args->shift_planes;
        if (index < 0 || plane < 0)
            continue;
        sm_given_ints range = SM_BATCH_ARRAY(int, SM_TILE_JOBS) +
                              ((plane >> args->depth_bits) * args->plane_tiles + home.plane_tile);
        int place = (home.orbit << args->depth_bits) + (plane & ((1 << args->depth_bits) - 1));
        int job = range[0], end = range[1];
        sm_given_floats part = parts + ((sm_long)job * args->lane_groups + index) * tile_floats +
                               (sm_long)fold[args->fold[SM_CELLS] + place] * SM_LANES;
        for (; job < end && shift < jobs[job].shifts; job++) {
            sum += *part;
            part += (sm_long)args->lane_groups * tile_floats;
        }
    }
    return sum;
}

/* A thread for each voxel of each slice adds up the jobs' tiles, and then does the solver's next
 * map, if there is an `out`. */
SM_KERNEL gather_tiles(sm_arguments args, sm_floats back, sm_given_floats parts,
                       sm_given_ints device_batch, sm_given_ints fold, sm_floats out,
                       sm_given_floats a, sm_given_floats b, sm_given_floats c) {
    sm_long i = SM_THREAD, area = (sm_long)args.size[0] * args.size[1], plane = i / area;
    if (i >= args.threads)
        return;
    int z = (int)plane % args.size[2], slice = (int)plane / args.size[2];
    sm_pixel_home home =
        ((SM_GLOBAL const sm_pixel_home *)(fold + args.fold[SM_HOMES]))[i - plane * area];
    float sum = args.adds ? back[i] : 0;
    for (int lanes = home.lanes; lanes; lanes &= lanes - 1) {
        if (lanes % (1 << SM_LANES) == 0) { /* the rest are at the twin; see tile_twins.h */
            lanes >>= SM_LANES;
            home.orbit =
                (unsigned short)(home.orbit % args.width * args.width + home.orbit / args.width);
        }
        int lane = sm_lowest_bit(lanes);
        for (int mirror = 0; mirror <= sm_mirror_bits(&args); mirror++)
            sum += sm_gather_lane(&args, parts, device_batch, fold, home,
                                  (slice << sm_mirror_bits(&args)) + mirror,
                                  mirror ? args.size[2] - 1 - z : z, lane);
    }
    back[i] = sum;
    if (out)
        sm_map_at(&args, i, out, a, b, c);
}

#endif
