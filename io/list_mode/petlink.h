/* The header of Siemens' 32-bit list mode. */
#ifndef SYSMAT_IO_LIST_MODE_PETLINK_H
#define SYSMAT_IO_LIST_MODE_PETLINK_H

#include "io/emission/interfile_header.h"

typedef struct {
    int rings, views, bins, most_difference;
    double radius, pitch; /* in mm; NaN if it is silent */
    bool is_mmr;
} sm_petlink;

bool sm_read_petlink(sm_context *context, const sm_interfile *header, sm_petlink *out);

#endif
