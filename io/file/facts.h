/* What an image's file must keep where its format has no place for it, as one line of text. */
#ifndef SYSMAT_IO_FILE_FACTS_H
#define SYSMAT_IO_FILE_FACTS_H

#include "sysmat/base/array.h"

typedef struct {
    char text[640];
} sm_facts;

typedef enum { SM_NO_FACTS, SM_FACTS_WITHOUT_PLACE, SM_FACTS_WITH_PLACE } sm_facts_kind;

/* Empty if there is nothing to say. */
sm_facts sm_write_facts(const sm_image_geometry *geometry);
/* The same, and then a line for the window of an array that is stored as codes. */
sm_facts sm_write_facts_and_window(const sm_array *array);
/* Without `pixel`, `direction` and `offset`, for a format that holds those. At most 79 letters. */
sm_facts sm_write_short_facts(const sm_image_geometry *geometry);
/* Looks for such a line in `text`, which may be NULL. sm_centre_offset must follow. */
sm_facts_kind sm_read_facts(const char *text, sm_image_geometry *geometry);

/* Millimetres in a unit of length; 0 if the word is none. */
double sm_millimetres(const char *unit);

#endif
