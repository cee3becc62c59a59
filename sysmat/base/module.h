/* Optional parts that bring heavy libraries with them are modules, which are opened only when used.
 */
#ifndef SYSMAT_MODULE_H
#define SYSMAT_MODULE_H

#include "sysmat/base/print.h"

/* A module exports one constant table of functions, named SYSMAT_MODULE_TABLE. The build puts the
 * version in that name, so a module of another release is refused. */
#define SM_QUOTE(name) #name
#define SM_QUOTE_EXPANDED(name) SM_QUOTE(name)

/* The table of module `name`, from $SYSMAT_MODULE_PATH or from beside the program or library. It
 * stays loaded. NULL if there is none, with the reason in `why`. */
const void *sm_open_module(const char *name, char *why, size_t capacity);

#endif
