#include "io/file/hdf5_access.h"

#include "io/file/hdf5_filters.h"

#include <pthread.h>
#include <string.h>

static pthread_mutex_t library_lock = PTHREAD_MUTEX_INITIALIZER;
static _Thread_local int lock_depth;

static void before_fork(void) {
    pthread_mutex_lock(&library_lock);
}

static void after_fork(void) {
    pthread_mutex_unlock(&library_lock);
}

/* A child has only the thread that forked, so no other may be inside HDF5 then. */
static void watch_forks(void) {
    pthread_atfork(before_fork, after_fork, after_fork);
}

void sm_hdf5_lock(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (lock_depth++ > 0)
        return;
    pthread_once(&once, watch_forks);
    pthread_mutex_lock(&library_lock);
    /* Each thread has its own setting for the printing of errors. */
    H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
}

void sm_hdf5_unlock(void) {
    if (--lock_depth == 0)
        pthread_mutex_unlock(&library_lock);
}

int sm_hdf5_step_out(void) {
    int depth = lock_depth;
    lock_depth = 1;
    sm_hdf5_unlock();
    return depth;
}

void sm_hdf5_step_in(int depth) {
    sm_hdf5_lock();
    lock_depth = depth;
}

hid_t sm_hdf5_open(sm_context *context, const char *path) {
    if (!sm_ok(context))
        return -1;
    /* The files behind external links stay open too. */
    hid_t access = H5Pcreate(H5P_FILE_ACCESS);
    H5Pset_elink_file_cache_size(access, 8);
    hid_t file = H5Fopen(path, H5F_ACC_RDONLY, access);
    sm_hdf5_close(access);
    if (file < 0)
        sm_bad_input(context,
                     "the HDF5 file is cut short or damaged, or is open for writing elsewhere");
    return file;
}

void sm_hdf5_close(hid_t id) {
    if (id >= 0)
        H5Idec_ref(id);
}

sm_dataset sm_hdf5_dataset(hid_t parent, const char *name) {
    sm_dataset dataset = {.id = H5Dopen2(parent, name, H5P_DEFAULT)};
    if (dataset.id < 0)
        return dataset;
    hid_t space = H5Dget_space(dataset.id), type = H5Dget_type(dataset.id);
    hid_t creation = H5Dget_create_plist(dataset.id);
    sm_hdf5_provide_filters(creation);
    hsize_t sizes[H5S_MAX_RANK];
    int rank = H5Sget_simple_extent_dims(space, sizes, NULL);
    for (; dataset.rank < rank; dataset.rank++)
        dataset.shape[dataset.rank] = (int64_t)SM_MIN(sizes[dataset.rank], INT64_MAX);
    H5T_class_t kind = H5Tget_class(type);
    if (rank < 0 || (kind != H5T_INTEGER && kind != H5T_FLOAT && kind != H5T_ENUM))
        dataset.remark = kind == H5T_COMPOUND
                             ? "complex, or a table of records; sysmat takes real numbers only"
                         : kind == H5T_STRING ? "text"
                                              : "not real numbers";
    else if (H5Pget_external_count(creation) > 0)
        dataset.remark = "kept in another, raw file, which sysmat does not follow";
    sm_hdf5_close(creation);
    sm_hdf5_close(type);
    sm_hdf5_close(space);
    return dataset;
}

/* After a box could not be read: finds the first frame of it that cannot. `values` has room for
 * the box. */
static void refuse_damage(sm_context *context, const sm_dataset *dataset, hsize_t *start,
                          hsize_t *count, hid_t type, void *values) {
    char name[256] = "a dataset";
    H5Iget_name(dataset->id, name, sizeof name);
    const hsize_t end = start[0] + count[0];
    count[0] = 1;
    hid_t in_file = H5Dget_space(dataset->id),
          in_memory = H5Screate_simple(dataset->rank, count, NULL);
    for (; dataset->rank > 2 && start[0] < end && sm_ok(context); start[0]++)
        if (H5Sselect_hyperslab(in_file, H5S_SELECT_SET, start, NULL, count, NULL) >= 0 &&
            H5Dread(dataset->id, type, in_memory, in_file, H5P_DEFAULT, values) < 0)
            sm_bad_input(context, "%s is damaged at frame %" PRIu64 ", counting from 0", name,
                         (uint64_t)start[0]);
    sm_bad_input(context, "%s is damaged", name);
    sm_hdf5_close(in_memory);
    sm_hdf5_close(in_file);
}

bool sm_hdf5_read_box(sm_context *context, const sm_dataset *dataset, const int64_t *first,
                      const int64_t *sizes, hid_t type, void *values) {
    if (!sm_ok(context))
        return false;
    hsize_t start[H5S_MAX_RANK] = {0}, count[H5S_MAX_RANK] = {0};
    for (int i = 0; i < dataset->rank; i++) {
        start[i] = (hsize_t)first[i];
        count[i] = (hsize_t)sizes[i];
    }
    sm_hdf5_lock();
    hid_t in_file = H5Dget_space(dataset->id),
          in_memory = H5Screate_simple(dataset->rank, count, NULL);
    if ((dataset->rank > 0 &&
         H5Sselect_hyperslab(in_file, H5S_SELECT_SET, start, NULL, count, NULL) < 0) ||
        H5Dread(dataset->id, type, in_memory, in_file, H5P_DEFAULT, values) < 0) {
        sm_hdf5_refuse_missing_filter(context, dataset->id);
        refuse_damage(context, dataset, start, count, type, values);
    }
    sm_hdf5_close(in_memory);
    sm_hdf5_close(in_file);
    sm_hdf5_unlock();
    return sm_ok(context);
}

