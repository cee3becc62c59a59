/* sysmat test-device. */
#include "cli/command.h"
#include "gpu/gpu.h"
#include "io/file/file.h"
#include "recon/tools/device_test.h"

void sm_run_test_device(sm_call *call) {
    sm_context *context = call->context;
    int size = sm_given(call->options, "image") ? sm_option_integer(call->options, "image") : 64;
    if (size < 8 || size > 1024)
        sm_bad_usage(context, "--image must be from 8 to 1024");
    cJSON *report = sm_json_object(context, NULL, NULL);
    sm_json_text(context, report, "version", sysmat_version());
    cJSON *devices = sm_json_array(context, report, "devices");
    sm_gpu_describe(context, devices);
    int tested = 0, failed = 0;
    for (cJSON *at = devices ? devices->child : NULL; at && sm_ok(context); at = at->next) {
        if (!sm_is_device_asked_for(call->options, at))
            continue;
        bool passes = sm_test_device(context, at, size);
        sm_tell(context, SYSMAT_RESULT, "%s: %s",
                cJSON_GetStringValue(cJSON_GetObjectItem(at, "name")),
                passes ? "every case that ran passed" : "FAILED");
        tested++;
        failed += !passes;
    }
    if (!tested)
        sm_fail_for_no_device(context, call->options, devices);
    sm_write_text(context, call->output, sm_json_print(context, &call->pool, report));
    if (failed)
        sm_set_error(context, SYSMAT_ERROR_DEVICE, "some cases failed; %s says which",
                     call->output);
    cJSON_Delete(report);
}
