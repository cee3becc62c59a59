/* v7.3 MAT-files, read as the HDF5 files that they are. MatIO cannot read a sparse matrix in pieces
 * or past 2^32 non-zeros, and gives up on a file at the first object in it. An item's handle is its
 * HDF5 object reference. */
#include "io/file/hdf5_matrices.h"
#include "io/matlab/mat.h"

#include <string.h>

typedef struct {
    sm_context *context;
    sm_source *source;
    char name[SM_NAME_BYTES];
} walker;

static void visit(walker *self, hid_t object, int depth);

static sm_item *add_leaf(walker *self, hid_t object, sm_item_kind kind, int rank,
                         const int64_t *shape, const char *remark) {
    sm_item *item = sm_add_item(self->context, self->source, self->name,
                                remark ? SM_UNUSABLE : kind, rank, shape);
    hobj_ref_t reference = 0;
    if (item && remark)
        item->remark = remark;
    else if (item && H5Rcreate(&reference, object, ".", H5R_OBJECT, -1) >= 0)
        item->handle = (int64_t)reference;
    return item;
}

/* Takes over `object`. */
static void visit_member(walker *self, hid_t object, int depth, const char *suffix) {
    size_t used = strlen(self->name);
    sm_snprintf(self->name + used, sizeof self->name - used, "%s", suffix);
    if (object < 0)
        sm_bad_input(self->context, "the MAT-file is damaged at %s", self->name);
    else if (depth > SM_MOST_NESTING)
        sm_bad_input(self->context, "structs and cells nest deeper than the limit, %d",
                     SM_MOST_NESTING);
    else if (sm_ok(self->context))
        visit(self, object, depth);
    self->name[used] = '\0';
    sm_hdf5_close(object);
}

/* A cell, and each field of an array of structs, is a dataset of references. */
static void visit_references(walker *self, hid_t object, int depth, const char *field) {
    hid_t space = H5Dget_space(object);
    hssize_t count = H5Sget_simple_extent_npoints(space);
    sm_hdf5_close(space);
    sm_pool scratch = {0};
    hobj_ref_t *references = count > 0 && count <= SM_MOST_ITEMS
                                 ? sm_new(self->context, &scratch, count, hobj_ref_t)
                                 : NULL;
    bool is_read = references &&
                   H5Dread(object, H5T_STD_REF_OBJ, H5S_ALL, H5S_ALL, H5P_DEFAULT, references) >= 0;
    if (!is_read)
        add_leaf(self, object, SM_UNUSABLE, 0, NULL,
                 "damaged, or a cell or struct of too many elements");
    for (hssize_t i = 0; is_read && i < count && sm_ok(self->context); i++) {
        char suffix[SM_NAME_BYTES];
        sm_snprintf(suffix, sizeof suffix, field ? "(%lld).%s" : "{%lld}%s", (long long)i + 1,
                    field ? field : "");
        visit_member(self, H5Rdereference2(object, H5P_DEFAULT, H5R_OBJECT, &references[i]),
                     depth + 1, suffix);
    }
    sm_pool_free(&scratch);
}

static void visit_fields(walker *self, hid_t group, int depth) {
    H5G_info_t facts = {0};
    bool is_sound = H5Gget_info(group, &facts) >= 0;
    for (hsize_t i = 0; is_sound && i < facts.nlinks && sm_ok(self->context); i++) {
        char dotted[SM_NAME_BYTES] = ".", *field = dotted + 1;
        is_sound = H5Lget_name_by_idx(group, ".", H5_INDEX_NAME, H5_ITER_INC, i, field,
                                      sizeof dotted - 1, H5P_DEFAULT) >= 0;
        if (!is_sound || field[0] == '#')
            continue;
        hid_t member = H5Oopen(group, field, H5P_DEFAULT);
        if (depth > 0 && H5Iget_type(member) == H5I_DATASET &&
            H5Aexists(member, "MATLAB_class") <= 0) {
            visit_references(self, member, depth, field);
            sm_hdf5_close(member);
        } else {
            visit_member(self, member, depth + 1, depth ? dotted : field);
        }
    }
    if (!is_sound)
        sm_bad_input(self->context, "the MAT-file is damaged");
}

static void add_sparse(walker *self, hid_t group) {
    sm_dataset starts = sm_hdf5_dataset(group, "jc"), weights = sm_hdf5_dataset(group, "data");
    int64_t shape[] = {0, SM_MAX(starts.shape[0] - 1, 0)};
    hid_t rows = H5Aopen(group, "MATLAB_sparse", H5P_DEFAULT), space = H5Aget_space(rows);
    if (H5Sget_simple_extent_npoints(space) == 1)
        H5Aread(rows, H5T_NATIVE_INT64, &shape[0]);
    const bool is_complex = sm_hdf5_is_complex(weights.id);
    sm_allow_streaming(
        add_leaf(self, group, SM_SPARSE, 2, shape, is_complex ? NULL : weights.remark), 2,
        is_complex);
    hid_t opened[] = {space, rows, weights.id, starts.id};
    for (int i = 0; i < SM_COUNT(opened); i++)
        sm_hdf5_close(opened[i]);
}

