#include "sysmat/matrix/fit.h"

#include "sysmat/base/axis_order.h"
#include "sysmat/matrix/agreement.h"
#include "sysmat/matrix/expression.h"
#include "sysmat/matrix/placement.h"
#include "sysmat/matrix/support.h"

#include <string.h>

/* What an array must be made to fit. */
typedef struct {
    const char *noun;
    int rank;
    int64_t shape[SM_MOST_AXES], count;
    int stack_axis; /* where a stack has its slices; -1 if there can be no stack */
    bool is_data;
} target;

/* The array without its axes of length 1, in the order in which they are first tried. */
typedef struct {
    int rank, axis[SM_MOST_AXES];
    int64_t shape[SM_MOST_AXES];
} squeezed;

static squeezed squeeze(int rank, const int64_t *shape, bool reverses) {
    squeezed out = {0};
    for (int i = 0; i < rank; i++) {
        int axis = reverses ? rank - 1 - i : i;
        if (shape[axis] > 1) {
            out.axis[out.rank] = axis;
            out.shape[out.rank++] = shape[axis];
        }
    }
    return out;
}

static void move_to_front(int *order, int position) {
    for (; position > 0; position--) {
        int swapped = order[position];
        order[position] = order[position - 1];
        order[position - 1] = swapped;
    }
}

/* An imported matrix takes any array of the right size as it lies. A stack's slices are its slowest
 * axis; but not so in [view, slice, bin], or in a table with a column for each slice. */
static bool find_flat_order(const squeezed *have, const target *wanted, bool is_column_major,
                            int64_t slices, int *order) {
    for (int axis = 0; axis < SM_MOST_AXES; axis++)
        order[axis] = axis;
    int first = have->rank == 3 && !is_column_major ? wanted->stack_axis : 0;
    for (int i = 0; slices > 1 && have->rank > 1 && i < have->rank; i++) {
        int axis = (first + i) % have->rank;
        if (have->shape[axis] == slices) {
            move_to_front(order, axis);
            return true;
        }
    }
    return slices == 1;
}

static bool misfit(sm_context *context, const sm_array *array, const sm_matrix *matrix,
                   const target *wanted, bool is_ambiguous) {
    int64_t other = sm_data_count(&matrix->shape) + sm_columns(&matrix->shape) - wanted->count;
    bool may_be_transposed = !matrix->scan && sm_array_count(array) % other == 0;
    const char *advice = "";
    if (is_ambiguous)
        advice = ", and more than one order of its axes would fit; save it in that order, or give "
                 "--axes";
    else if (strcmp(matrix->name, SM_JOINED_NAME) == 0)
        advice = "; check --join, and if the parts are stored transposed, use --transpose";
    else if (wanted->is_data && matrix->scan && matrix->scan->crystals.count > 0)
        advice = "; the bins of --crystals depend on --model, the grid and the limits on pairs, so "
                 "give sysmat bin the same ones";
    else if (may_be_transposed)
        advice = "; if the matrix is stored transposed, use --transpose";
    return sm_bad_input(context, "%s: its shape is %s, but %s takes %s of shape %s%s", array->name,
                        sm_array_label(array).text, matrix->name, wanted->noun,
                        sm_shape_label(wanted->rank, wanted->shape).text, advice);
}

