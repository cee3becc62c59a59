/* The texts that public calls return. */
#ifndef SYSMAT_API_TEXTS_H
#define SYSMAT_API_TEXTS_H

#include "sysmat/base/json.h"

/* Prints `root` for sysmat_text_free, and deletes it. NULL after an error. */
char *sm_hand_out_json(sm_context *context, cJSON *root);

#endif
