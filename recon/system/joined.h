/* The operator of a sum, a stack or a transpose. Its vectors are on the host, and its data are
 * [slice][row]. A pass projects with each part, applies the rule, and backprojects with each. */
#ifndef SYSMAT_RECON_SYSTEM_JOINED_H
#define SYSMAT_RECON_SYSTEM_JOINED_H

#include "recon/system/operand.h"
#include "sysmat/matrix/expression.h"

/* With several subsets, the task must have `subset_of_row`. Unless it `shares_subsets` with its
 * parts, they do whole products, of which a pass keeps the subset's rows. */
sm_operator *sm_open_joined(sm_context *context, const sm_task *task,
                            const sm_expression *expression, bool shares_subsets,
                            sm_opener *opener);

#endif
