/* The MEX gateway under the class sysmat, over the public C API. A handle is a number, which is
 * checked against the list of open matrices. Options arrive as a cell of names and values, each
 * value a string or a single array in C order. */
#include <mex.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sysmat.h>

enum { MOST_ARRAYS = 32 };

typedef struct entry entry;
struct entry {
    entry *next;
    double number;
    sysmat_matrix *matrix;
    sysmat_projector *projector;
};

/* What one call holds. MATLAB's errors and warnings do not return, so they wait until it is freed.
 */
typedef struct {
    sysmat_context *context;
    sysmat_options *options;
    sysmat_array *arrays[MOST_ARRAYS];
    int array_count;
    const char *misuse;
    char warnings[4096];
} call;

static entry *entries;
static double last_number;

static bool is_fine(const call *self) {
    return !self->misuse && sysmat_context_status(self->context) == SYSMAT_OK;
}

static void keep_warning(void *user, sysmat_note_kind kind, const char *text) {
    call *self = user;
    size_t used = strlen(self->warnings);
    if (kind == SYSMAT_WARNING)
        snprintf(self->warnings + used, sizeof self->warnings - used, "%s%s", used ? "\n" : "",
                 text);
    else if (kind == SYSMAT_RESULT)
        mexPrintf("%s\n", text);
}

static sysmat_array *keep(call *self, sysmat_array *array) {
    if (self->array_count == MOST_ARRAYS) {
        sysmat_array_free(array);
        self->misuse = "too many arrays";
        return NULL;
    }
    return self->arrays[self->array_count++] = array;
}

/* A MATLAB array is a C array with its axes reversed. */
static sysmat_array *take_array(call *self, const mxArray *values) {
    int rank = (int)mxGetNumberOfDimensions(values);
    int64_t shape[4];
    if (!mxIsSingle(values) || mxIsComplex(values) || rank > 4)
        self->misuse = "an array must be real, with at most 4 dimensions";
    for (int axis = 0; !self->misuse && axis < rank; axis++)
        shape[axis] = (int64_t)mxGetDimensions(values)[rank - 1 - axis];
    sysmat_array *array =
        is_fine(self) ? keep(self, sysmat_array_new(self->context, rank, shape)) : NULL;
    if (array)
        memcpy(sysmat_array_values(array), mxGetData(values),
               mxGetNumberOfElements(values) * sizeof(float));
    return array;
}

static mxArray *give_array(sysmat_array *array) {
    mwSize sizes[4] = {1, 1, 1, 1};
    int rank = sysmat_array_rank(array);
    for (int axis = 0; axis < rank; axis++)
        sizes[axis] = (mwSize)sysmat_array_size(array, rank - 1 - axis);
    mxArray *values = mxCreateNumericArray(4, sizes, mxSINGLE_CLASS, mxREAL);
    memcpy(mxGetData(values), sysmat_array_values(array),
           mxGetNumberOfElements(values) * sizeof(float));
    return values;
}

static void take_options(call *self, const mxArray *pairs) {
    self->options = sysmat_options_new(self->context);
    for (size_t i = 0; is_fine(self) && i + 1 < (size_t)mxGetNumberOfElements(pairs); i += 2) {
        const char *name = mxArrayToString(mxGetCell(pairs, (mwIndex)i));
        const mxArray *value = mxGetCell(pairs, (mwIndex)i + 1);
        sysmat_array *array = mxIsChar(value) ? NULL : take_array(self, value);
        if (!name)
            self->misuse = "an option's name must be text";
        else if (array)
            sysmat_options_set_array(self->context, self->options, name, array);
        else if (is_fine(self))
            sysmat_options_set(self->context, self->options, name, mxArrayToString(value));
    }
}

