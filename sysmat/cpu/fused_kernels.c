/* Vectorised loops over fused.h. Each switch makes its choice a constant. */
#include "sysmat/cpu/kernels.h"

/* Sites go in runs, whose terms are added in so many lanes of float, and those in double. */
enum { RUN = 512, LANES = 16 };

typedef struct {
    float terms[SM_FUSED_SUMS][RUN];
} run_terms;

/* A site at the end of a line lacks a neighbour, so it cannot go with the others. */
__attribute__((noinline)) static void fuse_one(sm_variant variant, const sm_fused_piece *piece,
                                               sm_site site, double *sums) {
    float terms[SM_FUSED_SUMS] = {0};
    sm_fuse_at(variant, piece->all, piece->own, piece->vectors, site, terms);
    for (int k = 0; k < SM_FUSED_SUMS; k++)
        sums[k] += terms[k];
}

__attribute__((noinline)) static double sum_of(float *terms, int count) {
    float lanes[LANES] = {0};
    for (int i = count; i % LANES != 0; i++)
        terms[i] = 0;
    for (int first = 0; first < count; first += LANES) {
#pragma omp simd
        for (int lane = 0; lane < LANES; lane++)
            lanes[lane] += terms[first + lane];
    }
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int lane = 0; lane < LANES; lane++)
        sum += lanes[lane];
    return sum;
}

/* Does `count` sites along x from `first`, each with a neighbour on either side. */
SM_INLINE void fuse_run(sm_variant variant, const sm_fused_piece *piece, sm_site first, int count,
                        run_terms *out, double *sums) {
    /* No store can change these copies, so they stay in registers. */
    const sm_coefficients all = *piece->all;
    const sm_slice_coefficients own = *piece->own;
    float *vectors[SM_FUSED_VECTORS];
    for (int k = 0; k < SM_FUSED_VECTORS; k++)
        vectors[k] = piece->vectors[k];
    SM_INDEPENDENT
    for (int i = 0; i < count; i++) {
        float terms[SM_FUSED_SUMS];
        sm_site site = first;
        site.at += i;
        site.x += i;
        site.left = site.right = 1;
        sm_fuse_at(variant, &all, &own, vectors, site, terms);
        for (int k = 0; k < sm_sums_of(variant.operation); k++)
            out->terms[k][i] = terms[k];
    }
    for (int k = 0; k < sm_sums_of(variant.operation); k++)
        sums[k] += sum_of(out->terms[k], count);
}

typedef void runner(const sm_fused_piece *piece, sm_site first, int count, run_terms *out,
                    double *sums);

#if defined(__SANITIZE_ADDRESS__) || defined(SYSMAT_FUZZ)

/* A loop for each variant would take a sanitizer many minutes to instrument. */
static void run_any(const sm_fused_piece *piece, sm_site first, int count, run_terms *out,
                    double *sums) {
    fuse_run(sm_variant_of(piece->all, piece->vectors), piece, first, count, out, sums);
}

static runner *runner_for(sm_variant variant) {
    (void)variant;
    return run_any;
}

#else

#define RUNNER(name, ...)                                                                          \
    static void name(const sm_fused_piece *piece, sm_site first, int count, run_terms *out,        \
                     double *sums) {                                                               \
        fuse_run((sm_variant){__VA_ARGS__}, piece, first, count, out, sums);                       \
    }

#define DEFINE_OTHER(operation, sums, reads_neighbours) RUNNER(run_##operation, operation)
SM_OTHER_OPERATIONS(DEFINE_OTHER)
#define LIST_OTHER(operation, sums, reads_neighbours) [operation] = run_##operation,
static runner *const others[] = {SM_OTHER_OPERATIONS(LIST_OTHER)};

/* For each prior: without and with a guide, in a plane and in a volume. */
#define EACH_FORM(X, operation, prior)                                                             \
    X(operation, prior, 0, 0)                                                                      \
    X(operation, prior, 0, 1) X(operation, prior, 1, 0) X(operation, prior, 1, 1)
#define EACH_PRIOR(X, operation)                                                                   \
    EACH_FORM(X, operation, SM_QUADRATIC)                                                          \
    EACH_FORM(X, operation, SM_RELATIVE_DIFFERENCE)                                                \
    EACH_FORM(X, operation, SM_HUBER)                                                              \
    EACH_FORM(X, operation, SM_TOTAL_VARIATION) EACH_FORM(X, operation, SM_TIKHONOV)
#define DEFINE_PRIOR(operation, prior, is_guided, is_volume)                                       \
    RUNNER(run_##operation##prior##is_guided##is_volume, operation, prior, is_guided, is_volume)
EACH_PRIOR(DEFINE_PRIOR, SM_PRIOR_SLOPE)
EACH_PRIOR(DEFINE_PRIOR, SM_PRIOR_ALONG)
#define LIST_PRIOR(operation, prior, is_guided, is_volume)                                         \
    [operation][prior][is_guided][is_volume] = run_##operation##prior##is_guided##is_volume,
static runner *const priors[2][SM_PRIOR_COUNT][2][2] = {EACH_PRIOR(LIST_PRIOR, SM_PRIOR_SLOPE)
                                                            EACH_PRIOR(LIST_PRIOR, SM_PRIOR_ALONG)};

static runner *runner_for(sm_variant variant) {
    if (variant.operation > SM_PRIOR_ALONG)
        return others[variant.operation];
    return priors[variant.operation][variant.prior][variant.is_guided][variant.is_volume];
}

#endif

void SM_VARIANT_OF(sm_fuse)(const sm_fused_piece *piece, double *sums) {
    const sm_coefficients *all = piece->all;
    const sm_variant variant = sm_variant_of(all, piece->vectors);
    runner *run = runner_for(variant);
    run_terms terms;
    if (!sm_reads_neighbours(variant.operation)) {
        for (sm_long at = piece->first; at < piece->end; at += RUN) {
            sm_site first = {.at = piece->slice * all->sites + at, .slice = piece->slice};
            run(piece, first, (int)SM_MIN(piece->end - at, RUN), &terms, sums);
        }
        return;
    }
    int last = all->size[0] - 1;
    for (sm_long line = piece->first; line < piece->end; line++) {
        int y = (int)(line % all->size[1]), z = (int)(line / all->size[1]);
        fuse_one(variant, piece, sm_site_at(all, piece->slice, 0, y, z), sums);
        for (int x = 1; x < last; x += SM_MIN(last - x, RUN))
            run(piece, sm_site_at(all, piece->slice, x, y, z), SM_MIN(last - x, RUN), &terms, sums);
        if (last > 0)
            fuse_one(variant, piece, sm_site_at(all, piece->slice, last, y, z), sums);
    }
}
