/* The test double's cuSPARSE and cuBLAS. It refuses what the real ones refuse or get wrong: mixed
 * or 16-bit index types, operands off a 16-byte boundary, empty matrices, a shared work buffer, and
 * new indices after preprocessing. It also refuses what is merely slow: a transposed product, or
 * preprocessing twice.
 */
#include "tests/doubles/cuda_double.h"

enum { WORK_BYTES = 64 };

struct cusparseContext {
    cudaStream_t stream;
};

struct cublasContext {
    cudaStream_t stream;
};

struct cusparseSpMatDescr {
    int64_t rows, columns, entries;
    const int *starts, *indices;
    const float *weights;
    bool is_preprocessed;
};

struct cusparseDnMatDescr {
    int64_t rows, columns;
    float *values;
};

struct cusparseDnVecDescr {
    struct cusparseDnMatDescr table;
};

#define CREATE(handle, ...)                                                                        \
    ((*(handle) = double_new(sizeof **(handle))) ? ((void)(__VA_ARGS__), 0)                        \
                                                 : CUSPARSE_STATUS_ALLOC_FAILED)

cusparseStatus_t cusparseCreate(cusparseHandle_t *handle) {
    return CREATE(handle, 0);
}

cusparseStatus_t cusparseSetStream(cusparseHandle_t handle, cudaStream_t stream) {
    handle->stream = stream;
    return CUSPARSE_STATUS_SUCCESS;
}

cusparseStatus_t cusparseCsrSetPointers(cusparseSpMatDescr_t matrix, void *starts, void *indices,
                                        void *weights) {
    double_require(!matrix->is_preprocessed, "a preprocessed matrix gets other indices");
    *matrix = (struct cusparseSpMatDescr){matrix->rows, matrix->columns, matrix->entries,
                                          starts,       indices,         weights};
    return CUSPARSE_STATUS_SUCCESS;
}

cusparseStatus_t cusparseCreateCsr(cusparseSpMatDescr_t *matrix, int64_t rows, int64_t columns,
                                   int64_t entries, void *starts, void *indices, void *weights,
                                   cusparseIndexType_t start_type, cusparseIndexType_t index_type,
                                   cusparseIndexBase_t base, cudaDataType type) {
    if (start_type != index_type || index_type != CUSPARSE_INDEX_32I ||
        base != CUSPARSE_INDEX_BASE_ZERO || type != CUDA_R_32F)
        return CUSPARSE_STATUS_NOT_SUPPORTED;
    if (entries < 1 || entries > 1 << 30 || entries > rows * columns)
        return CUSPARSE_STATUS_INVALID_VALUE;
    return CREATE(matrix, **matrix = (struct cusparseSpMatDescr){rows, columns, entries, starts,
                                                                 indices, weights});
}

cusparseStatus_t cusparseCreateDnMat(cusparseDnMatDescr_t *table, int64_t rows, int64_t columns,
                                     int64_t pitch, void *values, cudaDataType type,
                                     cusparseOrder_t order) {
    if (pitch != columns || type != CUDA_R_32F || order != CUSPARSE_ORDER_ROW)
        return CUSPARSE_STATUS_NOT_SUPPORTED;
    return CREATE(table, **table = (struct cusparseDnMatDescr){rows, columns, values});
}

cusparseStatus_t cusparseCreateDnVec(cusparseDnVecDescr_t *vector, int64_t length, void *values,
                                     cudaDataType type) {
    if (type != CUDA_R_32F)
        return CUSPARSE_STATUS_NOT_SUPPORTED;
    return CREATE(vector, (*vector)->table = (struct cusparseDnMatDescr){length, 1, values});
}

cusparseStatus_t cusparseDnMatSetValues(cusparseDnMatDescr_t table, void *values) {
    table->values = values;
    return CUSPARSE_STATUS_SUCCESS;
}

cusparseStatus_t cusparseDnVecSetValues(cusparseDnVecDescr_t vector, void *values) {
    return cusparseDnMatSetValues(&vector->table, values);
}