static sysmat_matrix *open_complex(call *self, const mxArray *source) {
    const int64_t *starts = (const int64_t *)mxGetJc(source);
    const double *real = mxGetData(source), *imaginary = mxGetImagData(source);
    const int64_t count = starts[mxGetN(source)];
    double *pairs = mxCalloc(2 * (size_t)count + 1, sizeof *pairs);
    for (int64_t i = 0; i < count; i++) {
        pairs[2 * i] = real[i];
        pairs[2 * i + 1] = imaginary[i];
    }
    return sysmat_matrix_from_typed_sparse(self->context, (int64_t)mxGetM(source),
                                           (int64_t)mxGetN(source), 1, starts, mxGetIr(source),
                                           SYSMAT_INT64, pairs, SYSMAT_COMPLEX128, self->options);
}

static sysmat_matrix *open_matrix(call *self, const mxArray *source) {
    _Static_assert(sizeof(mwIndex) == sizeof(int64_t), "build with 64-bit indices");
    if (mxIsSparse(source) && mxIsDouble(source) && mxIsComplex(source))
        return open_complex(self, source);
    if (mxIsSparse(source) && mxIsDouble(source))
        return sysmat_matrix_from_sparse(
            self->context, (int64_t)mxGetM(source), (int64_t)mxGetN(source), 1,
            (const int64_t *)mxGetJc(source), (const int64_t *)mxGetIr(source), mxGetData(source),
            self->options);
    if (mxIsChar(source))
        return mxIsEmpty(source)
                   ? sysmat_matrix_generate(self->context, self->options)
                   : sysmat_matrix_open(self->context, mxArrayToString(source), self->options);
    self->misuse = "the matrix must be numbers, or the name of a file";
    return NULL;
}

static mxArray *row_of(const int64_t *values, int count) {
    mxArray *row = mxCreateDoubleMatrix(1, (mwSize)count, mxREAL);
    for (int i = 0; i < count; i++)
        ((double *)mxGetData(row))[i] = (double)values[i];
    return row;
}

/* A logical column; empty if the matrix has no support. */
static mxArray *give_support(const sysmat_matrix *matrix) {
    const uint8_t *inside = sysmat_matrix_support(matrix);
    const int64_t count = inside ? sysmat_matrix_columns(matrix) : 0;
    mxArray *column = mxCreateLogicalMatrix((mwSize)count, 1);
    for (int64_t i = 0; inside && i < count; i++)
        mxGetLogicals(column)[i] = inside[i] != 0;
    return column;
}

/* Takes over `matrix`, which may be NULL. Returns {handle, image shape, data shape, whether it is
 * complex, support}. */
static mxArray *add_entry(call *self, sysmat_matrix *matrix) {
    entry *added = matrix ? calloc(1, sizeof *added) : NULL;
    if (!added) {
        self->misuse = matrix ? "out of memory" : self->misuse;
        sysmat_matrix_free(matrix);
        return NULL;
    }
    *added = (entry){entries, ++last_number, matrix, NULL};
    entries = added;
    int64_t sizes[3];
    mxArray *result = mxCreateCellMatrix(1, 5);
    mxSetCell(result, 0, mxCreateDoubleScalar(added->number));
    mxSetCell(result, 1, row_of(sizes, sysmat_matrix_image_shape(matrix, sizes)));
    mxSetCell(result, 2, row_of(sizes, sysmat_matrix_data_shape(matrix, sizes)));
    mxSetCell(result, 3, mxCreateLogicalScalar(sysmat_matrix_is_complex(matrix)));
    mxSetCell(result, 4, give_support(matrix));
    return result;
}

static mxArray *multiply(call *self, entry *with, const mxArray *vectors, bool is_transposed) {
    size_t sizes[] = {(size_t)sysmat_matrix_columns(with->matrix),
                      (size_t)sysmat_matrix_rows(with->matrix)};
    size_t in = sizes[is_transposed], out = sizes[!is_transposed], count = mxGetN(vectors);
    if (!mxIsSingle(vectors) || mxIsComplex(vectors) || (size_t)mxGetM(vectors) != in) {
        self->misuse = "the sizes do not agree, or the vector is complex";
        return NULL;
    }
    if (!with->projector)
        with->projector = sysmat_projector_new(self->context, with->matrix, self->options);
    mxArray *result = mxCreateNumericMatrix((mwSize)out, (mwSize)count, mxSINGLE_CLASS, mxREAL);
    if (is_fine(self))
        (is_transposed ? sysmat_backproject_many : sysmat_project_many)(
            self->context, with->projector, (int64_t)count, mxGetData(vectors), mxGetData(result));
    return result;
}

