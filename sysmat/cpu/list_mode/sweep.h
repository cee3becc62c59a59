/* Events, swept through the planes across the axis that each crosses fastest. The two other axes
 * are p, along which a plane's voxels are neighbours, and q. */
#ifndef SYSMAT_CPU_LIST_MODE_SWEEP_H
#define SYSMAT_CPU_LIST_MODE_SWEEP_H

#include "sysmat/model/setup.h"

#include <stdbool.h>
#include <stdint.h>

enum {
    SM_SWEEP_PLANES = 16, /* at once */
    SM_SWEEP_RUN = 8,     /* of a tube's voxels along p */
    SM_SWEEP_MARGIN = 2   /* of spare voxels around a plane; a row has a spare run too */
};

static inline int sm_sweep_axis(int along, int which) {
    return which == 0 ? along : which == 1 ? along == 0 : 2 - (along == 2);
}

/* An image as such planes, or a part of one. */
typedef struct {
    float *voxels;
    int64_t plane, row;         /* strides */
    int size[3];                /* of the whole image */
    int first_plane, first_row; /* where `voxels` begin */
} sm_planes;

/* A line's chords. p and q are mirrored so that it rises on both; s counts planes. */
typedef struct {
    double rate[2];  /* 1 / slope */
    double from, to; /* in s */
    int8_t sign[2];
    uint8_t on_face; /* a bit for p, and one for q */
} sm_path_chords;

/* At (dp, dq) from its centre, a tube's weight is scale * 2^-(x^2 + y^2), where x = x_p dp + x_q dq
 * and y = y_q dq. There t is greater by t_p dp + t_q dq. A distance-driven beam is one too, whose
 * weight is scale * the voxel's volume within reach - 1/2 of its centre. */
typedef struct {
    float x_p, x_q, y_q, t_p, t_q;
    float scale, growth; /* of sigma with |t|, as a share of it */
    float reach[2], enter, leave;
} sm_path_tube;

/* A distance-driven beam that follows two or three axes equally, whose weights are averaged. Its
 * sides are in voxels, across the planes and along p and q. */
typedef struct {
    float half_bin[3], half_row[3];
    float reach[2], enter, leave;
} sm_path_tied;

/* Positions are in voxels from the image's corner. */
typedef struct {
    int32_t first, last;    /* planes */
    double at[2], slope[2]; /* p and q at s = 0, and their change with s */
    double t, step;         /* the same for the track's t */
    float flight;
    uint8_t tied_axes; /* a bit for each, in the order of `tied`; 0 for any other path */
    union {
        sm_path_chords chords;
        sm_path_tube tube;
        sm_path_tied tied;
    };
} sm_path;

/* What all paths share. */
typedef struct {
    bool has_tubes, has_beams;
    float edge; /* the greatest x^2 + y^2 inside a tube */
    float faintest;
    float flight_unit, flight_scale; /* the kernel is flight_scale * 2^-(flight_unit * t)^2 */
} sm_sweep_model;

sm_sweep_model sm_sweep_model_of(const sm_setup *setup);
/* Orders events by their axis, in the top two bits, and then by where they lie. */
uint32_t sm_path_key(const sm_setup *setup, const float *event);
sm_path sm_make_path(const sm_setup *setup, const float *event);
/* Makes a distance-driven beam of a path that has only its line, across the axis `along`. */
void sm_widen_path(const sm_setup *setup, const float *event, int along, sm_path *path);

/* The rows that a sweep of a path may touch in each slab of SM_SWEEP_PLANES planes, even if only
 * with a weight of 0. */
typedef struct {
    double first, per_slab;
    int32_t count;
    int32_t first_slab, end_slab;
} sm_path_rows;

sm_path_rows sm_rows_of_path(const sm_setup *setup, const sm_planes *image, const sm_path *path);

/* A sweep keeps to the plane and its margins, and so do these rows. */
static inline int sm_first_row(const sm_path_rows *rows, const sm_planes *image, int slab) {
    double from_margin = rows->first + slab * rows->per_slab + SM_SWEEP_MARGIN;
    double most = image->size[2] + 2 * SM_SWEEP_MARGIN - rows->count;
    from_margin = from_margin > 0 ? from_margin : 0;
    return (int)(from_margin < most ? from_margin : most) - SM_SWEEP_MARGIN;
}

/* Some of the paths that meet the SM_SWEEP_PLANES planes from `first_plane` on. */
typedef struct {
    const sm_path *paths;
    float *values;           /* as the paths */
    const uint16_t *members; /* which of them */
    int count, first_plane;
} sm_sweep_job;

/* Adds the paths' projections of those planes to their values, or backprojects the values. */
typedef void sm_sweeper(const sm_sweep_model *model, const sm_planes *image,
                        const sm_sweep_job *job, bool is_back);

/* One such path on `count` planes. These are few, so they go voxel by voxel. */
float sm_sweep_tied_beam(const sm_sweep_model *model, const sm_planes *image, const sm_path *path,
                         int first, int count, bool is_back, float value);

#endif