/* Finds the order of `have` that makes it [slice][rest]. */
static bool find_order(sm_context *context, const sm_array *array, const sm_matrix *matrix,
                       const target *wanted, const squeezed *have, int64_t slices, int *order) {
    int64_t shape[SM_MOST_AXES];
    int rank = 0, stack_axis = 0;
    for (int axis = 0; axis < wanted->rank; axis++) {
        if (axis == wanted->stack_axis && slices > 1) {
            stack_axis = squeeze(rank, shape, false).rank;
            shape[rank++] = slices;
        }
        shape[rank++] = wanted->shape[axis];
    }
    squeezed want = squeeze(rank, shape, false);
    bool is_imported = !matrix->scan,
         is_matlab_stack = is_imported && array->is_column_major && slices > 1;
    sm_order_match match = SM_NO_ORDER_FITS;
    if (wanted->rank > 1 && !is_matlab_stack && have->rank == want.rank)
        match = sm_match_axes(want.rank, have->shape, want.shape, order);
    bool is_reordered = match == SM_ONE_OTHER_ORDER_FITS || match == SM_SEVERAL_ORDERS_FIT;
    if (is_reordered && array->has_known_axes && wanted->is_data)
        return sm_bad_input(
            context, "%s: as its axes are named, its shape is %s, but %s takes %s; see --axes",
            array->name, sm_array_label(array).text, matrix->name,
            sm_shape_label(rank, shape).text);
    if (match == SM_ONE_OTHER_ORDER_FITS)
        sm_note(context, "%s: its axes, %s, are taken in the one order that fits, %s", array->name,
                sm_array_label(array).text, sm_shape_label(rank, shape).text);
    if (match == SM_OWN_ORDER_FITS && !is_imported && array->is_column_major &&
        wanted->stack_axis == 1 && shape[0] == shape[rank - 1])
        sm_note(context, "%s: with as many views as bins, each of its rows is taken as a view",
                array->name);
    if (match == SM_ONE_OTHER_ORDER_FITS || match == SM_OWN_ORDER_FITS) {
        move_to_front(order, stack_axis);
        return true;
    }
    return ((is_imported || have->rank <= 1) &&
            find_flat_order(have, wanted, array->is_column_major, slices, order)) ||
           misfit(context, array, matrix, wanted, match == SM_SEVERAL_ORDERS_FIT);
}

static bool fit(sm_context *context, sm_pool *pool, const sm_array *array, const sm_matrix *matrix,
                const target *wanted, sm_fitted *out) {
    int64_t count = sm_array_count(array), slices = count / wanted->count;
    if (array->may_have_header && count % wanted->count &&
        (count - sysmat_array_size(array, 1)) % wanted->count == 0) {
        sm_array headless = *array;
        sm_drop_pandas_header(context, &headless);
        return fit(context, pool, &headless, matrix, wanted, out);
    }
    if (!sm_ok(context) || count % wanted->count || slices > INT32_MAX / 2 ||
        (slices > 1 && wanted->stack_axis < 0))
        return misfit(context, array, matrix, wanted, false);
    squeezed have = squeeze(array->rank, array->shape, !matrix->scan && array->is_column_major);
    int order[SM_MOST_AXES] = {0, 1, 2, 3};
    if (!find_order(context, array, matrix, wanted, &have, slices, order))
        return false;
    *out = (sm_fitted){.values = array->values, .slices = (int)slices};
    if (wanted->rank == 1 && have.rank > 1 + (slices > 1)) {
        out->views = (int)have.shape[order[slices > 1]];
        out->bins = (int)have.shape[order[have.rank - 1]];
    }
    int axes[SM_MOST_AXES], used = 0;
    bool is_in_order = true;
    for (; used < have.rank; used++) {
        axes[used] = have.axis[order[used]];
        is_in_order &= used == 0 || axes[used] > axes[used - 1];
    }
    for (int axis = 0; axis < array->rank; axis++)
        if (array->shape[axis] == 1)
            axes[used++] = axis;
    float *copy = is_in_order ? NULL : sm_new(context, pool, count, float);
    if (copy) {
        sm_permute_axes(array->rank, array->shape, axes, sizeof(float), array->values, copy);
        out->values = copy;
    }

    return sm_ok(context);
}

/* Interfile data say which segments they hold, and may have them in another order than the matrix.
 */
static bool order_segments(sm_context *context, sm_pool *pool, const sm_array *array,
                           const sm_matrix *matrix, sm_fitted *out) {
    const sm_cylinder *cylinder = &matrix->scan->cylinder;
    if (array->is_arc_corrected != cylinder->is_arc_corrected)
        return sm_bad_input(context,
                            "%s: one of the data and %s is arc-corrected, and the other is not",
                            array->name, matrix->name);
    size_t count = (size_t)cylinder->segment_count,
           sinogram = (size_t)matrix->shape.views * (size_t)matrix->shape.bins;
    if (array->segment_count == cylinder->segment_count &&
        memcmp(array->segments, cylinder->segments, count * sizeof(sm_segment)) == 0)
        return true;
    float *copy = sm_new(context, pool, sm_data_count(&matrix->shape), float), *to = copy;
    for (size_t n = 0; copy && n < count * (size_t)SM_MAX(matrix->shape.times, 1); n++) {
        const sm_segment *wanted = cylinder->segments + n % count;
        const float *from = out->values + (int64_t)(n / count) * sm_rows(&matrix->shape);
        int at = 0;
        for (;
             at < array->segment_count && memcmp(&array->segments[at], wanted, sizeof *wanted) != 0;
             at++)
            from += (size_t)array->segments[at].sinograms * sinogram;
        if (at == array->segment_count)
            return sm_bad_input(context,
                                "%s: it has no segment of ring differences %d to %d, as %s does",
                                array->name, wanted->least, wanted->most, matrix->name);
        memcpy(to, from, (size_t)wanted->sinograms * sinogram * sizeof(float));
        to += (size_t)wanted->sinograms * sinogram;
    }
    out->values = copy;
    return sm_ok(context);
}

