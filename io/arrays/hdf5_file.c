/* Any HDF5 dataset, and the Data Exchange layout with its dark and white frames. */
#include "io/file/hdf5_access.h"

#include <string.h>

typedef struct {
    sm_context *context;
    sm_source *source;
} lister;

static herr_t list_link(hid_t root, const char *name, const H5L_info_t *link, void *user) {
    const lister *self = user;
    (void)link;
    sm_dataset dataset = sm_hdf5_dataset(root, name);
    if (dataset.id < 0)
        return 0;
    sm_item *item =
        sm_add_item(self->context, self->source, name, dataset.remark ? SM_UNUSABLE : SM_DENSE,
                    dataset.rank, dataset.shape);
    if (item && dataset.remark)
        item->remark = dataset.remark;
    if (strcmp(name, "exchange/data") == 0)
        self->source->preferred = "exchange/data";
    sm_hdf5_close(dataset.id);
    char group[SM_NAME_BYTES];
    sm_snprintf(group, sizeof group, "%.*s", (int)strcspn(name, "/"), name);
    if (H5Aexists_by_name(root, group, "OCTAVE_NEW_FORMAT", H5P_DEFAULT) > 0)
        sm_bad_input(self->context, "Octave's own HDF5 layout is not read; save with -v7");
    return sm_ok(self->context) ? 0 : -1;
}

static bool list(sm_context *context, sm_source *source) {
    hid_t file = sm_hdf5_open(context, source->path);
    if (file >= 0 &&
        H5Lvisit(file, H5_INDEX_NAME, H5_ITER_INC, list_link, &(lister){context, source}) < 0)
        sm_bad_input(context, "the HDF5 file is damaged");
    sm_hdf5_close(file);
    return sm_ok(context);
}

/* Reads a dataset; of projections or frames, only the rows that --slices names. */
static bool read_dataset(sm_context *context, const sm_source *source, const sm_dataset *dataset,
                         bool is_exchange, bool is_precise, sm_array *array) {
    if (dataset->id < 0 || dataset->remark || dataset->rank > SM_MOST_AXES)
        return sm_bad_input(context, "a dataset is damaged, or does not hold real numbers");
    sm_label axes =
        is_exchange && dataset->rank == 3 ? sm_hdf5_attribute(dataset->id, "axes") : (sm_label){""};
    bool rows_first = strncmp(axes.text, "y:", 2) == 0;
    if (axes.text[0] && !sm_ends_with(axes.text, ":x"))
        return sm_bad_input(context, "its axes are %s; sysmat reads theta:y:x and y:theta:x",
                            axes.text);
    int axis = is_exchange && dataset->rank == 3 && !rows_first;
    int64_t shape[SM_MOST_AXES], first = 0, end = dataset->shape[axis];
    memcpy(shape, dataset->shape, sizeof shape);
    array->is_sliced = is_exchange && dataset->rank > 1 && source->reading.slices.is_given;
    if (array->is_sliced && !sm_slice_range(context, source->reading.slices, end, &first, &end))
        return false;
    shape[axis] = end - first;
    hid_t creation = H5Dget_create_plist(dataset->id);
    /* A virtual dataset, or one behind a link, has its values in other files. */
    hsize_t holder_size = 0;
    hid_t holder = H5Iget_file_id(dataset->id);
    if (H5Pget_layout(creation) != H5D_VIRTUAL && H5Fget_filesize(holder, &holder_size) >= 0)
        sm_check_claim(context, dataset->rank, shape, 1, (int64_t)holder_size, true);
    sm_hdf5_close(holder);
    sm_hdf5_close(creation);
    if (!sm_ok(context) || !sm_array_allocate(context, array, dataset->rank, shape, is_precise) ||
        !sm_hdf5_read_into(context, dataset, axis, first, end, array))
        return false;
    return !rows_first || sm_array_permute(context, array, (int[]){1, 0, 2});
}

