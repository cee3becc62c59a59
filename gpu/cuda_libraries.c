/* Sparse products through cuSPARSE, and dots and axpys through cuBLAS. */
#include "gpu/cuda_device.h"

#include <string.h>

/* Each product has its own descriptors and work buffer: some releases of CUDA 12 give wrong answers
 * when a buffer is shared. A streamed device batch is not preprocessed, because its indices move.
 */
struct sm_cuda_plan {
    sm_cuda_plan *older;
    cusparseSpMatDescr_t matrix;
    cusparseDnVecDescr_t vectors[2]; /* in and out, with one float a row */
    cusparseDnMatDescr_t tables[2];  /* with more */
    void *work;
};

static bool check(sm_cuda *self, const char *call, int status) {
    if (status == 0)
        return true;
    /* A library also fails after a watchdog or a bad access, which it does not name. */
    if (!sm_cuda_is_sound(self))
        return false;
    bool is_sparse = strncmp(call, "cusparse", 8) == 0;
    self->base.ran_out =
        status == (is_sparse ? (int)CUSPARSE_STATUS_ALLOC_FAILED : (int)CUBLAS_STATUS_ALLOC_FAILED);
    return sm_fail(self->base.context, SYSMAT_ERROR_DEVICE, "%s%s failed on %s with status %d",
                   self->base.ran_out ? "too little device memory: " : "", call,
                   self->base.facts.name, status);
}

#define CALL(self, function, ...)                                                                  \
    (void)(sm_cuda_enter(self) && check(self, #function, (int)function(__VA_ARGS__)))

typedef enum { MEASURE, PREPROCESS, MULTIPLY } stage;

/* The operation is never the transposed one, which is cuSPARSE's slow case. The algorithms are its
 * fastest for a vector, and for tables by rows. */
static void run(sm_cuda *self, sm_cuda_plan *plan, int64_t width, stage what, size_t *work_bytes) {
    const float one = 1, zero = 0;
    cusparseOperation_t plain = CUSPARSE_OPERATION_NON_TRANSPOSE;
#define VECTOR_PRODUCT                                                                             \
    self->sparse, plain, &one, plan->matrix, plan->vectors[0], &zero, plan->vectors[1],            \
        CUDA_R_32F, CUSPARSE_SPMV_CSR_ALG1
#define TABLE_PRODUCT                                                                              \
    self->sparse, plain, plain, &one, plan->matrix, plan->tables[0], &zero, plan->tables[1],       \
        CUDA_R_32F, CUSPARSE_SPMM_CSR_ALG2
    if (width == 1 && what == MEASURE)
        CALL(self, cusparseSpMV_bufferSize, VECTOR_PRODUCT, work_bytes);
    else if (width == 1 && what == MULTIPLY)
        CALL(self, cusparseSpMV, VECTOR_PRODUCT, plan->work);
#if CUDART_VERSION >= 12040
    else if (width == 1)
        CALL(self, cusparseSpMV_preprocess, VECTOR_PRODUCT, plan->work);
#endif
    else if (what == MEASURE)
        CALL(self, cusparseSpMM_bufferSize, TABLE_PRODUCT, work_bytes);
    else if (what == MULTIPLY)
        CALL(self, cusparseSpMM, TABLE_PRODUCT, plan->work);
    else if (width > 1)
        CALL(self, cusparseSpMM_preprocess, TABLE_PRODUCT, plan->work);
}

static void *plan_product(sm_device *base, const sm_device_product *product) {
    sm_cuda *self = (sm_cuda *)base;
    sm_cuda_plan *plan = sm_new(base->context, &self->pool, 1, sm_cuda_plan);
    if (!plan)
        return NULL;
    plan->older = self->plans;
    self->plans = plan;
    CALL(self, cusparseCreateCsr, &plan->matrix, product->lists, product->length, product->entries,
         product->starts, product->indices, product->weights, CUSPARSE_INDEX_32I,
         CUSPARSE_INDEX_32I, CUSPARSE_INDEX_BASE_ZERO, CUDA_R_32F);
    for (int side = 0; side < 2; side++) {
        int64_t rows = side ? product->lists : product->length;
        void *values = side ? product->out : product->in;
        if (product->width == 1)
            CALL(self, cusparseCreateDnVec, &plan->vectors[side], rows, values, CUDA_R_32F);
        else
            CALL(self, cusparseCreateDnMat, &plan->tables[side], rows, product->width,
                 product->width, values, CUDA_R_32F, CUSPARSE_ORDER_ROW);
    }
    size_t work_bytes = 0;
    run(self, plan, product->width, MEASURE, &work_bytes);
    plan->work = base->allocate(base, work_bytes);
    if (product->stays)
        run(self, plan, product->width, PREPROCESS, NULL);
    return plan;
}

static void multiply(sm_device *base, void *planned, const sm_device_product *product) {
    sm_cuda *self = (sm_cuda *)base;
    sm_cuda_plan *plan = planned;
    if (!sm_ok(base->context))
        return;
    if (!product->stays)
        CALL(self, cusparseCsrSetPointers, plan->matrix, product->starts, product->indices,
             product->weights);
    for (int side = 0; side < 2; side++) {
        void *values = side ? product->out : product->in;
        if (product->width == 1)
            CALL(self, cusparseDnVecSetValues, plan->vectors[side], values);
        else
            CALL(self, cusparseDnMatSetValues, plan->tables[side], values);
    }
    run(self, plan, product->width, MULTIPLY, NULL);
}

static double dot(sm_device *base, void *a, void *b, size_t length) {
    sm_cuda *self = (sm_cuda *)base;
    float result = 0;
    CALL(self, cublasSdot_64, self->dense, (int64_t)length, a, 1, b, 1, &result);
    return result;
}

static void axpy(sm_device *base, float alpha, void *from, void *to, size_t length) {
    sm_cuda *self = (sm_cuda *)base;
    CALL(self, cublasSaxpy_64, self->dense, (int64_t)length, &alpha, from, 1, to, 1);
}

void sm_cuda_open_libraries(sm_cuda *self) {
    self->base.plan_product = plan_product;
    self->base.multiply = multiply;
    self->base.dot = dot;
    self->base.axpy = axpy;
    CALL(self, cusparseCreate, &self->sparse);
    CALL(self, cusparseSetStream, self->sparse, self->streams[SM_COMPUTE]);
    CALL(self, cublasCreate, &self->dense);
    CALL(self, cublasSetStream, self->dense, self->streams[SM_COMPUTE]);
}

void sm_cuda_drop_plans(sm_cuda *self) {
    for (const sm_cuda_plan *plan = self->plans; plan; plan = plan->older) {
        if (plan->matrix)
            cusparseDestroySpMat(plan->matrix);
        for (int side = 0; side < 2; side++) {
            if (plan->vectors[side])
                cusparseDestroyDnVec(plan->vectors[side]);
            if (plan->tables[side])
                cusparseDestroyDnMat(plan->tables[side]);
        }
    }
    self->plans = NULL;
}

void sm_cuda_close_libraries(sm_cuda *self) {
    if (self->sparse)
        cusparseDestroy(self->sparse);
    if (self->dense)
        cublasDestroy(self->dense);
}
