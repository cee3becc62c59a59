/* From counts to line integrals. */
#ifndef SYSMAT_SOLVERS_PREPARE_FLAT_FIELD_H
#define SYSMAT_SOLVERS_PREPARE_FLAT_FIELD_H

#include "sysmat/base/array.h"

/* Turns counts into -ln((counts - dark) / (white - dark)), in place. Each of `white` and `dark` is
 * one number, one frame, or a stack of frames to average; `dark` may be NULL. */
bool sm_flat_field(sm_context *context, sm_array *counts, const sm_array *white,
                   const sm_array *dark);

#endif
