/* Chooses the kernels at run time. */
#include "sysmat/cpu/kernels.h"

#define DECLARE(isa)                                                                               \
    extern const sm_products sm_runs_##isa;                                                        \
    void sm_rule_##isa(const sm_rule_job *job);                                                    \
    void sm_map_##isa(int map, size_t count, float *out, const float *a, const float *b,           \
                      const float *c, float alpha, float beta);                                    \
    void sm_trace_##isa(const sm_scan *scan, const sm_setup *setup, int model, const sm_ray *ray,  \
                        sm_weights *out);

DECLARE(portable)
extern const sm_products sm_products_portable_1, sm_products_portable_4, sm_products_portable_8;
#ifdef SYSMAT_X86
DECLARE(avx2)
DECLARE(avx512)
extern const sm_products sm_products_avx2_1, sm_products_avx2_4, sm_products_avx2_8,
    sm_products_avx512_16;
#endif

/* In the order of the --isa choices. */
static const sm_kernels sets[] = {
    {"portable",
     {&sm_products_portable_1, &sm_products_portable_4, &sm_products_portable_8},
     &sm_runs_portable,
     sm_rule_portable,
     sm_map_portable,
     sm_trace_portable},
#ifdef SYSMAT_X86
    {"avx2",
     {&sm_products_avx2_1, &sm_products_avx2_4, &sm_products_avx2_8},
     &sm_runs_avx2,
     sm_rule_avx2,
     sm_map_avx2,
     sm_trace_avx2},
    {"avx512",
     {&sm_products_avx2_1, &sm_products_avx2_4, &sm_products_avx2_8, &sm_products_avx512_16},
     &sm_runs_avx512,
     sm_rule_avx512,
     sm_map_avx512,
     sm_trace_avx512},
#endif
};

static int best_set(void) {
#ifdef SYSMAT_X86
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma"))
        return 0;
#ifdef SYSMAT_EMULATE_AVX512
    return 2;
#else
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") ? 2 : 1;
#endif
#else
    return 0;
#endif
}

const sm_kernels *sm_choose_kernels(sm_context *context, sm_setting isa) {
    int wanted = sm_choice(isa) - 1, best = best_set();
    if (wanted <= best)
        return &sets[wanted < 0 ? best : wanted];
    sm_set_error(context, SYSMAT_ERROR_DEVICE,
                 "this processor does not run --isa %s; its best is %s", sm_text_of(isa),
                 sets[best].name);
    return NULL;
}

const sm_products *sm_products_for(const sm_kernels *kernels, int pitch) {
    return kernels->products[pitch == 1                            ? 0
                             : pitch == 4                          ? 1
                             : pitch % 16 || !kernels->products[3] ? 2
                                                                   : 3];
}
