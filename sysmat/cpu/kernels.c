/* Chooses the kernels at run time. */
#include "sysmat/cpu/kernels.h"

#define DECLARE(isa)                                                                               \
    extern const sm_bsr_kernels sm_bsr_##isa;                                                      \
    extern const sm_products sm_runs_##isa;                                                        \
    void sm_rule_##isa(const sm_rule_job *job);                                                    \
    void sm_map_##isa(int map, size_t count, float *out, const float *a, const float *b,           \
                      const float *c, float alpha, float beta);                                    \
    sm_patch_weigher sm_weigh_patches_##isa;                                                       \
    sm_column_product sm_multiply_columns_##isa;                                                   \
    sm_tracer sm_trace_##isa;                                                                      \
    sm_stenciller sm_stencil_##isa;                                                                \
    sm_flat_fielder sm_flat_field_##isa;                                                           \
    sm_compton_kernel sm_compton_##isa;                                                            \
    sm_fuser sm_fuse_##isa;                                                                        \
    sm_voxel_tile_kernel sm_backproject_tile_##isa, sm_backproject_helix_tile_##isa;               \
    sm_transformer sm_transform_##isa;                                                             \
    sm_sweeper sm_sweep_##isa;                                                                     \
    extern const sm_walk_kernels sm_walk_##isa;                                                    \
    extern const sm_spect_kernels sm_spect_##isa;                                                  \
    sm_tof_product sm_multiply_tof_##isa;                                                          \
    extern const sm_gridding_kernels sm_gridding_##isa;
#define DECLARE_WIDTH(variant)                                                                     \
    extern const sm_products sm_products_##variant;                                                \
    extern const sm_patch_products sm_patch_products_##variant;

#define NARROW(name, isa) &name##_##isa##_1, &name##_##isa##_4, &name##_##isa##_8
#define OTHERS(isa)                                                                                \
    sm_weigh_patches_##isa, sm_multiply_columns_##isa, &sm_runs_##isa, sm_rule_##isa,              \
        sm_map_##isa, sm_trace_##isa, sm_stencil_##isa, sm_fuse_##isa, sm_backproject_tile_##isa,  \
        sm_backproject_helix_tile_##isa, sm_transform_##isa, &sm_gridding_##isa, sm_sweep_##isa,   \
        &sm_walk_##isa, &sm_spect_##isa, sm_multiply_tof_##isa, &sm_bsr_##isa,                     \
        sm_flat_field_##isa, sm_compton_##isa

DECLARE(portable)
DECLARE_WIDTH(portable_1)
DECLARE_WIDTH(portable_4)
DECLARE_WIDTH(portable_8)
#ifdef SYSMAT_X86
DECLARE(avx2)
DECLARE_WIDTH(avx2_1)
DECLARE_WIDTH(avx2_4)
DECLARE_WIDTH(avx2_8)
DECLARE(avx512)
DECLARE_WIDTH(avx512_16)
#endif
#ifdef SYSMAT_ARM
DECLARE(neon)
DECLARE_WIDTH(neon_1)
DECLARE_WIDTH(neon_4)
DECLARE_WIDTH(neon_8)
#endif

/* A processor that runs one set runs those before it. */
static const sm_kernels sets[] = {
    {"portable",
     8,
     {NARROW(sm_products, portable)},
     {NARROW(sm_patch_products, portable)},
     OTHERS(portable)},
#ifdef SYSMAT_X86
    {"avx2", 8, {NARROW(sm_products, avx2)}, {NARROW(sm_patch_products, avx2)}, OTHERS(avx2)},
    {"avx512",
     16,
     {NARROW(sm_products, avx2), &sm_products_avx512_16},
     {NARROW(sm_patch_products, avx2), &sm_patch_products_avx512_16},
     OTHERS(avx512)},
#endif
#ifdef SYSMAT_ARM
    {"neon", 4, {NARROW(sm_products, neon)}, {NARROW(sm_patch_products, neon)}, OTHERS(neon)},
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
    return SM_COUNT(sets) - 1; /* every 64-bit ARM processor has NEON */
#endif
}

const sm_kernels *sm_best_kernels(void) {
    return &sets[best_set()];
}

const sm_kernels *sm_choose_kernels(sm_context *context, sm_setting isa) {
    const int best = best_set();
    if (sm_choice(isa) <= 0)
        return &sets[best];
    for (int set = 0; set <= best; set++)
        if (sm_is_word(isa, sets[set].name))
            return &sets[set];
    sm_set_error(context, SYSMAT_ERROR_DEVICE,
                 "this processor does not run --isa %s; its best is %s", sm_text_of(isa),
                 sets[best].name);
    return NULL;
}

int sm_width_for(const sm_kernels *kernels, int pitch) {
    return pitch == 1 ? 0 : pitch == 4 ? 1 : pitch % 16 || sm_widest(kernels) < 16 ? 2 : 3;
}
