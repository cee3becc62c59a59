/* What `sysmat info` says of events, and of what an image's values mean. */
#ifndef SYSMAT_RECON_TOOLS_DESCRIBE_EMISSION_H
#define SYSMAT_RECON_TOOLS_DESCRIBE_EMISSION_H

#include "recon/options/options.h"
#include "sysmat/base/array.h"
#include "sysmat/base/json.h"

/* The counts, the times and the scanner of a list-mode file, which the caller deletes. NULL, with
 * no error, if it is not a scanner's own. */
cJSON *sm_describe_list_mode(sm_context *context, const char *path, const sm_options *options);
/* Adds the same of a table, if the names in its `head` are those of events, or if the
 * shape in `root` is. */
void sm_describe_event_table(sm_context *context, cJSON *root, const char *path, const char *head,
                             const sm_options *options);

/* Adds the array's unit, corrections, times and acquisition, as far as it has any. */
void sm_describe_meaning(sm_context *context, cJSON *root, const sm_array *array);

#endif
