/* Names the keys of a PET or SPECT header that its reader has not asked for. */
#ifndef SYSMAT_IO_FILE_UNREAD_KEYS_H
#define SYSMAT_IO_FILE_UNREAD_KEYS_H

#include "sysmat/base/print.h"

/* Starts as {path}. */
typedef struct {
    const char *path;
    int count; /* of those that drew a note, or would have */
} sm_unread_keys;

/* Says nothing of a key that only describes the study, or whose value changes nothing. One that
 * sounds as if it moves voxels draws a warning, and any other a note. */
void sm_name_unread_key(sm_context *context, sm_unread_keys *unread, const char *key,
                        const char *value);
/* Counts those that were too many to name. */
void sm_end_unread_keys(sm_context *context, const sm_unread_keys *unread);

#endif
