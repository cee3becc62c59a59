/* Sparse products through cuSPARSE, and dots and axpys through cuBLAS. */
#include "gpu/cuda_device.h"

/* Each product has its own descriptors and work buffer: some releases of CUDA 12 give wrong answers
 * when a buffer is shared. None is preprocessed, because a streamed parcel's indices move. */
struct sm_cuda_plan {
    sm_cuda_plan *older;
    cusparseSpMatDescr_t matrix;
    cusparseDnVecDescr_t vectors[2]; /* in and out, with one float a row */
    cusparseDnMatDescr_t tables[2];  /* with more */
    void *work;
};

static bool check(sm_cuda *self, const char *call, int status) {
    return status == 0 ||
           sm_fail(self->base.context, SYSMAT_ERROR_DEVICE, "%s failed on %s with status %d", call,
                   self->base.facts.name, status);
}

#define CALL(self, function, ...)                                                                  \
    (void)(sm_cuda_enter(self) && check(self, #function, (int)function(__VA_ARGS__)))

/* Runs the product or, given `work_bytes`, asks how much room it needs. */
static void run(sm_cuda *self, sm_cuda_plan *plan, const sm_device_product *product,
                size_t *work_bytes) {
    const float one = 1, keep = product->is_transposed;
    cusparseOperation_t plain = CUSPARSE_OPERATION_NON_TRANSPOSE;
    cusparseOperation_t operation = product->is_transposed ? CUSPARSE_OPERATION_TRANSPOSE : plain;
#define VECTOR_PRODUCT                                                                             \
    self->sparse, operation, &one, plan->matrix, plan->vectors[0], &keep, plan->vectors[1],        \
        CUDA_R_32F, CUSPARSE_SPMV_CSR_ALG2
#define TABLE_PRODUCT                                                                              \
    self->sparse, operation, plain, &one, plan->matrix, plan->tables[0], &keep, plan->tables[1],   \
        CUDA_R_32F, CUSPARSE_SPMM_CSR_ALG2
    if (product->width == 1 && work_bytes)
        CALL(self, cusparseSpMV_bufferSize, VECTOR_PRODUCT, work_bytes);
    else if (product->width == 1)
        CALL(self, cusparseSpMV, VECTOR_PRODUCT, plan->work);
    else if (work_bytes)
        CALL(self, cusparseSpMM_bufferSize, TABLE_PRODUCT, work_bytes);
    else
        CALL(self, cusparseSpMM, TABLE_PRODUCT, plan->work);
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
        int64_t rows = side == product->is_transposed ? product->length : product->lists;
        void *values = side ? product->out : product->in;
        if (product->width == 1)
            CALL(self, cusparseCreateDnVec, &plan->vectors[side], rows, values, CUDA_R_32F);
        else
            CALL(self, cusparseCreateDnMat, &plan->tables[side], rows, product->width,
                 product->width, values, CUDA_R_32F, CUSPARSE_ORDER_ROW);
    }
    size_t work_bytes = 0;
    run(self, plan, product, &work_bytes);
    plan->work = base->allocate(base, work_bytes);
    return plan;
}

static void multiply(sm_device *base, void *planned, const sm_device_product *product) {
    sm_cuda *self = (sm_cuda *)base;
    sm_cuda_plan *plan = planned;
    if (!sm_ok(base->context))
        return;
    CALL(self, cusparseCsrSetPointers, plan->matrix, product->starts, product->indices,
         product->weights);
    for (int side = 0; side < 2; side++) {
        char *values = side ? (char *)product->out + product->out_offset
                            : (char *)product->in + product->in_offset;
        if (product->width == 1)
            CALL(self, cusparseDnVecSetValues, plan->vectors[side], values);
        else
            CALL(self, cusparseDnMatSetValues, plan->tables[side], values);
    }
    run(self, plan, product, NULL);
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

void sm_cuda_close_libraries(sm_cuda *self) {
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
    if (self->sparse)
        cusparseDestroy(self->sparse);
    if (self->dense)
        cublasDestroy(self->dense);
}
