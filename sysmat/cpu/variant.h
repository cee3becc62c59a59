/* Names for the several compilations of one kernel source. */
#ifndef SYSMAT_CPU_VARIANT_H
#define SYSMAT_CPU_VARIANT_H

/* Before a loop whose turns are independent. GCC's `omp simd` gives up on local structs. */
#ifdef __clang__
#define SM_INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define SM_INDEPENDENT _Pragma("GCC ivdep")
#endif

/* Unrolled loops take a sanitizer minutes to instrument. */
#define SM_PRAGMA(text) _Pragma(#text)
#if defined(__SANITIZE_ADDRESS__) || defined(SYSMAT_FUZZ)
#define SM_UNROLL(turns)
#else
#define SM_UNROLL(turns) SM_PRAGMA(GCC unroll turns)
#endif

/* The build defines SM_VARIANT for each compilation of a kernel source. */
#define SM_JOIN(name, variant) name##_##variant
#define SM_JOIN_EXPANDED(name, variant) SM_JOIN(name, variant)
#define SM_VARIANT_OF(name) SM_JOIN_EXPANDED(name, SM_VARIANT)

#endif
