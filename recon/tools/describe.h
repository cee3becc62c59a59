/* What `sysmat info` says. */
#ifndef SYSMAT_RECON_TOOLS_DESCRIBE_H
#define SYSMAT_RECON_TOOLS_DESCRIBE_H

#include "recon/options/options.h"
#include "sysmat/base/json.h"

/* Whether FILE[:NAME] is, or chiefly holds, a sparse matrix. */
bool sm_holds_matrix(const char *source, const sm_options *options);

/* Its shapes, symmetries and recipe. The caller deletes the result. */
cJSON *sm_describe_matrix(sm_context *context, const sysmat_matrix *matrix);

/* What any readable file holds. The caller deletes the result. */
cJSON *sm_describe_file(sm_context *context, const char *source, const sm_options *options);

#endif