#define DESTROY(function, type)                                                                    \
    cusparseStatus_t function(type handle) {                                                       \
        return (cusparseStatus_t)double_delete((void *)handle);                                    \
    }
DESTROY(cusparseDestroy, cusparseHandle_t)
DESTROY(cusparseDestroySpMat, cusparseConstSpMatDescr_t)
DESTROY(cusparseDestroyDnMat, cusparseConstDnMatDescr_t)
DESTROY(cusparseDestroyDnVec, cusparseConstDnVecDescr_t)

typedef struct {
    struct cusparseSpMatDescr matrix;
    struct cusparseDnMatDescr in, out;
    float alpha, beta;
    const void *owner, **work;
} product;

static void run_product(void *bytes) {
    const product *job = bytes;
    const struct cusparseSpMatDescr *matrix = &job->matrix;
    int64_t width = job->in.columns;
    double_require((intptr_t)*job->work == -1 || *job->work == job->owner,
                   "two matrices share a work buffer");
    *job->work = job->owner;
    double_require(matrix->starts[0] == 0 && matrix->starts[matrix->rows] == matrix->entries,
                   "the offsets do not fit the descriptor");
    for (int64_t i = 0; job->beta != 1 && i < job->out.rows * width; i++)
        job->out.values[i] = job->beta == 0 ? 0 : job->beta * job->out.values[i];
    for (int64_t row = 0; row < matrix->rows; row++) {
        for (int i = matrix->starts[row]; i < matrix->starts[row + 1]; i++) {
            int64_t column = matrix->indices[i];
            double_require(column >= 0 && column < matrix->columns, "an index is out of range");
            for (int64_t k = 0; k < width; k++)
                job->out.values[row * width + k] +=
                    job->alpha * matrix->weights[i] * job->in.values[column * width + k];
        }
    }
}

/* With `work_bytes`, only checks the operands and says how much room the product needs. With `work`
 * too, preprocesses. */
static cusparseStatus_t multiply(cusparseHandle_t handle, cusparseOperation_t operation,
                                 const void *alpha, cusparseConstSpMatDescr_t matrix,
                                 cusparseConstDnMatDescr_t in, const void *beta,
                                 cusparseConstDnMatDescr_t out, bool is_known, void *work,
                                 size_t *work_bytes) {
    double_require(operation == CUSPARSE_OPERATION_NON_TRANSPOSE, "a product is transposed");
    if (!is_known || in->columns != out->columns || in->rows != matrix->columns ||
        out->rows != matrix->rows)
        return CUSPARSE_STATUS_INVALID_VALUE;
    double_require_device(matrix->starts, 4 * (size_t)(matrix->rows + 1), 16);
    double_require_device(matrix->indices, 4 * (size_t)matrix->entries, 16);
    double_require_device(matrix->weights, 4 * (size_t)matrix->entries, 16);
    double_require_device(in->values, 4 * (size_t)(in->rows * in->columns), 16);
    double_require_device(out->values, 4 * (size_t)(out->rows * out->columns), 16);
    if (work_bytes && work) {
        double_require(!matrix->is_preprocessed, "a matrix is preprocessed twice");
        ((cusparseSpMatDescr_t)matrix)->is_preprocessed = true;
    }
    if (work_bytes) {
        *work_bytes = WORK_BYTES;
        return CUSPARSE_STATUS_SUCCESS;
    }
    double_require_device(work, WORK_BYTES, 16);
    product job = {*matrix, *in, *out, *(const float *)alpha, *(const float *)beta, matrix, work};
    double_enqueue(handle->stream, run_product, &job, sizeof job);
    return CUSPARSE_STATUS_SUCCESS;
}

