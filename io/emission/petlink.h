/* The header of Siemens' 32-bit list mode. */
#ifndef SYSMAT_IO_EMISSION_PETLINK_H
#define SYSMAT_IO_EMISSION_PETLINK_H

#include "io/emission/interfile_header.h"

typedef struct {
    int rings, views, bins, most_difference;
    double radius, pitch; /* in mm; NaN if it is silent */
    bool is_mmr;
} sm_petlink;

static inline bool sm_is_petlink(const sm_interfile *header) {
    return sm_interfile_text(header, "%lm event and tag words format (bits)", 0);
}

bool sm_read_petlink(sm_context *context, const sm_interfile *header, sm_petlink *out);

#endif
