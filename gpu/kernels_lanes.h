/* A thread's 8 lanes, in its registers. Part of kernels.h. */
#ifndef SYSMAT_GPU_KERNELS_LANES_H
#define SYSMAT_GPU_KERNELS_LANES_H

typedef struct {
    float lanes[SM_LANES];
} sm_eight;

SM_INLINE float4 sm_four_of(const float *lanes) {
    float4 four = {lanes[0], lanes[1], lanes[2], lanes[3]};
    return four;
}

SM_INLINE void sm_spread_four(float4 four, float *lanes) {
    lanes[0] = four.x;
    lanes[1] = four.y;
    lanes[2] = four.z;
    lanes[3] = four.w;
}

SM_INLINE sm_eight sm_eight_of(float4 low, float4 high) {
    sm_eight eight;
    sm_spread_four(low, eight.lanes);
    sm_spread_four(high, eight.lanes + 4);
    return eight;
}

SM_INLINE sm_eight sm_load_eight(SM_GLOBAL const float4 *from, sm_long index) {
    return sm_eight_of(from[2 * index], from[2 * index + 1]);
}

SM_INLINE void sm_store_eight(SM_GLOBAL float4 *to, sm_long index, sm_eight eight) {
    to[2 * index] = sm_four_of(eight.lanes);
    to[2 * index + 1] = sm_four_of(eight.lanes + 4);
}

SM_INLINE void sm_add_scaled(sm_eight *sum, float weight, sm_eight value) {
    for (int lane = 0; lane < SM_LANES; lane++)
        sum->lanes[lane] += weight * value.lanes[lane];
}

/* Exchanges each run of `width` lanes with the next, where the flag of that couple is set. The
 * first couple's is `flag`. */
SM_INLINE sm_eight sm_exchange(sm_eight in, int width, unsigned flag, unsigned exchanges) {
    sm_eight out;
    for (int lane = 0; lane < SM_LANES; lane++)
        out.lanes[lane] =
            exchanges & flag << lane / (2 * width) ? in.lanes[lane ^ width] : in.lanes[lane];
    return out;
}

/* Registers cannot be indexed, but three rounds of exchanges give any sector's order of lanes. */
SM_INLINE sm_eight sm_to_row_order(sm_eight lanes, unsigned exchanges) {
    lanes = sm_exchange(lanes, 4, SM_EXCHANGE_HALVES, exchanges);
    lanes = sm_exchange(lanes, 2, SM_EXCHANGE_PAIRS, exchanges);
    return sm_exchange(lanes, 1, SM_EXCHANGE_LANES, exchanges);
}

SM_INLINE sm_eight sm_to_tile_order(sm_eight lanes, unsigned exchanges) {
    lanes = sm_exchange(lanes, 1, SM_EXCHANGE_LANES, exchanges);
    lanes = sm_exchange(lanes, 2, SM_EXCHANGE_PAIRS, exchanges);
    return sm_exchange(lanes, 4, SM_EXCHANGE_HALVES, exchanges);
}

/* The number of the lowest of 8 bits that is set. */
SM_INLINE int sm_lowest_bit(int bits) {
    int lowest = bits & -bits;
    return (lowest & 0xf0 ? 4 : 0) + (lowest & 0xcc ? 2 : 0) + (lowest & 0xaa ? 1 : 0);
}

#endif
