/* The cells of a line of a text table. */
#ifndef SYSMAT_IO_TEXT_CELLS_H
#define SYSMAT_IO_TEXT_CELLS_H

#include "sysmat/base/common.h"

void sm_cut_comment(char *line);
/* Blank, only separators, or a MATLAB comment. A lone "" is how pandas writes a missing value. */
bool sm_is_idle(const char *line);
/* Cuts the next field from a line; NULL after the last. ' ' stands for runs of white space. */
char *sm_next_field(char **rest, char separator);
/* A damaged number, or the mark of a missing one: neither is a word of a header. */
bool sm_is_meant_as_number(const char *field);

#endif
