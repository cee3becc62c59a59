/* The plain OpenMP CSR product, and the machine's limits. Built for this processor, by run.py. */
#include <omp.h>
#include <stdint.h>

void csr_plain(int rows, const int *starts, const int *indices, const float *weights,
               const float *x, float *y) {
#pragma omp parallel for schedule(dynamic, 256)
    for (int row = 0; row < rows; row++) {
        float sum = 0;
#pragma omp simd reduction(+ : sum)
        for (int i = starts[row]; i < starts[row + 1]; i++)
            sum += weights[i] * x[indices[i]];
        y[row] = sum;
    }
}

/* Scalar loads and four sums beat the gather instruction on some processors. */
void csr_unrolled(int rows, const int *starts, const int *indices, const float *weights,
                  const float *x, float *y) {
#pragma omp parallel for schedule(dynamic, 256)
    for (int row = 0; row < rows; row++) {
        float a = 0, b = 0, c = 0, d = 0;
        int i = starts[row], end = starts[row + 1];
        for (; i + 4 <= end; i += 4) {
            __asm__("" : "+r"(i)); /* keeps the compiler from vectorising */
            a += weights[i] * x[indices[i]];
            b += weights[i + 1] * x[indices[i + 1]];
            c += weights[i + 2] * x[indices[i + 2]];
            d += weights[i + 3] * x[indices[i + 3]];
        }
        for (; i < end; i++)
            a += weights[i] * x[indices[i]];
        y[row] = (a + b) + (c + d);
    }
}

int32_t read_all(int64_t count, const int32_t *values) {
    int32_t bits = 0;
#pragma omp parallel for simd reduction(| : bits)
    for (int64_t i = 0; i < count; i++)
        bits |= values[i];
    return bits;
}

#ifdef __AVX512F__
enum { WIDTH = 16 };
#else
enum { WIDTH = 8 };
#endif
typedef float vector __attribute__((vector_size(4 * WIDTH), aligned(4)));

/* Returns how many multiply-adds it has done. */
double multiply_add(int64_t rounds, float factor, float *sink) {
    enum { CHAINS = 12 };
#pragma omp parallel
    {
        vector sums[CHAINS], total = {0};
        for (int k = 0; k < CHAINS; k++)
            sums[k] = total + (float)k;
        for (int64_t round = 0; round < rounds; round++)
#pragma GCC unroll 12
            for (int k = 0; k < CHAINS; k++)
                sums[k] = sums[k] * factor + factor;
        for (int k = 0; k < CHAINS; k++)
            total += sums[k];
        *(vector *)(sink + (int64_t)WIDTH * omp_get_thread_num()) = total;
    }
    return (double)rounds * CHAINS * WIDTH * omp_get_max_threads();
}
