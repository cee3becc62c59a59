#include "recon/plan/subset_labels.h"

#include "recon/source/arrays.h"
#include "sysmat/matrix/fit.h"
#include "sysmat/operator/kept_weights.h"

/* Arrays are read as float32, which tells whole numbers apart up to here. */
enum { MOST_LABEL = (1 << 24) - 1 };

static bool check_use(sm_context *context, const sm_plan *plan) {
    if (plan->events)
        return sm_bad_usage(context, "--subset-labels is for a matrix's rows, and not for events");
    if (plan->settings.subsets.is_given || plan->settings.subset_scheme.is_given)
        return sm_bad_usage(context, "--subset-labels says what the subsets are, so leave out "
                                     "--subsets and --subset-scheme");
    if (!plan->method->has_subsets)
        return sm_bad_usage(context, "%s has no subsets for --subset-labels; use --algorithm %s",
                            plan->method->name, plan->method->is_em ? "osem" : "sart");
    return true;
}

/* A label for each row, in the matrix's order. The array has one for each row or for each view. */
static const float *fit_labels(sm_context *context, sm_pool *pool, const sm_array *array,
                               const sm_matrix *matrix) {
    const sm_shape *shape = &matrix->shape;
    int64_t count = sm_array_count(array), rows = sm_data_count(shape);
    if (count == rows) {
        sm_fitted fitted = {0};
        return sm_fit_data(context, pool, array, matrix, &fitted) ? fitted.values : NULL;
    }
    if (count != shape->views) {
        sm_bad_input(context,
                     "--subset-labels: %s has %" PRId64 " labels, but %s has %" PRId64 " rows",
                     array->name, count, matrix->name, rows);
        return NULL;
    }
    float *labels = sm_new(context, pool, rows, float);
    for (int64_t row = 0; labels && row < rows; row++)
        labels[row] = array->values[sm_view_of_row(shape, row)];
    return labels;
}

/* Numbers the labels that occur from 0, in their order. */
static void number_subsets(sm_context *context, sm_plan *plan, const float *labels,
                           const char *name, sm_pool *scratch) {
    int64_t rows = sm_data_count(&plan->matrix.shape);
    int32_t greatest = 0;
    for (int64_t row = 0; row < rows; row++) {
        float label = labels[row];
        if (!(label >= 0 && label <= MOST_LABEL) || label != floorf(label)) {
            sm_bad_input(context,
                         "--subset-labels: %s gives row %" PRId64 " (from 0) the label %.9g; a "
                         "label is a whole number from 0 to %d",
                         name, row, label, MOST_LABEL);
            return;
        }
        greatest = SM_MAX(greatest, (int32_t)label);
    }
    int32_t *subset_of_label = sm_new(context, scratch, greatest + 1, int32_t);
    int32_t *subset_of_row = sm_new(context, &plan->pool, rows, int32_t);
    if (!subset_of_label || !subset_of_row)
        return;
    for (int64_t row = 0; row < rows; row++)
        subset_of_label[(int32_t)labels[row]] = 1;
    plan->subsets = 0;
    for (int32_t label = 0; label <= greatest; label++)
        if (subset_of_label[label])
            subset_of_label[label] = plan->subsets++;
    for (int64_t row = 0; row < rows; row++)
        subset_of_row[row] = subset_of_label[(int32_t)labels[row]];
    plan->subset_of_row = subset_of_row;
}

bool sm_plan_labelled_subsets(sm_context *context, sm_plan *plan) {
    if (!check_use(context, plan))
        return false;
    sm_setting setting = sm_setting_of(plan->options, "subset-labels");
    sm_use(setting);
    sm_array *read = setting.array ? NULL : sm_load_image(context, setting.text, NULL);
    const sm_array *array = setting.array ? setting.array : read;
    sm_pool scratch = {0};
    const float *labels = array ? fit_labels(context, &scratch, array, &plan->matrix) : NULL;
    if (labels)
        number_subsets(context, plan, labels, array->name, &scratch);
    sm_pool_free(&scratch);
    sysmat_array_free(read);
    /* So that the slabs of a stack share their weights. */
    if (plan->own_matrix) {
        sm_keep_weights(context, plan->own_matrix);
        plan->matrix.kept = plan->own_matrix->kept;
    }
    return sm_ok(context);
}
