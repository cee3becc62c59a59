#include "io/hdf5/sparse_groups.h"

#include <string.h>

/* An item's handle. */
typedef enum { CSR, CSC, COO, MATLAB, UNSTATED } group_kind;

static bool has(hid_t group, const char *name) {
    return H5Lexists(group, name, H5P_DEFAULT) > 0;
}

static int64_t length_of(hid_t group, const char *name) {
    sm_dataset dataset = sm_hdf5_dataset(group, name);
    sm_hdf5_close(dataset.id);
    return dataset.id >= 0 && dataset.rank == 1 ? dataset.shape[0] : -1;
}

static sm_label text_dataset(hid_t group, const char *name) {
    sm_label value = {""};
    hid_t dataset = has(group, name) ? H5Dopen2(group, name, H5P_DEFAULT) : -1;
    if (dataset < 0)
        return value;
    hid_t type = H5Dget_type(dataset), space = H5Dget_space(dataset);
    char *text = NULL;
    if (H5Tget_class(type) == H5T_STRING && H5Sget_simple_extent_npoints(space) == 1) {
        if (H5Tis_variable_str(type) > 0)
            H5Dread(dataset, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, (void *)&text);
        else if (H5Tget_size(type) < sizeof value.text)
            H5Dread(dataset, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, value.text);
    }
    if (text)
        sm_snprintf(value.text, sizeof value.text, "%s", text);
    H5free_memory(text);
    sm_hdf5_close(space);
    sm_hdf5_close(type);
    sm_hdf5_close(dataset);
    return value;
}

/* anndata says "csr_matrix", and h5sparse and SciPy say "csr". */
static group_kind stated_layout(hid_t group) {
    const sm_label words[] = {sm_hdf5_attribute(group, "encoding-type"),
                              sm_hdf5_attribute(group, "h5sparse_format"),
                              sm_hdf5_attribute(group, "format"), text_dataset(group, "format")};
    for (int i = 0; i < SM_COUNT(words); i++) {
        if (strcasestr(words[i].text, "csr"))
            return CSR;
        if (strcasestr(words[i].text, "csc"))
            return CSC;
    }
    return UNSTATED;
}

static int64_t to_size(double number) {
    return number >= 0 && number < 1e18 ? (int64_t)number : -1;
}

/* Leaves zeros if the group does not say. */
static void read_shape(hid_t group, int64_t *shape) {
    double sizes[2] = {0};
    if (!sm_hdf5_numbers(group, "shape", 2, sizes) &&
        !sm_hdf5_numbers(group, "h5sparse_shape", 2, sizes) && has(group, "shape")) {
        sm_context quiet = {0};
        sm_dataset dataset = sm_hdf5_dataset(group, "shape");
        if (dataset.id >= 0 && !dataset.remark && dataset.rank == 1 && dataset.shape[0] == 2)
            sm_hdf5_read(&quiet, &dataset, 0, 0, 2, H5T_NATIVE_DOUBLE, sizes);
        sm_hdf5_close(dataset.id);
    }
    shape[0] = to_size(sizes[0]);
    shape[1] = to_size(sizes[1]);
}

void sm_hdf5_list_sparse(sm_context *context, sm_source *source, hid_t group, const char *path) {
    int64_t shape[2] = {0};
    double rows = 0;
    group_kind kind = COO;
    if (has(group, "jc") && sm_hdf5_numbers(group, "MATLAB_sparse", 1, &rows))
        kind = MATLAB;
    else if (has(group, "data") && has(group, "indptr") && has(group, "indices"))
        kind = stated_layout(group);
    else if (!has(group, "data") || !has(group, "row") || !has(group, "col") ||
             length_of(group, "data") < 0)
        return;
    read_shape(group, shape);
    if (kind == MATLAB) {
        shape[0] = to_size(rows);
        shape[1] = length_of(group, "jc") - 1;
    }
    char name[SM_NAME_BYTES];
    sm_snprintf(name, sizeof name, "%.*s", (int)strlen(path) - (path[0] != '\0'), path);
    sm_item *item = sm_add_item(context, source, name, SM_SPARSE, 2, shape);
    if (!item)
        return;
    item->handle = kind;
    sm_dataset weights = sm_hdf5_dataset(group, "data");
    item->is_complex = sm_hdf5_is_complex(weights.id);
    sm_hdf5_close(weights.id);
}

bool sm_hdf5_play_group(sm_context *context, const sm_source *source, const sm_item *item,
                        hid_t group, sm_collector *collector) {
    const bool warns = sm_is_first_pass(collector);
    int64_t shape[] = {item->shape[0], item->shape[1]};
    group_kind kind = (group_kind)item->handle;
    if (kind == MATLAB)
        return sm_hdf5_play_sparse(context, source, group, sm_matlab_members(), shape, collector);
    if (warns && (shape[0] == 0 || shape[1] == 0))
        sm_warn(context,
                "%s does not state the matrix's shape, so its greatest indices give it; use "
                "--matrix-shape if its last rows or columns are empty",
                source->label);
    if (kind == COO)
        return sm_hdf5_play_sparse(context, source, group,
                                   (sm_sparse_members){"row", "col", SM_BY_ENTRIES}, shape,
                                   collector);
    sm_hdf5_lock();
    const int64_t lists = length_of(group, "indptr") - 1;
    sm_hdf5_unlock();
    const bool may_be_csr = shape[0] == lists || shape[0] == 0;
    const bool may_be_csc = shape[1] == lists || shape[1] == 0;
    if (kind == UNSTATED && may_be_csr && may_be_csc && warns)
        sm_warn(context,
                "%s does not say whether it is CSR or CSC, and is taken as CSR; give its group the "
                "attribute format = 'csr' or 'csc'",
                source->label);
    if (kind == UNSTATED)
        kind = may_be_csc && !may_be_csr ? CSC : CSR;
    if (shape[kind == CSC] == 0)
        shape[kind == CSC] = SM_MAX(lists, 0);
    const sm_sparse_members members = {"indptr", "indices",
                                       kind == CSC ? SM_BY_COLUMNS : SM_BY_ROWS};
    return sm_hdf5_play_sparse(context, source, group, members, shape, collector);
}
