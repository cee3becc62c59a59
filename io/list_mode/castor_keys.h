/* The numbers in CASToR's text files. */
#ifndef SYSMAT_IO_LIST_MODE_CASTOR_KEYS_H
#define SYSMAT_IO_LIST_MODE_CASTOR_KEYS_H

#include "io/scans/keys.h"

/* A key has a number for each layer, or one for all. NaN for `otherwise` makes it needed. */
double sm_castor_layer_number(const sm_scan_keys *keys, const char *name, int layer,
                              double otherwise);
double sm_castor_number(const sm_scan_keys *keys, const char *name, double otherwise);
/* One that is needed, and positive. `layer` is -1 in a file that has none. */
double sm_castor_length(const sm_scan_keys *keys, const char *name, int layer);

#endif
