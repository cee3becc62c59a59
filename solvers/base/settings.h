/* What a method may be told. docs/commands.md says what each setting means. */
#ifndef SYSMAT_SOLVERS_BASE_SETTINGS_H
#define SYSMAT_SOLVERS_BASE_SETTINGS_H

#include "sysmat/base/setting.h"

typedef struct {
    sm_setting subsets, subset_scheme, seed;
    sm_setting relax, relax_decay, min, max;
    sm_setting prior, beta, gamma, delta, sharpness, noise;
    sm_setting guide, prior_matrix;
    sm_setting tv_steps, tv_alpha, tv_residual;
    sm_setting filter, filter_cutoff;
} sm_method_settings;

/* --min none */
static inline bool sm_is_unbounded(const sm_method_settings *settings) {
    return settings->min.is_given && settings->min.count == 0;
}

/* That of --min, or `usual` if it is not given. */
static inline float sm_lower_bound(const sm_method_settings *settings, float usual) {
    return (float)sm_number_or(settings->min, sm_is_unbounded(settings) ? -INFINITY : usual);
}

/* --beta discrepancy */
static inline bool sm_fits_noise(const sm_method_settings *settings) {
    return settings->beta.is_given && sm_is_word(settings->beta, "discrepancy");
}

#endif
