/* Which of an array's axes are the views, the rows and the bins. */
#ifndef SYSMAT_RECON_PREPARE_AXES_H
#define SYSMAT_RECON_PREPARE_AXES_H

#include "sysmat/base/array.h"
#include "sysmat/base/axis_order.h"
#include "sysmat/base/field.h"

/* Positions among the array's axes; -1 for one that it lacks. A row may be a slice or a sinogram.
 */
typedef struct {
    int view, row, bin;
} sm_axes;

static inline sm_axes sm_usual_axes(int rank) {
    return (sm_axes){rank > 1 ? 0 : -1, rank > 2 ? 1 : -1, rank - 1};
}

/* Those of one slice of such an array. */
static inline sm_axes sm_axes_without_rows(sm_axes axes) {
    return (sm_axes){.view = axes.view > axes.bin, .row = -1, .bin = axes.bin > axes.view};
}

/* From text such as "view,row,bin", and back. */
sm_axes sm_parse_axes(sm_context *context, const sm_array *data, const char *text);
sm_label sm_axes_label(sm_axes axes);

/* What is known of the data's sizes from elsewhere; 0 for what is not. */
typedef struct {
    int64_t views, bins;
} sm_expected_sizes;

/* Those of a matrix's data; or none, if `shape` is NULL. */
sm_expected_sizes sm_expected_sizes_of(const sm_shape *shape);

typedef struct {
    sm_axes axes;
    sm_origin origin;     /* the default, if they are the usual ones */
    sm_order_match match; /* of axes that have names, their own order fits */
} sm_found_axes;

/* What --axes says; or else the order that sm_match_axes finds, and the usual one if none fits. */
sm_found_axes sm_find_axes(sm_context *context, const sm_array *data, sm_setting stated,
                           sm_expected_sizes expected);

/* Reorders data to [view, row, bin], or to [sinogram, view, bin]. */
bool sm_apply_axes(sm_context *context, sm_array *data, sm_axes axes, bool is_pet);

#endif
