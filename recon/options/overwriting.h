/* No output may replace an input, or another output. */
#ifndef SYSMAT_RECON_OPTIONS_OVERWRITING_H
#define SYSMAT_RECON_OPTIONS_OVERWRITING_H

#include "recon/options/options.h"

/* Refuses `output` if it would replace the file that `source` names. */
bool sm_refuse_replacing(sm_context *context, const char *output, const char *source);

/* Refuses `output`, which option `flag` names, if another option names that file too. */
bool sm_refuse_overwriting(sm_context *context, const sm_options *options, const char *output,
                           const char *flag);

#endif
