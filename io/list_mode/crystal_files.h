/* The files that say where a scanner's crystals are. */
#ifndef SYSMAT_IO_LIST_MODE_CRYSTAL_FILES_H
#define SYSMAT_IO_LIST_MODE_CRYSTAL_FILES_H

#include "io/emission/interfile_template.h"
#include "io/file/format.h"
#include "sysmat/base/orientation.h"
#include "sysmat/geometry/crystals.h"

/* Starts as {0}. Free `pool` afterwards, even on failure. */
typedef struct {
    sm_pool pool;
    int count;
    double (*rows)[SM_CRYSTAL_FIELDS]; /* in mm, with y up the picture */
    sm_scanner_axes axes; /* of the program that it is from; 0 for STIR's, or for none */
    /* Crystal (layer * rings + ring) * detectors + detector; 0 if that is not known. */
    int rings, detectors;
    /* Limits on the pairs that count. */
    bool limits_rings;
    int most_difference;
    double least_angle; /* in degrees */
} sm_crystal_table;

/* A table, a STIR crystal map, CASToR's .lut, .hscan or .geom, or YRT-PET's .json. */
bool sm_read_crystal_file(sm_context *context, const char *path, sm_reading reading,
                          sm_crystal_table *out);
/* A STIR header of block or generic geometry. */
bool sm_read_stir_crystals(sm_context *context, const sm_interfile *header,
                           const sm_template *scanner, sm_crystal_table *out);
/* The scanner file beside a CASToR header that it names, or NULL; and its greatest axial distance.
 */
const char *sm_find_castor_scanner(sm_context *context, sm_pool *pool, const char *path,
                                   double *most_distance);

/* For those readers. */
bool sm_size_crystal_table(sm_context *context, sm_crystal_table *self, double count);
/* Leaves out pairs that are fewer than so many detectors apart. */
void sm_limit_separation(sm_crystal_table *self, int least);
const unsigned char *sm_read_crystal_bytes(sm_context *context, sm_pool *pool, const char *path,
                                           int64_t *size);
bool sm_read_crystal_lut(sm_context *context, const char *path, double depth,
                         sm_crystal_table *out);
bool sm_read_yrt_scanner(sm_context *context, const char *path, sm_crystal_table *out);
bool sm_read_castor_scanner(sm_context *context, const char *path, sm_crystal_table *out);

#endif