/* With `chosen` NULL, all rows. */
static bool unfold(call *self, const sysmat_matrix *matrix, const mxArray *chosen, int64_t *starts,
                   int32_t *indices, float *weights) {
    if (chosen)
        sysmat_matrix_rows_to_csr(self->context, matrix, (int64_t)mxGetNumberOfElements(chosen),
                                  mxGetData(chosen), starts, indices, weights);
    else
        sysmat_matrix_to_csr(self->context, matrix, starts, indices, weights);
    return is_fine(self);
}

static mxArray *count_weights(call *self, const sysmat_matrix *matrix) {
    int64_t rows = sysmat_matrix_rows(matrix);
    int64_t *starts = mxCalloc((size_t)rows + 1, sizeof *starts);
    unfold(self, matrix, NULL, starts, NULL, NULL);
    return mxCreateDoubleScalar((double)starts[rows]);
}

/* The transpose of the rows that `chosen` lists, from 0 and ascending; or, for NULL, of all. */
static mxArray *give_rows(call *self, const sysmat_matrix *matrix, const mxArray *chosen) {
    int64_t rows = chosen ? (int64_t)mxGetNumberOfElements(chosen) : sysmat_matrix_rows(matrix);
    int64_t *starts = mxCalloc((size_t)rows + 1, sizeof *starts);
    if (!unfold(self, matrix, chosen, starts, NULL, NULL))
        return NULL;
    int32_t *indices = mxCalloc((size_t)starts[rows] + 1, sizeof *indices);
    float *weights = mxCalloc((size_t)starts[rows] + 1, sizeof *weights);
    if (!unfold(self, matrix, chosen, starts, indices, weights))
        return NULL;
    mxArray *result = mxCreateSparse((mwSize)sysmat_matrix_columns(matrix), (mwSize)rows,
                                     (mwSize)starts[rows] + 1, mxREAL);
    memcpy(mxGetJc(result), starts, ((size_t)rows + 1) * sizeof *starts);
    for (int64_t i = 0; i < starts[rows]; i++) {
        mxGetIr(result)[i] = (mwIndex)indices[i];
        ((double *)mxGetData(result))[i] = weights[i];
    }
    return result;
}

/* The link to the entry of a handle, or to the list's end. */
static entry **link_to(double number) {
    entry **link = &entries;
    while (*link && (*link)->number != number)
        link = &(*link)->next;
    return link;
}

static sysmat_matrix *join(call *self, const mxArray *handles, sysmat_joining how) {
    size_t count = mxGetNumberOfElements(handles);
    const sysmat_matrix **parts = mxCalloc(count, sizeof(const sysmat_matrix *));
    for (size_t i = 0; i < count; i++) {
        const entry *found = *link_to(((const double *)mxGetData(handles))[i]);
        parts[i] = found ? found->matrix : NULL;
    }
    return sysmat_matrix_join(self->context, how, (int)count, parts);
}

static const float *take_factors(call *self, const mxArray *factors, int64_t count) {
    if (mxIsEmpty(factors))
        return NULL;
    if (!mxIsSingle(factors) || (int64_t)mxGetNumberOfElements(factors) != count)
        self->misuse = "the factors do not fit the matrix";
    return mxGetData(factors);
}

/* `how` is {factor, the rows' factors, the columns' factors}. */
static sysmat_matrix *scale(call *self, const sysmat_matrix *matrix, const mxArray *how) {
    const float *rows = take_factors(self, mxGetCell(how, 1), sysmat_matrix_rows(matrix));
    const float *columns = take_factors(self, mxGetCell(how, 2), sysmat_matrix_columns(matrix));
    if (!is_fine(self))
        return NULL;
    return sysmat_matrix_scale(self->context, matrix, mxGetScalar(mxGetCell(how, 0)), rows, columns,
                               self->options);
}

