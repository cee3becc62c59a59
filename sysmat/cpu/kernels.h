/* The CPU's inner loops. Each has one source, which is compiled for each instruction set. */
#ifndef SYSMAT_CPU_KERNELS_H
#define SYSMAT_CPU_KERNELS_H

#include "sysmat/cpu/bsr/row.h"
#include "sysmat/cpu/dense_2d/patch.h"
#include "sysmat/cpu/footprint/column.h"
#include "sysmat/cpu/fourier/gridding.h"
#include "sysmat/cpu/list_mode/sweep.h"
#include "sysmat/cpu/plane_crossings/walk.h"
#include "sysmat/cpu/scatter/compton.h"
#include "sysmat/cpu/spect/view.h"
#include "sysmat/cpu/time_of_flight/segment.h"
#include "sysmat/cpu/variant.h"
#include "sysmat/cpu/voxel_driven/backprojection.h"
#include "sysmat/geometry/rays.h"
#include "sysmat/matrix/fold.h"
#include "sysmat/model/fused.h"
#include "sysmat/model/rule.h"
#include "sysmat/model/stencil.h"

/* ---- Products of stored weights with lanes ---- */

/* Four weights, and where their pixels start in a tile, in units of sm_lanes.unit floats. */
typedef struct {
    uint16_t places[4];
    float weights[4];
} sm_quad;

/* The same for four runs of neighbouring pixels; see runs.c. */
enum { SM_RUN = 4 };
typedef struct {
    uint16_t places[4];
    float weights[4][SM_RUN];
} sm_run_quad;

/* Either kind may have 16-bit whole numbers for its weights, which count a step of their row. */
static inline size_t sm_quad_bytes(bool has_runs, bool is_narrow) {
    return sizeof(uint16_t[4]) +
           (size_t)(has_runs ? 4 * SM_RUN : 4) * (is_narrow ? sizeof(int16_t) : sizeof(float));
}

/* The row segment of one stored row that lies in one sector of one tile. Its weights, or runs, fill
 * whole quads, padded with zeros. */
typedef struct {
    uint32_t slot; /* where the row's lanes start */
    uint16_t count;
    uint16_t shifts_and_sector; /* shifts * 8 + sector */
} sm_row_segment;

/* The row segments of a row block in one tile. Their quads follow one another. */
typedef struct {
    const sm_row_segment *row_segments;
    const void *quads;
    int32_t tile, count;
} sm_chunk;

/* How floats sit side by side at a pixel. In sector s, lane l of a row meets float
 * to_row[s][l] of a pixel; to_tile is the inverse. Both repeat with the group's order. */
typedef struct {
    int pitch; /* floats at a pixel: 1, 4, or a multiple of 8 */
    int unit;
    /* The pitch over that which the weights were built for, which is 1 unless they are shared; and
     * so the floats that one of their places counts. */
    int widening, place_floats;
    bool has_shifts, is_narrow;
    int32_t to_row[SM_SYMMETRIES][16], to_tile[SM_SYMMETRIES][16];
} sm_lanes;

/* Both add to their output. */
typedef struct {
    void (*forward)(const sm_lanes *lanes, const sm_chunk *chunk, const float *tile, float *slots);
    void (*back)(const sm_lanes *lanes, const sm_chunk *chunk, const float *slots, float *tile);
} sm_products;

/* ---- The rule of a pass, over `count` slots ---- */

typedef struct {
    int rule, count;
    float *values;       /* in: A x; out: what to backproject */
    const float *member; /* 0, or NaN for a slot outside the subset */
    const float *data, *factor, *additive, *scale;
    float *expected; /* out, or NULL */
    double *sums;    /* added to, or NULL */
} sm_rule_job;

enum { SM_RULE_PIECE = 1024 }; /* the greatest count */

/* Writes one line of a stencil's results. */
typedef void sm_stenciller(int which, sm_volume image, int y, int z, float alpha, float *out);

/* Part of one slice of a fused operation: sites, or lines along x if it reads neighbours. */
typedef struct {
    const sm_coefficients *all;
    const sm_slice_coefficients *own;
    float *const *vectors;
    int slice;
    sm_long first, end;
} sm_fused_piece;

/* Adds to SM_FUSED_SUMS sums. */
typedef void sm_fuser(const sm_fused_piece *piece, double *sums);

/* Turns a line of counts into line integrals, in float arithmetic, or into NaN where the beam or
 * the count is not above the dark's. */
typedef void sm_flat_fielder(int64_t bins, const double *white, const double *dark, float *values);

typedef struct {
    const char *name;
    int width;                      /* the floats in the widest vector */
    const sm_products *products[4]; /* for packs of 1, 4, 8 and 16 floats; the last may be NULL */
    const sm_patch_products *patch_products[4]; /* likewise */
    sm_patch_weigher *weigh_patches;
    sm_column_product *multiply_columns;
    const sm_products *runs;
    void (*rule)(const sm_rule_job *job);
    void (*map)(int map, size_t count, float *out, const float *a, const float *b, const float *c,
                float alpha, float beta);
    sm_tracer *trace;
    sm_stenciller *stencil;
    sm_fuser *fuse;
    sm_voxel_tile_kernel *backproject_voxels, *backproject_helix;
    sm_transformer *transform;
    const sm_gridding_kernels *gridding;
    sm_sweeper *sweep;
    const sm_walk_kernels *walk;
    const sm_spect_kernels *spect;
    sm_tof_product *multiply_tof;
    const sm_bsr_kernels *bsr;
    sm_flat_fielder *flat_field;
    sm_compton_kernel *compton;
} sm_kernels;

/* Those that --isa names, or the best that this processor runs. */
const sm_kernels *sm_choose_kernels(sm_context *context, sm_setting isa);
/* Those that --isa auto chooses. */
const sm_kernels *sm_best_kernels(void);

/* The pitch that holds so many lanes. */
static inline int sm_pitch_for(int lanes) {
    return lanes == 1 ? 1 : lanes <= 4 ? 4 : 8 * (int)sm_divide_up(lanes, 8);
}

/* The floats in the widest vector. */
static inline int sm_widest(const sm_kernels *kernels) {
    return kernels->width;
}

/* Which of the products suit a pitch. */
int sm_width_for(const sm_kernels *kernels, int pitch);

#endif