bool sm_hdf5_read(sm_context *context, const sm_dataset *dataset, int axis, int64_t first,
                  int64_t end, hid_t type, void *values) {
    int64_t start[H5S_MAX_RANK] = {0}, count[H5S_MAX_RANK];
    memcpy(count, dataset->shape, sizeof count);
    start[axis] = first;
    count[axis] = end - first;
    return sm_hdf5_read_box(context, dataset, start, count, type, values);
}

void sm_hdf5_text(hid_t object, const char *name, char *out, size_t capacity) {
    memset(out, 0, capacity);
    hid_t attribute = H5Aexists(object, name) > 0 ? H5Aopen(object, name, H5P_DEFAULT) : -1;
    if (attribute < 0)
        return;
    hid_t type = H5Aget_type(attribute), space = H5Aget_space(attribute);
    char *text = NULL;
    if (H5Tget_class(type) == H5T_STRING && H5Sget_simple_extent_npoints(space) == 1) {
        if (H5Tis_variable_str(type) <= 0 && H5Tget_size(type) < capacity)
            H5Aread(attribute, type, out);
        else if (H5Tis_variable_str(type) > 0 && H5Aread(attribute, type, &text) >= 0 && text)
            sm_snprintf(out, capacity, "%s", text);
    }
    H5free_memory(text);
    sm_hdf5_close(space);
    sm_hdf5_close(type);
    sm_hdf5_close(attribute);
}

sm_label sm_hdf5_attribute(hid_t object, const char *name) {
    sm_label value;
    sm_hdf5_text(object, name, value.text, sizeof value.text);
    return value;
}

bool sm_hdf5_numbers(hid_t object, const char *name, int count, double *values) {
    hid_t attribute = H5Aexists(object, name) > 0 ? H5Aopen(object, name, H5P_DEFAULT) : -1;
    if (attribute < 0)
        return false;
    hid_t space = H5Aget_space(attribute);
    bool is_read = H5Sget_simple_extent_npoints(space) == count &&
                   H5Aread(attribute, H5T_NATIVE_DOUBLE, values) >= 0;
    sm_hdf5_close(space);
    sm_hdf5_close(attribute);
    return is_read;
}

static bool check_built(sm_context *context, bool succeeded) {
    return succeeded ? sm_ok(context)
                     : sm_fail(context, SYSMAT_ERROR_MEMORY, "out of memory for the HDF5 file");
}

hid_t sm_hdf5_create(sm_context *context, const char *path) {
    hid_t access = H5Pcreate(H5P_FILE_ACCESS), creation = H5Pcreate(H5P_FILE_CREATE), file = -1;
    if (sm_ok(context) && (path || H5Pset_fapl_core(access, 1 << 20, false) >= 0) &&
        H5Pset_obj_track_times(creation, false) >= 0)
        file = H5Fcreate(path ? path : "sysmat in memory", H5F_ACC_TRUNC, creation, access);
    sm_hdf5_close(creation);
    sm_hdf5_close(access);
    check_built(context, file >= 0);
    return file;
}

bool sm_hdf5_write(sm_context *context, hid_t parent, const char *name, int rank,
                   const int64_t *shape, hid_t type, const void *values) {
    if (!sm_ok(context))
        return false;
    hsize_t sizes[SM_MOST_AXES];
    for (int axis = 0; axis < rank; axis++)
        sizes[axis] = (hsize_t)shape[axis];
    hid_t space = H5Screate_simple(rank, sizes, NULL), creation = H5Pcreate(H5P_DATASET_CREATE);
    H5Pset_obj_track_times(creation, false);
    if (!values) {
        H5Pset_alloc_time(creation, H5D_ALLOC_TIME_EARLY);
        H5Pset_fill_time(creation, H5D_FILL_TIME_NEVER);
    }
    hid_t dataset = H5Dcreate2(parent, name, type, space, H5P_DEFAULT, creation, H5P_DEFAULT);
    check_built(context, dataset >= 0 && (!values || H5Dwrite(dataset, type, H5S_ALL, H5S_ALL,
                                                              H5P_DEFAULT, values) >= 0));
    sm_hdf5_close(dataset);
    sm_hdf5_close(creation);
    sm_hdf5_close(space);
    return sm_ok(context);
}

bool sm_hdf5_annotate(sm_context *context, hid_t parent, const char *object, const char *name,
                      const char *text) {
    hid_t type = H5Tcopy(H5T_C_S1), space = H5Screate(H5S_SCALAR);
    H5Tset_size(type, strlen(text) + 1);
    hid_t attribute =
        H5Acreate_by_name(parent, object, name, type, space, H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT);
    check_built(context, attribute >= 0 && H5Awrite(attribute, type, text) >= 0);
    sm_hdf5_close(attribute);
    sm_hdf5_close(space);
    sm_hdf5_close(type);
    return sm_ok(context);
}

bool sm_hdf5_finish(sm_context *context, hid_t file, sm_output *output) {
    sm_pool scratch = {0};
    ssize_t size = sm_ok(context) && H5Fflush(file, H5F_SCOPE_GLOBAL) >= 0
                       ? H5Fget_file_image(file, NULL, 0)
                       : -1;
    char *image = check_built(context, size > 0) ? sm_new(context, &scratch, size, char) : NULL;
    if (image && check_built(context, H5Fget_file_image(file, image, (size_t)size) == size))
        sm_output_write(context, output, image, (size_t)size);
    sm_hdf5_close(file);
    sm_pool_free(&scratch);
    return sm_ok(context);
}