static void to_degrees(const sm_dataset *dataset, sm_array *angles) {
    sm_label units = sm_hdf5_attribute(dataset->id, "units");
    units.text[3] = '\0';
    for (int64_t i = 0;
         angles->precise && sm_same_word(units.text, "rad") && i < sm_array_count(angles); i++)
        angles->precise[i] *= 180 / SM_PI;
}

/* A dataset beside the projections; NULL if there is none. */
static sm_array *read_beside(sm_context *context, const sm_source *source, hid_t file,
                             const char *projections, const char *name) {
    char path[SM_NAME_BYTES + 16];
    sm_snprintf(path, sizeof path, "%.*s%s", (int)strlen(projections) - 4, projections, name);
    sm_dataset dataset = sm_hdf5_dataset(file, path);
    bool is_angles = strcmp(name, "theta") == 0;
    sm_array *array = dataset.id >= 0 ? sm_array_begin(context, path) : NULL;
    if (array && read_dataset(context, source, &dataset, !is_angles, is_angles, array) && is_angles)
        to_degrees(&dataset, array);
    sm_hdf5_close(dataset.id);
    return sm_array_finish(context, array);
}

static void finish_exchange(sm_context *context, const sm_source *source, hid_t file,
                            const char *name, sm_array *array) {
    array->white = read_beside(context, source, file, name, "data_white");
    array->dark = read_beside(context, source, file, name, "data_dark");
    sm_array *angles = read_beside(context, source, file, name, "theta");
    if (angles) {
        array->angle_count = sm_array_count(angles);
        array->angles = sm_new(context, &array->pool, array->angle_count, double);
        if (array->angles)
            memcpy(array->angles, angles->precise, (size_t)array->angle_count * sizeof(double));
    }
    sysmat_array_free(angles);
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    hid_t file = sm_hdf5_open(context, source->path);
    if (file < 0)
        return false;
    sm_dataset dataset = sm_hdf5_dataset(file, item->name);
    bool in_exchange = strncmp(item->name, "exchange", 8) == 0;
    bool is_exchange = in_exchange && sm_ends_with(item->name, "/data") && dataset.rank == 3;
    if (read_dataset(context, source, &dataset, is_exchange, source->is_precise, array) &&
        is_exchange)
        finish_exchange(context, source, file, item->name, array);
    if (sm_ok(context) && in_exchange && sm_ends_with(item->name, "/theta"))
        to_degrees(&dataset, array);
    sm_hdf5_close(dataset.id);
    sm_hdf5_close(file);
    return sm_ok(context);
}

static bool write_dense(sm_context *context, sm_output *output, const char *path,
                        const sm_array *array) {
    (void)path;
    hid_t file = sm_hdf5_create(context);
    if (file < 0)
        return false;
    hid_t creation = H5Pcreate(H5P_GROUP_CREATE), text = H5Tcopy(H5T_C_S1);
    H5Pset_obj_track_times(creation, false);
    H5Tset_size(text, sizeof "exchange");
    hid_t group = H5Gcreate2(file, "exchange", H5P_DEFAULT, creation, H5P_DEFAULT);
    sm_hdf5_write(context, file, "implements", 0, NULL, text, "exchange");
    sm_hdf5_write(context, group, "data", array->rank, array->shape, H5T_NATIVE_FLOAT,
                  array->values);
    if (array->angles)
        sm_hdf5_write(context, group, "theta", 1, &array->angle_count, H5T_NATIVE_DOUBLE,
                      array->angles);
    sm_hdf5_close(group);
    sm_hdf5_close(text);
    sm_hdf5_close(creation);
    return sm_hdf5_finish(context, file, output);
}

static bool recognizes(const sm_source *source) {
    for (size_t offset = 0; offset <= 1024; offset += 512)
        if (memcmp(source->head + offset, "\x89HDF\r\n\x1a\n", 8) == 0)
            return true;
    return false;
}

const sm_format sm_hdf5_format = {.name = "HDF5",
                                  .extensions = ".h5 .hdf5",
                                  .recognizes = recognizes,
                                  .list = list,
                                  .read_dense = read_dense,
                                  .write_dense = write_dense};
