/* What a job solves for, and how that is cut into parts.
 *
 * The image is a pile of layers: the slices of a stack, which the matrix serves one by one, or the
 * planes of a volume. One sinogram is a stack of one slice. A batch of data for a 3D matrix is a
 * stack too, and each of its slices is a whole volume. */
#ifndef SYSMAT_RECON_INPUT_STACK_H
#define SYSMAT_RECON_INPUT_STACK_H

#include "sysmat/matrix/matrix.h"

/* From `first` up to `end`. */
typedef struct {
    int64_t first, end;
} sm_interval;

static inline int64_t sm_interval_count(sm_interval interval) {
    return interval.end - interval.first;
}

typedef struct {
    const sm_matrix *matrix;
    int64_t volumes; /* of a time series, each of which has all of the layers; else 0 */
    bool is_volume;
    int64_t layers;     /* that there are */
    sm_interval wanted; /* of those */
    bool is_selection;  /* --slices has chosen them */
    bool has_axis;      /* the result has an axis for them */
} sm_stack;

/* Some layers that are read, solved and written together. A whole job is one part. */
typedef struct {
    sm_interval solved; /* layers */
    sm_interval kept;   /* those of them that go into the result */
    sm_interval rows;   /* of a volume's detector, that see the solved planes */
    sm_interval views;  /* likewise. Only a helix leaves views out, and then it keeps all rows. */
    int64_t volume;     /* of a time series; else 0 */
} sm_part;

/* Whether the matrix's columns are a volume, whose planes a job may cut. */
static inline bool sm_scans_a_volume(const sm_matrix *matrix) {
    return matrix->scan && matrix->shape.data_rank == 3;
}

static inline bool sm_is_batch_of_volumes(const sm_stack *stack) {
    return !stack->is_volume && sm_scans_a_volume(stack->matrix);
}

/* Applies --slices to a stack of so many `slices`, or to a volume if it `may_cut_volume`. `name` is
 * that of the data. */
sm_stack sm_select_layers(sm_context *context, const sm_matrix *matrix, int64_t slices,
                          sm_setting selection, bool may_cut_volume, const char *name);

/* The floats in a layer of the image. */
int64_t sm_layer_length(const sm_stack *stack);

/* The part that solves for all layers of a volume, or for the wanted ones of a stack. */
sm_part sm_whole_part(const sm_stack *stack);
/* The slices that a solver sees in a part. A volume is one. */
int sm_slices_in(const sm_stack *stack, sm_part part);

#endif