/* Gives time bins an axis of their own. */
static int tof_axes(const sm_shape *shape, int64_t *sizes) {
    if (shape->times == 0)
        return sm_data_axes(shape, sizes);
    memcpy(sizes, (int64_t[]){shape->times, shape->rows, shape->views, shape->bins},
           4 * sizeof *sizes);
    return 4;
}

/* A batch of volumes, or of their data, must have an axis of its own. Otherwise an array that is
 * merely twice too long would pass for two. */
static int batch_axis_of(const sm_array *array, const sm_matrix *matrix) {
    return array->rank == 4 || (!matrix->scan && array->rank == 2) ? 0 : -1;
}

/* Whether the first of four axes counts sets of PET data, and not time-of-flight bins. In a batch,
 * time bins share the sinograms' axis. */
static bool is_batch_of_sinograms(const sm_array *array, const sm_shape *shape) {
    bool has_header = array->segments != NULL;
    return array->rank == 4 && !has_header && shape->times != 1 &&
           sm_array_count(array) == array->shape[0] * sm_data_count(shape) && array->shape[0] > 1;
}

bool sm_fit_data(sm_context *context, sm_pool *pool, const sm_array *array, const sm_matrix *matrix,
                 sm_fitted *out) {
    target wanted = {.noun = "data", .count = sm_data_count(&matrix->shape), .is_data = true};
    int64_t count = sm_array_count(array), rows = sm_rows(&matrix->shape);
    bool is_batch = matrix->shape.is_pet && is_batch_of_sinograms(array, &matrix->shape);
    if (matrix->shape.is_pet && !is_batch && count != wanted.count && count % rows == 0 &&
        (matrix->shape.times || array->rank == 4))
        return sm_bad_input(
            context, "%s has %" PRId64 " time-of-flight bins, and %s has %d; see --tof-bins",
            array->name, count / rows, matrix->name, SM_MAX(matrix->shape.times, 1));
    wanted.rank =
        (array->rank == 3 || is_batch ? sm_data_axes : tof_axes)(&matrix->shape, wanted.shape);
    wanted.stack_axis = wanted.rank < 3 ? 1 : batch_axis_of(array, matrix);
    /* A header's scanner is that of the part whose bins these are. */
    const sm_matrix *scanner = sm_source_of_views(matrix);
    if (!fit(context, pool, array, matrix, &wanted, out) ||
        !sm_compare_scans(context, array, scanner))
        return false;
    return !array->segments || !scanner->scan || !scanner->shape.is_pet ||
           order_segments(context, pool, array, scanner, out);
}

/* Whether it is a vector as the maker of a masked matrix would have it. */
static bool has_only_support(const sm_array *array, const sm_matrix *matrix) {
    return matrix->support && squeeze(array->rank, array->shape, false).rank == 1 &&
           sm_array_count(array) == sm_count_inside(matrix);
}

static bool spread_over_support(sm_context *context, sm_pool *pool, const sm_array *array,
                                const sm_matrix *matrix, sm_fitted *out) {
    const int64_t columns = sm_columns(&matrix->shape);
    float *image = sm_new(context, pool, columns, float);
    const float *next = array->values;
    for (int64_t pixel = 0; image && pixel < columns; pixel++)
        if (matrix->support[pixel])
            image[pixel] = *next++;
    *out = (sm_fitted){.values = image, .slices = 1};
    return sm_ok(context);
}

/* An image's axes are matched with the matrix's by their sizes. Where both orders fit, it is taken
 * as it lies in its file, and MATLAB's files lie the other way from all others. */
