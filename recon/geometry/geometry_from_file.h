/* Works out a scan's geometry from its file, the flags and its data. */
#ifndef SYSMAT_RECON_GEOMETRY_GEOMETRY_FROM_FILE_H
#define SYSMAT_RECON_GEOMETRY_GEOMETRY_FROM_FILE_H

#include "recon/geometry/calibration.h"
#include "sysmat/matrix/matrix.h"

/* Completes `options` so that they make the matrix of the feed's data. With `reads_data`, it also
 * plans the feed and finds what the file leaves open, as sysmat-solve does; else it goes by the
 * file alone, unless --center is auto. */
bool sm_geometry_from_file(sm_calibration *self, sm_context *context, sm_projection_source *feed,
                           sm_options *options, bool reads_data);

/* Between a bin of the detector and a prepared one. */
double sm_prepared_bin(const sm_projection_source *feed, double bin);
double sm_stored_bin(const sm_projection_source *feed, double bin);

/* Plans a feed for a matrix that is given. */
bool sm_fit_feed(sm_context *context, sm_projection_source *feed, const sm_matrix *matrix,
                 const sm_options *options, bool is_scan);

#endif
