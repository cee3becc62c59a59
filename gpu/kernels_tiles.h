/* Products with a folded matrix, an image tile at a time. Part of kernels.h.
 *
 * A tile lies in shared memory, with 8 lanes at each place: the members of an orbit, for as many
 * layers (slices, or their z mirrors) as fill them. Those layers at one axial shift are a lane
 * group. A thread takes one row segment, a row's part in one sector of the tile, and keeps its
 * lanes in registers. At each step it reads a quad of weights, which lies beside its neighbour's.
 * No two threads of a gang meet one place at the same turn, so one copy of the weights serves both
 * products. A job is some gangs of one tile, and a group does one job for one lane group. */
#ifndef SYSMAT_GPU_KERNELS_TILES_H
#define SYSMAT_GPU_KERNELS_TILES_H

typedef struct {
    float4 low, high;
} sm_lanes_of;

SM_INLINE void sm_add_scaled(float4 *sum, float weight, float4 value) {
    sum->x += weight * value.x;
    sum->y += weight * value.y;
    sum->z += weight * value.z;
    sum->w += weight * value.w;
}

SM_INLINE SM_LOCAL float4 *sm_place(SM_LOCAL float4 *tile, unsigned offset) {
    return (SM_LOCAL float4 *)((SM_LOCAL char *)tile + offset);
}

SM_INLINE int sm_tile_places(const sm_arguments *args) {
    return ((args->area << args->depth_bits) + 7) / 8 * 8;
}

