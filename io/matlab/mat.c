/* Reads v4, v5 and v7 MAT-files through MatIO, but for the entries of sparse matrices. */
#include "io/matlab/mat.h"

#include <matio.h>
#include <string.h>

/* One walk serves to list a variable's arrays and to find one of them. */
typedef struct {
    sm_context *context;
    sm_source *listing; /* or NULL */
    const char *wanted;
    matvar_t *found;
    int64_t handle; /* of the next sparse array that is listed */
    char name[SM_NAME_BYTES];
} walker;

static bool is_numeric(const matvar_t *variable) {
    return variable->class_type >= MAT_C_SPARSE && variable->class_type <= MAT_C_UINT64;
}

static void list_leaf(walker *self, const matvar_t *variable) {
    int64_t shape[SM_MOST_AXES] = {0};
    for (int axis = 0; variable->dims && axis < SM_MIN(variable->rank, SM_MOST_AXES); axis++)
        shape[axis] = (int64_t)SM_MIN(variable->dims[axis], INT64_MAX);
    const char *remark =
        variable->class_type == MAT_C_CHAR       ? "text"
        : variable->class_type == MAT_C_FUNCTION ? "a function handle; save the matrix itself"
        : variable->class_type == MAT_C_STRUCT || variable->class_type == MAT_C_CELL ? "empty"
        : !is_numeric(variable) ? SM_OBJECT_REMARK
                                : NULL;
    sm_item_kind kind = remark                                 ? SM_UNUSABLE
                        : variable->class_type == MAT_C_SPARSE ? SM_SPARSE
                                                               : SM_DENSE;
    sm_item *item = sm_add_item(self->context, self->listing, self->name, kind,
                                SM_MAX(variable->rank, 0), shape);
    if (item && kind == SM_SPARSE)
        item->handle = self->handle++;
    if (item && remark)
        item->remark = remark;
    if (!remark)
        sm_allow_streaming(item, variable->rank, variable->isComplex);
}

static void walk(walker *self, matvar_t *variable, int depth) {
    if (!variable || !sm_ok(self->context))
        return;
    if (depth > SM_MOST_NESTING) {
        sm_bad_input(self->context, "structs and cells nest deeper than the limit, %d",
                     SM_MOST_NESTING);
        return;
    }
    bool is_struct = variable->class_type == MAT_C_STRUCT;
    size_t members = (is_struct || variable->class_type == MAT_C_CELL) && variable->data
                         ? variable->nbytes / sizeof(matvar_t *)
                         : 0;
    size_t fields = is_struct ? Mat_VarGetNumberOfFields(variable) : 1, used = strlen(self->name);
    char *const *names = is_struct ? Mat_VarGetStructFieldnames(variable) : NULL;
    if (members == 0 || fields == 0) {
        if (self->listing)
            list_leaf(self, variable);
        else if (strcmp(self->name, self->wanted) == 0)
            self->found = variable;
        return;
    }
    for (size_t i = 0; i < members; i++) {
        const char *field = names && names[i % fields] ? names[i % fields] : "";
        if (!is_struct)
            sm_snprintf(self->name + used, sizeof self->name - used, "{%zu}", i + 1);
        else if (members > fields)
            sm_snprintf(self->name + used, sizeof self->name - used, "(%zu).%s", i / fields + 1,
                        field);
        else
            sm_snprintf(self->name + used, sizeof self->name - used, ".%s", field);
        walk(self, ((matvar_t **)variable->data)[i], depth + 1);
    }
}

static bool check_log(sm_context *context, bool succeeded) {
    const char *complaint = sm_mat_complaint();
    if (complaint || !succeeded)
        return sm_bad_input(context, "the MAT-file is cut short or damaged%s%s",
                            complaint ? ": " : "", complaint ? complaint : "");
    return sm_ok(context);
}

static mat_t *open_file(sm_context *context, const char *path) {
    sm_mat_listen();
    mat_t *file = sm_ok(context) ? Mat_Open(path, MAT_ACC_RDONLY) : NULL;
    if (!file)
        check_log(context, false);
    return file;
}

/* Frees `variable`. MatIO gives no name to a classdef object, or to MATLAB's own data about them.
 */
static void list_variable(sm_context *context, sm_source *source, int64_t index,
                          matvar_t *variable) {
    walker self = {.context = context, .listing = source, .handle = index << 32};
    bool is_named = variable->name && variable->name[0];
    sm_snprintf(self.name, sizeof self.name, "%s", is_named ? variable->name : "(unnamed)");
    if (is_named || variable->class_type == MAT_C_OPAQUE)
        walk(&self, variable, 0);
    if (variable->class_type == MAT_C_OPAQUE)
        source->unnamed_remark = SM_OBJECT_REMARK;
    Mat_VarFree(variable);
}

static bool list(sm_context *context, sm_source *source) {
    mat_t *file =
        sm_mat_check_length(context, source->path) ? open_file(context, source->path) : NULL;
    int version = sm_mat_version(source->head);
    if (!file)
        return false;

    int64_t index = 0;
    for (matvar_t *variable; sm_ok(context) && (variable = Mat_VarReadNextInfo(file));)
        list_variable(context, source, index++, variable);
    Mat_Close(file);
    sm_item *items = source->items.bytes;
    for (int i = 0; version == 4 && i < source->item_count; i++)
        if (items[i].kind == SM_SPARSE)
            sm_read_mat4_sparse(context, source, &items[i], NULL);
    return source->item_count > 0 ? sm_ok(context) : check_log(context, true);
}

