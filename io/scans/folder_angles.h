/* The angles of a folder's frames: from a list, or from the numbers in their names. */
#ifndef SYSMAT_IO_SCANS_FOLDER_ANGLES_H
#define SYSMAT_IO_SCANS_FOLDER_ANGLES_H

#include "io/scans/folder.h"

/* `paths` has the `count` files that hold the `views`, and `parent` is a folder that is the scan's
 * too, or NULL. Sets the facts' angles, or their angle_file, or neither. */
void sm_find_folder_angles(sm_context *context, sm_source *source, const char *const *paths,
                           int64_t count, int64_t views, const char *parent, sm_scan_facts *facts);

#endif
