/* What an image's file must keep where its format has no place for it, as one line of text. */
#ifndef SYSMAT_IO_FILE_FACTS_H
#define SYSMAT_IO_FILE_FACTS_H

#include "sysmat/base/array.h"

typedef struct {
    char text[640];
} sm_facts;

/* Empty if there is nothing to say. */
sm_facts sm_write_facts(const sm_image_geometry *geometry);
/* Looks for such a line in `text`, which may be NULL. Returns whether there is one. */
bool sm_read_facts(const char *text, sm_image_geometry *geometry);

/* Millimetres in a unit of length; 0 if the word is none. */
double sm_millimetres(const char *unit);

#endif