static void warn_of_reversed_axes(sm_context *context, const sm_array *array,
                                  const sm_matrix *matrix) {
    const sm_shape *shape = &matrix->shape;
    if (!matrix->has_file_axes || !array->geometry.is_from_file ||
        array->is_column_major == matrix->is_column_major ||
        squeeze(array->rank, array->shape, false).rank < shape->image_rank ||
        shape->image[0] != shape->image[shape->image_rank - 1])
        return;
    sm_warn(
        context,
        "%s is taken transposed: its [x, y] goes with the pixel [y, x] of %s, as only one of the "
        "two "
        "is MATLAB's; if that is not meant, save it in the format of the matrix, or of its support",
        array->name, matrix->name);
}

bool sm_fit_image(sm_context *context, sm_pool *pool, const sm_array *array,
                  const sm_matrix *matrix, sm_fitted *out) {
    if (has_only_support(array, matrix))
        return spread_over_support(context, pool, array, matrix, out);
    target wanted = {.noun = "an image", .count = sm_columns(&matrix->shape)};
    /* An array with axes is fitted to the grid that the matrix's pattern shows. */
    sm_shape shape = matrix->shape;
    if (array->rank > 1)
        shape.image_rank = sm_known_image_rank(matrix);
    wanted.rank = sm_image_axes(&shape, wanted.shape);
    wanted.stack_axis = matrix->shape.data_rank < 3 ? 0 : batch_axis_of(array, matrix);
    sm_array turned;
    array = sm_turn_onto_grid(context, pool, array, matrix, &turned);
    if (fit(context, pool, array, matrix, &wanted, out)) {
        sm_compare_grids(context, array, matrix);
        warn_of_reversed_axes(context, array, matrix);
    }
    return sm_ok(context);
}

/* With no values yet. */
static sm_array *outline_result(sm_context *context, const sm_matrix *matrix, int64_t slices,
                                bool is_data) {
    sm_array *array = sm_array_begin(context, "the array");
    if (!array)
        return NULL;
    if (slices > 0)
        array->shape[array->rank++] = slices;
    if (is_data && slices > 0)
        array->rank += sm_data_axes(&matrix->shape, array->shape + array->rank);
    else if (is_data)
        array->rank += tof_axes(&matrix->shape, array->shape + array->rank);
    else
        array->rank += sm_image_axes(&matrix->shape, array->shape + array->rank);
    array->is_data = is_data;
    array->keeps_order = !matrix->scan;
    array->is_column_major = matrix->is_column_major;
    return array;
}

static sm_array *give_values(sm_context *context, sm_array *array) {
    if (array)
        sm_array_allocate(context, array, array->rank, array->shape, false);
    return sm_array_finish(context, array);
}

void sm_describe_image(const sm_matrix *matrix, sm_array *image) {
    image->geometry = sm_grid_geometry(matrix);
    image->study = matrix->study;
}

sm_array *sm_outline_image(sm_context *context, const sm_matrix *matrix, int64_t slices) {
    sm_array *image = outline_result(context, matrix, slices, false);
    if (image && matrix->shape.image_rank > 1)
        sm_describe_image(matrix, image);
    return image;
}

sm_array *sm_new_image(sm_context *context, const sm_matrix *matrix, int slices) {
    return give_values(context, sm_outline_image(context, matrix, slices));
}

sm_array *sm_new_data(sm_context *context, const sm_matrix *matrix, int slices) {
    sm_array *data = give_values(context, outline_result(context, matrix, slices, true));
    /* No scanner's format holds a batch, and some would take its axis for time bins. */
    bool is_batch = slices > 0 && matrix->shape.data_rank == 3;
    if (data && matrix->scan && !is_batch) {
        data->scan = matrix->scan;
        data->geometry.orientation.position = matrix->orientation.position;
        data->ring.time_width = matrix->factors.time_width;
        data->time_fwhm = matrix->factors.time_sigma * SM_FWHM_PER_SIGMA;
        data->angles = matrix->scan->angles;
        data->angle_count = matrix->shape.views;
    }
    return data;
}

bool sm_order_data(sm_context *context, const sm_matrix *matrix, sm_array *data) {
    bool is_stack = matrix->shape.data_rank == 2 && data->rank == 3;
    return !is_stack || matrix->is_column_major ||
           sm_array_permute(context, data, (int[]){1, 0, 2});
}