/* Reads the variable that holds the item. Returns the item's part of `*whole`. */
static const matvar_t *load(sm_context *context, const sm_source *source, const sm_item *item,
                            matvar_t **whole) {
    walker self = {.context = context, .wanted = item->name};
    sm_snprintf(self.name, sizeof self.name, "%.*s", (int)strcspn(item->name, ".({"), item->name);
    if (sm_check_claim(context, item->rank, item->shape, 1, source->size, true)) {
        double count = 1;
        for (int axis = 0; axis < item->rank; axis++)
            count *= (double)item->shape[axis];
        sm_require_memory(context, 12 * count, "the array");
    }
    mat_t *file = open_file(context, source->path);
    *whole = NULL;
    if (!file)
        return NULL;
    /* Other variables, of kinds that MatIO does not know, may draw complaints on the way. */
    Mat_VarFree(Mat_VarReadInfo(file, self.name));
    bool is_noisy = sm_mat_complaint() != NULL;
    *whole = Mat_VarRead(file, self.name);
    if (is_noisy)
        sm_mat_listen();
    walk(&self, *whole, 0);
    Mat_Close(file);
    return check_log(context, self.found != NULL) ? self.found : NULL;
}

static sm_number_type type_of(const matvar_t *variable) {
    return sm_mat_number_type((int)variable->data_type, sm_is_big_endian());
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    matvar_t *whole = NULL;
    const matvar_t *variable = load(context, source, item, &whole);
    int64_t reversed[SM_MOST_AXES];
    for (int axis = 0; axis < item->rank; axis++)
        reversed[axis] = item->shape[item->rank - 1 - axis];
    if (variable && sm_array_allocate(context, array, item->rank, reversed, source->is_precise)) {
        sm_number_type type = type_of(variable);
        int64_t count = sm_array_count(array);
        if (check_log(context, variable->data && !variable->isComplex &&
                                   sm_type_is_readable(type) &&
                                   variable->nbytes == (size_t)(count * type.size)))
            sm_array_store(array, 0, type, variable->data, count);
    }
    Mat_VarFree(whole);
    return sm_ok(context) && sm_array_reverse(context, array);
}

static void forget(void *variable) {
    Mat_VarFree(variable);
}

/* A matrix is played at least twice, and inflating it is slow. */
static const matvar_t *load_once(sm_context *context, sm_source *source, const sm_item *item) {
    if (!source->kept) {
        matvar_t *whole = NULL;
        source->kept_part = load(context, source, item, &whole);
        source->kept = whole;
        source->forget = forget;
    }
    return source->kept_part;
}

/* MatIO keeps real and imaginary parts apart. False if one that is needed is missing. */
static bool find_halves(const matvar_t *variable, const void *data, const void **halves) {
    const mat_complex_split_t *split = data;
    halves[0] = data && variable->isComplex ? split->Re : data;
    halves[1] = data && variable->isComplex ? split->Im : NULL;
    return halves[0] && (halves[1] || !variable->isComplex);
}

static bool stream(sm_context *context, sm_source *source, const sm_item *item,
                   sm_value_sink *sink) {
    const matvar_t *variable = load_once(context, source, item);
    if (!variable || !variable->dims)
        return check_log(context, false);
    int64_t shape[SM_MOST_STREAMED_AXES] = {0};
    double count = 1;
    for (int axis = 0; axis < variable->rank; axis++) {
        count *= (double)variable->dims[axis];
        if (axis < SM_MOST_STREAMED_AXES)
            shape[axis] = (int64_t)SM_MIN(variable->dims[axis], INT64_MAX);
    }
    const void *halves[2];
    const sm_number_type type = type_of(variable);
    const bool is_whole = find_halves(variable, variable->data, halves) &&
                          variable->class_type != MAT_C_SPARSE && sm_type_is_readable(type) &&
                          (double)variable->nbytes == count * type.size;
    sm_value_layout layout = {.is_fortran = true, .is_complex = variable->isComplex};
    if (count > 0 && !is_whole)
        return check_log(context, false);
    return sm_begin_values(context, sink, &layout, variable->rank, shape) &&
           sm_stream_memory(context, sink, &layout, type, halves[0], halves[1]);
}

static bool read_sparse(sm_context *context, sm_source *source, const sm_item *item,
                        sm_collector *collector) {
    if (item->rank != 2)
        return check_log(context, false);
    if (!sm_collect_size(collector, item->shape[0], item->shape[1]))
        return false;
    sm_item copy = *item;
    if (sm_mat_version(source->head) == 4)
        return sm_read_mat4_sparse(context, source, &copy, collector);
    return sm_read_mat5_sparse(context, source, item, collector);
}

static bool recognizes(const sm_source *source) {
    return sm_mat_version(source->head) != 0 || memcmp(source->head, "MATLAB ", 7) == 0;
}

const sm_format sm_mat_format = {.name = "MAT",
                                 .extensions = ".mat",
                                 .is_column_major = true,
                                 .recognizes = recognizes,
                                 .list = list,
                                 .read_dense = read_dense,
                                 .read_sparse = read_sparse,
                                 .stream = stream,
                                 .write_dense = sm_write_mat_dense,
                                 .write_sparse = sm_write_mat_sparse};
