/* What a method may be told. docs/commands.md says what each setting means. */
#ifndef SYSMAT_SOLVERS_BASE_SETTINGS_H
#define SYSMAT_SOLVERS_BASE_SETTINGS_H

#include "sysmat/base/setting.h"

typedef struct {
    sm_setting subsets, subset_scheme, seed;
    sm_setting relax, relax_decay, min, max;
    sm_setting prior, beta, gamma, delta, sharpness;
    sm_setting tv_steps, tv_alpha, tv_residual;
    sm_setting filter;
} sm_method_settings;

#endif