SM_INLINE int sm_float_of(int place, int lane) {
    return 4 * (SM_FOUR_OF(place) + lane / 4 * 8) + lane % 4;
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

SM_INLINE int sm_takes_part(const sm_arguments *args, sm_given_ints device_batch, int row,
                            sm_lane_group lane_group) {
    int reach = device_batch[args->device_batch[SM_ROWS] + 2 * (sm_long)row + 1];
    return lane_group.shift < reach / 2 &&
           (reach & 1 || !(lane_group.first_layer & sm_mirror_bits(args)));
}

SM_INLINE void sm_load_tile(const sm_arguments *args, SM_LOCAL float4 *tile, int number,
                            sm_lane_group lane_group, sm_given_floats image, sm_given_ints fold) {
    sm_given_ints members = fold + args->fold[SM_MEMBERS] +
                            (sm_long)(number % args->plane_tiles) * args->area * args->order;
    int lowest = (number / args->plane_tiles << args->depth_bits) +
                 lane_group.shift * args->shift_planes - args->padding;
    for (int i = SM_MEMBER; i < (args->area << args->depth_bits) * SM_LANES; i += SM_GROUP_SIZE) {
        int place = i >> 3, lane = i & 7,
            layer = lane_group.first_layer + (lane >> args->order_bits);
        int pixel =
            members[(place >> args->depth_bits << args->order_bits) + (lane & (args->order - 1))];
        int plane = lowest + (place & ((1 << args->depth_bits) - 1)),
            slice = layer >> sm_mirror_bits(args);
        int is_there = pixel >= 0 && plane >= 0 && plane < args->size[2] && slice < args->slices;
        plane = layer & sm_mirror_bits(args) ? args->size[2] - 1 - plane : plane;
        ((SM_LOCAL float *)tile)[sm_float_of(place, lane)] =
            is_there
                ? image[((sm_long)slice * args->size[2] + plane) * args->size[0] * args->size[1] +
                        pixel]
                : 0;
    }
}

SM_INLINE void sm_take(sm_lanes_of *sum, float weight, SM_LOCAL const float4 *place) {
    sm_add_scaled(&sum->low, weight, place[0]);
    sm_add_scaled(&sum->high, weight, place[8]);
}

/* `parts` is [lane_group][row_segment][lane], in the tile's order of lanes. */
SM_KERNEL project_tiles(sm_arguments args, SM_GLOBAL float4 *parts, sm_given_floats image,
                        sm_given_ints device_batch, sm_given_ints fold SM_SHARED_PARAMETER) {
    sm_given_ints job =
        device_batch + args.device_batch[SM_JOBS] + 4 * (sm_long)(SM_GROUP / args.lane_groups);
    sm_lane_group lane_group = sm_lane_group_at(&args, SM_GROUP % args.lane_groups);
    if (lane_group.shift >= job[3])
        return;
    sm_load_tile(&args, shared, job[0], lane_group, image, fold);
    sm_barrier();
    SM_GLOBAL const uint2 *places =
        (SM_GLOBAL const uint2 *)(device_batch + args.device_batch[SM_PLACES]);
    SM_GLOBAL const float4 *weights =
        (SM_GLOBAL const float4 *)(device_batch + args.device_batch[SM_WEIGHTS]);
    parts += 2 * (sm_long)(SM_GROUP % args.lane_groups) * args.row_segments;
    for (int index = job[1]; index < job[2]; index++) {
        sm_given_ints gang = device_batch + args.device_batch[SM_GANGS] + 3 * (sm_long)index;
        sm_given_ints steps = device_batch + args.device_batch[SM_STEPS] + gang[2];
        for (int member = SM_MEMBER; member < steps[0]; member += SM_GROUP_SIZE) {
            sm_long row_segment = gang[0] + member;
            if (!sm_takes_part(&args, device_batch,
                               device_batch[args.device_batch[SM_ROW_SEGMENTS] + row_segment] >> 3,
                               lane_group))
                continue;
            sm_lanes_of sum = {0};
            sm_given_ints step = steps;
            for (int quad = gang[1] + member, busy = *step; member < busy;
                 quad += busy, busy = *++step) {
                uint2 at = places[quad];
                float4 weight = weights[quad];
                sm_take(&sum, weight.x, sm_place(shared, at.x & 0xffff));
                sm_take(&sum, weight.y, sm_place(shared, at.x >> 16));
                sm_take(&sum, weight.z, sm_place(shared, at.y & 0xffff));
                sm_take(&sum, weight.w, sm_place(shared, at.y >> 16));
            }
            parts[2 * row_segment] = sum.low;
            parts[2 * row_segment + 1] = sum.high;
        }
    }
}

/* Adds up each row's parts, unless alpha is 0, and applies the rule. `values` is
 * [lane_group][row][lane]. */
SM_KERNEL rule_for_tiles(sm_arguments args, sm_floats values, sm_given_floats parts,
                         sm_given_ints device_batch, sm_given_ints fold, SM_PASS_PARAMETERS) {
    sm_pass_vectors pass = SM_PASS_VECTORS;
    SM_FOR_SHARE (i) {
        int lane = (int)(i & 7), index = (int)(i >> 3) / args.device_batch_rows,
            row = (int)(i >> 3) % args.device_batch_rows;
        sm_lane_group lane_group = sm_lane_group_at(&args, index);
        int layer = lane_group.first_layer + (lane >> args.order_bits),
            slice = layer >> sm_mirror_bits(&args);
        sm_long target =
            slice >= args.slices
                ? -1
                : sm_target(
                      &args, fold, device_batch[args.device_batch[SM_ROWS] + 2 * (sm_long)row],
                      (layer & sm_mirror_bits(&args)) * args.order + (lane & (args.order - 1)),
                      lane_group.shift);
        sm_given_ints list = device_batch + args.device_batch[SM_ROW_LISTS] + row;
        float sum = 0;
        for (int k = list[0]; target >= 0 && args.alpha != 0 && k < list[1]; k++) {
            int entry = device_batch[args.device_batch[SM_SEGMENTS_OF_ROWS] + k];
            sum += parts[((sm_long)index * args.row_segments + (entry >> 3)) * SM_LANES +
                         fold[args.fold[SM_TO_ROW] + (entry & 7) * SM_LANES + lane]];
        }
        values[i] =
            target < 0 ? 0 : sm_rule_for_bin(args.choice, &pass, slice * args.rows + target, sum);
    }
    sm_add_sums(&args, shared, pass.sums, totals);
}

SM_INLINE float4 sm_pick_four(sm_given_floats values, sm_given_ints order) {
    float4 out = {values[order[0]], values[order[1]], values[order[2]], values[order[3]]};
    return out;
}

/* One turn of a gang. A weight of 0 is padding, whose place may be another thread's. `sum` is
 * scratch: as it lives on, the compiler predicates the loads and stores, and needs no branch. */
SM_INLINE void sm_give(sm_lanes_of *sum, const sm_lanes_of *value, float weight,
                       SM_LOCAL float4 *place) {
    if (weight != 0) {
        sum->low = place[0];
        sum->high = place[8];
    }
    sm_add_scaled(&sum->low, weight, value->low);
    sm_add_scaled(&sum->high, weight, value->high);
    if (weight != 0) {
        place[0] = sum->low;
        place[8] = sum->high;
    }
    sm_barrier();
}

/* `parts` is [job][lane_group]: a tile. */
SM_KERNEL backproject_tiles(sm_arguments args, SM_GLOBAL float4 *parts, sm_given_floats values,
                            sm_given_ints device_batch, sm_given_ints fold SM_SHARED_PARAMETER) {
    sm_given_ints job =
        device_batch + args.device_batch[SM_JOBS] + 4 * (sm_long)(SM_GROUP / args.lane_groups);
    sm_lane_group lane_group = sm_lane_group_at(&args, SM_GROUP % args.lane_groups);
    if (lane_group.shift >= job[3])
        return;
    const float4 zero = {0, 0, 0, 0};
    const int fours = 2 * sm_tile_places(&args);
    for (int i = SM_MEMBER; i < fours; i += SM_GROUP_SIZE)
        shared[i] = zero;
    sm_barrier();
    SM_GLOBAL const uint2 *places =
        (SM_GLOBAL const uint2 *)(device_batch + args.device_batch[SM_PLACES]);
    SM_GLOBAL const float4 *weights =
        (SM_GLOBAL const float4 *)(device_batch + args.device_batch[SM_WEIGHTS]);
    values += (sm_long)(SM_GROUP % args.lane_groups) * args.device_batch_rows * SM_LANES;
    sm_lanes_of sum = {zero, zero};
    uint2 at = {0, 0};
    const int turns = SM_GANG / SM_GROUP_SIZE;
    for (int index = job[1] * turns; index < job[2] * turns; index++) {
        sm_given_ints gang =
            device_batch + args.device_batch[SM_GANGS] + 3 * (sm_long)(index / turns);
        sm_given_ints step = device_batch + args.device_batch[SM_STEPS] + gang[2];
        int first = index % turns * SM_GROUP_SIZE, member = first + SM_MEMBER;
        int row_segment = member < *step
                              ? device_batch[args.device_batch[SM_ROW_SEGMENTS] + gang[0] + member]
                              : 0;
        sm_given_floats own = values + (sm_long)(row_segment >> 3) * SM_LANES;
        sm_given_ints order = fold + args.fold[SM_TO_TILE] + (sm_long)(row_segment & 7) * SM_LANES;
        sm_lanes_of value = {sm_pick_four(own, order), sm_pick_four(own, order + 4)};
        int rank =
            sm_takes_part(&args, device_batch, row_segment >> 3, lane_group) ? member : SM_GANG;
        for (int quad = gang[1] + member, busy = *step,
                 next = args.device_batch[SM_STEPS] + gang[2];
             first < busy; quad += busy, busy = device_batch[++next]) {
            float4 weight = zero;
            if (rank < busy) {
                at = places[quad];
                weight = weights[quad];
            }
            sm_give(&sum, &value, weight.x, sm_place(shared, at.x & 0xffff));
            sm_give(&sum, &value, weight.y, sm_place(shared, at.x >> 16));
            sm_give(&sum, &value, weight.z, sm_place(shared, at.y & 0xffff));
            sm_give(&sum, &value, weight.w, sm_place(shared, at.y >> 16));
        }
    }
    for (int i = SM_MEMBER; i < fours; i += SM_GROUP_SIZE)
        parts[(sm_long)SM_GROUP * fours + i] = shared[i];
}

/* A thread for each voxel of each slice adds up the jobs' tiles, and then does the solver's next
 * map, if there is an `out`. */
SM_KERNEL gather_tiles(sm_arguments args, sm_floats back, sm_given_floats parts,
                       sm_given_ints device_batch, sm_given_ints fold, sm_floats out,
                       sm_given_floats a, sm_given_floats b, sm_given_floats c) {
    sm_long i = SM_THREAD, area = (sm_long)args.size[0] * args.size[1];
    if (i >= args.threads)
        return;
    int pixel = (int)(i % area), z = (int)(i / area % args.size[2]),
        slice = (int)(i / area / args.size[2]);
    int home = fold[args.fold[SM_HOMES] + pixel], each = SM_LANES >> args.order_bits, lanes = 0;
    for (int lane = 0; lane < args.order; lane++)
        lanes |= (fold[args.fold[SM_MEMBERS] + (sm_long)home * args.order + lane] == pixel) << lane;
    float sum = args.adds ? back[i] : 0;
    for (int mirror = 0; mirror <= sm_mirror_bits(&args); mirror++) {
        int layer = (slice << sm_mirror_bits(&args)) + mirror,
            shift = args.first_lane_group / args.shift_lane_groups;
        for (int index = shift * args.shift_lane_groups + layer / each - args.first_lane_group;
             index < args.lane_groups; index += args.shift_lane_groups, shift++) {
            int plane =
                (mirror ? args.size[2] - 1 - z : z) + args.padding - shift * args.shift_planes;
            if (index < 0 || plane < 0)
                continue;
            sm_given_ints jobs = device_batch + args.device_batch[SM_TILE_JOBS] +
                                 (sm_long)(plane >> args.depth_bits) * args.plane_tiles +
                                 home / args.area;
            int place =
                (home % args.area << args.depth_bits) + (plane & ((1 << args.depth_bits) - 1));
            for (sm_long job = jobs[0];
                 job < jobs[1] && shift < device_batch[args.device_batch[SM_JOBS] + 4 * job + 3];
                 job++)
                for (int lane = 0; lanes >> lane; lane++)
                    if (lanes >> lane & 1)
                        sum += parts[(job * args.lane_groups + index) * sm_tile_places(&args) *
                                         SM_LANES +
                                     sm_float_of(place, layer % each * args.order + lane)];
        }
    }
    back[i] = sum;
    if (out)
        sm_map_at(&args, i, out, a, b, c);
}

#endif
