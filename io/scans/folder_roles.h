/* Tells projections, flats and darks apart by the names of their files and folders. */
#ifndef SYSMAT_IO_SCANS_FOLDER_ROLES_H
#define SYSMAT_IO_SCANS_FOLDER_ROLES_H

#include "io/scans/folder.h"

/* Of a series or a folder, by words such as those in Flat_Before, darkField or ob. */
sm_frame_kind sm_role_of(const char *name);

/* The one folder inside `path` that holds the projections; or NULL, and then `choices` lists those
 * that might. */
const char *sm_find_projections(sm_context *context, sm_pool *pool, const char *path,
                                const char **choices);

/* Adds a source to a list of flats or darks, which is joined by |. */
void sm_add_frames(sm_context *context, sm_pool *pool, const char **list, const char *path,
                   const char *series);

/* For the flats and darks that the facts lack, looks in the folders inside `path`, and then beside
 * it. Returns the folder above, if `path` holds its only projections; or NULL. */
const char *sm_find_references(sm_context *context, sm_pool *pool, const char *path,
                               sm_scan_facts *facts);

#endif