static void add_dense(walker *self, hid_t object, const char *kind) {
    sm_dataset dataset = sm_hdf5_dataset(object, ".");
    int64_t shape[H5S_MAX_RANK];
    for (int axis = 0; axis < dataset.rank; axis++)
        shape[axis] = dataset.shape[dataset.rank - 1 - axis];
    bool is_numeric = strstr(kind, "int") || !strcmp(kind, "double") || !strcmp(kind, "single") ||
                      !strcmp(kind, "logical");
    const bool is_complex = sm_hdf5_is_complex(dataset.id);
    const char *remark = is_complex ? NULL : dataset.remark;
    if (strcmp(kind, "char") == 0)
        remark = "text";
    else if (!is_numeric || dataset.id < 0 || H5Aexists(object, "MATLAB_object_decode") > 0)
        remark = SM_OBJECT_REMARK;
    sm_item *item = add_leaf(self, object, SM_DENSE, dataset.rank, shape, remark);
    if (!remark)
        sm_allow_streaming(item, dataset.rank, is_complex);
    sm_hdf5_close(dataset.id);
}

static void visit(walker *self, hid_t object, int depth) {
    sm_label kind = sm_hdf5_attribute(object, "MATLAB_class");
    bool is_group = H5Iget_type(object) == H5I_GROUP;
    if (H5Aexists(object, "MATLAB_empty") > 0)
        add_leaf(self, object, SM_UNUSABLE, 0, NULL, "empty");
    else if (is_group && H5Aexists(object, "MATLAB_sparse") > 0)
        add_sparse(self, object);
    else if (is_group && strcmp(kind.text, "struct") == 0)
        visit_fields(self, object, depth);
    else if (!is_group && strcmp(kind.text, "cell") == 0)
        visit_references(self, object, depth, NULL);
    else
        add_dense(self, object, kind.text);
}

static void close_file(void *kept) {
    sm_hdf5_lock();
    sm_hdf5_close(*(hid_t *)kept);
    sm_hdf5_unlock();
}

static bool list(sm_context *context, sm_source *source) {
    hid_t *file = sm_new(context, &source->pool, 1, hid_t);
    if (!file)
        return false;
    source->kept = file;
    source->forget = close_file;
    sm_context own = {0};
    sm_hdf5_lock();
    *file = sm_hdf5_open(&own, source->path);
    if (*file < 0)
        sm_bad_input(context, "the MAT-file is cut short or damaged");
    else
        visit_fields(&(walker){context, source, ""}, *file, 0);
    sm_hdf5_unlock();
    return sm_ok(context);
}

hid_t sm_open_mat73_item(sm_context *context, const sm_source *source, const sm_item *item) {
    hobj_ref_t reference = (hobj_ref_t)item->handle;
    hid_t object = H5Rdereference2(*(hid_t *)source->kept, H5P_DEFAULT, H5R_OBJECT, &reference);
    if (object < 0)
        sm_bad_input(context, "the MAT-file is damaged");
    return object;
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    sm_hdf5_lock();
    hid_t object = sm_open_mat73_item(context, source, item);
    sm_dataset dataset = sm_hdf5_dataset(object, ".");
    if (sm_check_claim(context, item->rank, item->shape, 1, source->size, true) &&
        sm_array_allocate(context, array, dataset.rank, dataset.shape, source->is_precise))
        sm_hdf5_read_into(context, &dataset, 0, 0, dataset.shape[0], array);
    sm_hdf5_close(dataset.id);
    sm_hdf5_close(object);
    sm_hdf5_unlock();
    return sm_ok(context) && sm_array_reverse(context, array);
}

static bool stream(sm_context *context, sm_source *source, const sm_item *item,
                   sm_value_sink *sink) {
    sm_hdf5_lock();
    hid_t object = sm_open_mat73_item(context, source, item);
    sm_dataset dataset = sm_hdf5_dataset(object, ".");
    sm_hdf5_unlock();
    if (sm_check_claim(context, dataset.rank, dataset.shape, 1, source->size, true))
        sm_hdf5_stream(context, &dataset, true, sink);
    sm_hdf5_lock();
    sm_hdf5_close(dataset.id);
    sm_hdf5_close(object);
    sm_hdf5_unlock();
    return sm_ok(context);
}

static bool read_sparse(sm_context *context, sm_source *source, const sm_item *item,
                        sm_collector *collector) {
    sm_hdf5_lock();
    hid_t group = sm_open_mat73_item(context, source, item);
    sm_hdf5_unlock();
    if (group >= 0)
        sm_hdf5_play_sparse(context, source, group, sm_matlab_members(), item->shape, collector);
    sm_hdf5_lock();
    sm_hdf5_close(group);
    sm_hdf5_unlock();
    return sm_ok(context);
}

static bool recognizes(const sm_source *source) {
    return sm_mat_version(source->head) == 73;
}

const sm_format sm_mat73_format = {.name = "MAT v7.3",
                                   .is_column_major = true,
                                   .recognizes = recognizes,
                                   .list = list,
                                   .read_dense = read_dense,
                                   .read_sparse = read_sparse,
                                   .stream = stream};