static mxArray *dispatch(call *self, const char *verb, const mxArray *handle,
                         const mxArray *operand) {
    if (strcmp(verb, "open") == 0)
        return add_entry(self, open_matrix(self, operand));
    entry **link = link_to(mxGetScalar(handle));
    entry *found = *link;
    if (!found) {
        self->misuse = "this matrix is no longer open";
    } else if (strcmp(verb, "close") == 0) {
        *link = found->next;
        sysmat_projector_free(found->projector);
        sysmat_matrix_free(found->matrix);
        free(found);
    } else if (strcmp(verb, "save") == 0 && mxIsChar(operand)) {
        if (sysmat_matrix_save(self->context, found->matrix, mxArrayToString(operand),
                               self->options) == SYSMAT_OK)
            sysmat_options_check(self->context, self->options, found->matrix);
    } else if (strcmp(verb, "rows") == 0 && mxIsInt64(operand)) {
        return mxIsEmpty(operand) ? count_weights(self, found->matrix)
                                  : give_rows(self, found->matrix, operand);
    } else if (strcmp(verb, "whole") == 0) {
        return give_rows(self, found->matrix, NULL);
    } else if (strcmp(verb, "join") == 0 && !mxIsEmpty(operand)) {
        return add_entry(self, join(self, handle, (sysmat_joining)mxGetScalar(operand)));
    } else if (strcmp(verb, "transpose") == 0) {
        return add_entry(self, sysmat_matrix_transpose(self->context, found->matrix));
    } else if (strcmp(verb, "scale") == 0 && mxIsCell(operand) &&
               mxGetNumberOfElements(operand) == 3) {
        return add_entry(self, scale(self, found->matrix, operand));
    } else if (strcmp(verb, "solve") == 0) {
        sysmat_array *data = mxIsEmpty(operand) ? NULL : take_array(self, operand);
        sysmat_array *image = is_fine(self)
                                  ? keep(self, sysmat_solve(self->context, found->matrix, data,
                                                            self->options, NULL, NULL))
                                  : NULL;
        return image ? give_array(image) : NULL;
    } else {
        return multiply(self, found, operand, strcmp(verb, "back") == 0);
    }
    return NULL;
}

/* result = sysmat_mex(verb, handle, operand, options) */
void mexFunction(int output_count, mxArray *outputs[], int input_count, const mxArray *inputs[]) {
    (void)output_count;
    if (input_count != 4 || !mxIsChar(inputs[0]) || !mxIsDouble(inputs[1]) ||
        mxIsEmpty(inputs[1]) || !mxIsCell(inputs[3]))
        mexErrMsgIdAndTxt("sysmat:usage", "use the class sysmat");
    /* Unloading the library would pull the code from under OpenMP's idle threads. */
    if (!mexIsLocked())
        mexLock();
    call self = {.context = sysmat_context_new()};
    if (!self.context)
        mexErrMsgIdAndTxt("sysmat:error", "out of memory");
    sysmat_context_listen(self.context, keep_warning, NULL, &self);
    take_options(&self, inputs[3]);
    mxArray *result =
        is_fine(&self) ? dispatch(&self, mxArrayToString(inputs[0]), inputs[1], inputs[2]) : NULL;
    char error[2048];
    snprintf(error, sizeof error, "%s",
             self.misuse ? self.misuse : sysmat_context_message(self.context));
    sysmat_options_free(self.options);
    for (int i = 0; i < self.array_count; i++)
        sysmat_array_free(self.arrays[i]);
    sysmat_context_free(self.context);
    if (error[0])
        mexErrMsgIdAndTxt("sysmat:error", "%s", error);
    if (self.warnings[0])
        mexWarnMsgIdAndTxt("sysmat:warning", "%s", self.warnings);
    outputs[0] = result ? result : mxCreateDoubleMatrix(0, 0, mxREAL);
}
