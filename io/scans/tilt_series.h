/* An MRC stack as a tilt series. Its header and the files beside it may each state the angles, the
 * tilt axis and the pixel's size. Signs are IMOD's. */
#ifndef SYSMAT_IO_SCANS_TILT_SERIES_H
#define SYSMAT_IO_SCANS_TILT_SERIES_H

#include "io/scans/mrc_header.h"

/* These are an sm_format's, for a source that keeps its sm_mrc_header. */
bool sm_describe_tilt_series(sm_context *context, sm_source *source, sm_scan_facts *facts);
uint64_t sm_stamp_tilt_series(sm_context *context, const sm_source *source, uint64_t stamp);

#endif