#define VECTOR_PRODUCT(function, last, ...)                                                        \
    cusparseStatus_t function(                                                                     \
        cusparseHandle_t handle, cusparseOperation_t operation, const void *alpha,                 \
        cusparseConstSpMatDescr_t matrix, cusparseConstDnVecDescr_t in, const void *beta,          \
        cusparseDnVecDescr_t out, cudaDataType type, cusparseSpMVAlg_t algorithm, last) {          \
        return multiply(handle, operation, alpha, matrix, &in->table, beta, &out->table,           \
                        type == CUDA_R_32F && algorithm == CUSPARSE_SPMV_CSR_ALG1, __VA_ARGS__);   \
    }
VECTOR_PRODUCT(cusparseSpMV, void *work, work, NULL)
#if CUDART_VERSION >= 12040
VECTOR_PRODUCT(cusparseSpMV_preprocess, void *work, work, &(size_t){0})
#endif
VECTOR_PRODUCT(cusparseSpMV_bufferSize, size_t *bytes, NULL, bytes)

#define TABLE_PRODUCT(function, last, ...)                                                         \
    cusparseStatus_t function(cusparseHandle_t handle, cusparseOperation_t operation,              \
                              cusparseOperation_t on_table, const void *alpha,                     \
                              cusparseConstSpMatDescr_t matrix, cusparseConstDnMatDescr_t in,      \
                              const void *beta, cusparseDnMatDescr_t out, cudaDataType type,       \
                              cusparseSpMMAlg_t algorithm, last) {                                 \
        return multiply(handle, operation, alpha, matrix, in, beta, out,                           \
                        type == CUDA_R_32F && algorithm == CUSPARSE_SPMM_CSR_ALG2 &&               \
                            on_table == CUSPARSE_OPERATION_NON_TRANSPOSE,                          \
                        __VA_ARGS__);                                                              \
    }
TABLE_PRODUCT(cusparseSpMM, void *work, work, NULL)
TABLE_PRODUCT(cusparseSpMM_preprocess, void *work, work, &(size_t){0})
TABLE_PRODUCT(cusparseSpMM_bufferSize, size_t *bytes, NULL, bytes)

cublasStatus_t cublasCreate(cublasHandle_t *handle) {
    return (*handle = double_new(sizeof **handle)) ? CUBLAS_STATUS_SUCCESS
                                                   : CUBLAS_STATUS_ALLOC_FAILED;
}

cublasStatus_t cublasDestroy(cublasHandle_t handle) {
    return (cublasStatus_t)double_delete(handle);
}

cublasStatus_t cublasSetStream(cublasHandle_t handle, cudaStream_t stream) {
    handle->stream = stream;
    return CUBLAS_STATUS_SUCCESS;
}

typedef struct {
    int64_t length;
    float alpha;
    const float *x;
    float *y;
} axpy;

static void run_axpy(void *bytes) {
    const axpy *job = bytes;
    for (int64_t i = 0; i < job->length; i++)
        job->y[i] += job->alpha * job->x[i];
}

static void require_vectors(int64_t length, const float *x, int64_t x_step, const float *y,
                            int64_t y_step) {
    double_require(x_step == 1 && y_step == 1, "a stride is not 1");
    double_require_device(x, 4 * (size_t)length, 4);
    double_require_device(y, 4 * (size_t)length, 4);
}

cublasStatus_t cublasSaxpy_64(cublasHandle_t handle, int64_t length, const float *alpha,
                              const float *x, int64_t x_step, float *y, int64_t y_step) {
    require_vectors(length, x, x_step, y, y_step);
    double_enqueue(handle->stream, run_axpy, &(axpy){length, *alpha, x, y}, sizeof(axpy));
    return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSdot_64(cublasHandle_t handle, int64_t length, const float *x, int64_t x_step,
                             const float *y, int64_t y_step, float *result) {
    require_vectors(length, x, x_step, y, y_step);
    cudaStreamSynchronize(handle->stream);
    double sum = 0;
    for (int64_t i = 0; i < length; i++)
        sum += (double)x[i] * y[i];
    *result = (float)sum;
    return CUBLAS_STATUS_SUCCESS;
}
