/* Every device kernel against the CPU. */
#ifndef SYSMAT_RECON_TOOLS_DEVICE_TEST_H
#define SYSMAT_RECON_TOOLS_DEVICE_TEST_H

#include "sysmat/base/json.h"

/* Adds its findings to `device`, which is an object from sm_gpu_describe, and returns whether all
 * cases passed. A case that fails sets no error.  */
bool sm_test_device(sm_context *context, cJSON *device, int size);

#endif
