/* Folds a scan's matrix. */
#ifndef SYSMAT_MATRIX_FOLD_SCAN_H
#define SYSMAT_MATRIX_FOLD_SCAN_H

#include "sysmat/matrix/fold.h"

/* Folds a scan by mapping its rays through the grid's symmetries and looking the results up. */
bool sm_fold_scan(sm_context *context, sm_pool *pool, const sm_scan *scan, bool may_fold,
                  sm_fold *fold);

#endif
