#include "api/texts.h"

char *sm_hand_out_json(sm_context *context, cJSON *root) {
    char *text = NULL;
    if (root && sm_ok(context) && !(text = cJSON_PrintUnformatted(root)))
        sm_set_error(context, SYSMAT_ERROR_MEMORY, "out of memory");
    cJSON_Delete(root);
    return text;
}

void sysmat_text_free(char *text) {
    cJSON_free(text);
}
