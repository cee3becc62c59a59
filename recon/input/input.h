/* An array that has a value for each bin or each pixel of a job, read a part at a time: the data, a
 * correction, a mask, a start image.
 *
 * It stays in its file where that has the matrix's shape and can be read in windows. Any other is
 * read whole, and fitted to the matrix, once. One slice or one number serves every slice. */
#ifndef SYSMAT_RECON_INPUT_INPUT_H
#define SYSMAT_RECON_INPUT_INPUT_H

#include "recon/input/stack.h"
#include "recon/source/preparation.h"

/* Of the layers of an image that are wanted. */
typedef struct {
    double least, most;
    double positive_sum, positive_squares;
    bool has_ones;
} sm_image_survey;

typedef struct {
    sm_pool pool;
    sm_stored_array *stored; /* owned */
    bool is_image;
    sm_shape shape; /* of the matrix that it was fitted to */
    int64_t slices; /* that it has; 1 for a volume */
    /* Its slice for slice 0 of the stack; negative if it holds only those that are wanted. */
    int64_t shift;
    sm_per_length per;
    sm_image_survey survey;

    /* Where the values come from: */
    sm_projections *steps; /* that prepare them; or NULL */
    sm_array *prepared;    /* owned: all of them, prepared; or NULL */
    const float *values;   /* [slice][bin or pixel], if they are in memory; else NULL */
    const float *counts;   /* likewise, that they are the logarithm of; or NULL */
    bool is_number;
} sm_input;

/* Each of these takes over `stored`, and returns NULL if that is NULL. `steps`, or NULL, prepare
 * it.
 */

/* Flats, --white, --dark and --axes are applied to data that have no steps. A matrix that does not
 * know the shape of its data learns it, if it `may_learn`. */
sm_input *sm_open_data_input(sm_context *context, sm_stored_array *stored, sm_projections *steps,
                             const sm_preparation_settings *settings, sm_matrix *matrix,
                             bool may_learn);
/* With a `shift` along x, y and z, it is a mu-map: it may lie on another grid, and is moved. */
sm_input *sm_open_image_input(sm_context *context, sm_stored_array *stored, const sm_matrix *matrix,
                              const double *shift);
void sm_close_input(sm_input *self);

/* Whether prepared projections of these sizes can be given to the matrix a few rows at a time. */
bool sm_fits_by_rows(const sm_matrix *matrix, sm_projection_sizes sizes);

/* Checks that it has the stack's slices, and surveys an image, which must be finite. `flag` names
 * it, or is NULL. Do this before reading. */
bool sm_match_stack(sm_context *context, sm_input *self, const sm_stack *stack, const char *flag);

/* A part's values, as [slice][bin or pixel], with their counts if it has any. NULL if `self` is. */
sm_array *sm_read_input(sm_context *context, const sm_input *self, const sm_stack *stack,
                        sm_part part);

/* Frees what it holds in memory. Nothing can be read after that. */
void sm_unload_input(sm_input *self);

#endif
