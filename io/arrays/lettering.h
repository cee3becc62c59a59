/* Captions for pictures, in capitals of 3 x 5 dots. */
#ifndef SYSMAT_IO_ARRAYS_LETTERING_H
#define SYSMAT_IO_ARRAYS_LETTERING_H

#include "sysmat/base/common.h"

/* Dots that a line of text takes, with its margins; and that a letter does. */
enum { SM_CAPTION_HEIGHT = 7, SM_LETTER_WIDTH = 4 };

bool sm_has_ink(const char *text, int64_t x, int64_t y);

#endif
