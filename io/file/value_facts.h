/* What an image's values mean, as one line of JSON that any format with room for text can hold. Its
 * keys are those of a BIDS-PET sidecar, where that has one. */
#ifndef SYSMAT_IO_FILE_VALUE_FACTS_H
#define SYSMAT_IO_FILE_VALUE_FACTS_H

#include "sysmat/base/array.h"

enum { SM_MOST_TIME_FRAMES = 1000 };

typedef struct {
    char text[512 + 40 * SM_MOST_TIME_FRAMES];
} sm_value_facts;

/* Empty for an array that has neither a unit nor times. */
sm_value_facts sm_write_value_facts(const sm_array *array);

/* Looks for such a line in `text`, which may be NULL, once the array has its shape. What does not
 * fit the array is left out. */
bool sm_read_value_facts(sm_context *context, const char *text, sm_array *array);
/* The unit and the corrections alone. */
sm_value_meaning sm_read_unit_and_corrections(const char *text);

/* The words of those that are made, joined by ", ", each between two `quote`s. */
sm_label sm_list_corrections(sm_corrections_made corrected, const char *quote);

#endif
