/* The slices of a DICOM series, put in order as a volume, or as a volume for each time. */
#ifndef SYSMAT_IO_DICOM_VOLUME_H
#define SYSMAT_IO_DICOM_VOLUME_H

#include "io/dicom/pixels.h"

/* One frame of a file. Lengths are in mm and times in seconds; NaN where the file is silent. */
typedef struct {
    const char *path;
    int64_t frame, rows, columns;
    int64_t plane; /* of the array, once the slices are in order */
    double position[3], along_row[3], down_column[3]; /* in DICOM's left, back and head */
    double width, height, thickness;                  /* of a voxel */
    double depth;                                     /* along the normal, once they are in order */
    double start, reference_time, duration;
} sm_dicom_slice;

/* Fills in one for each of a file's frames. They borrow `path`. */
void sm_read_slices(sm_dicom_set set, const char *path, sm_frame_sizes sizes,
                    sm_dicom_slice *slices);

/* The slices of a file must stand together. Refuses a series that is not one even grid. */
bool sm_read_volume(sm_context *context, const sm_dicom_slice *slices, int64_t count,
                    bool is_precise, sm_array *array);

/* Names a file in the message of an error, as one of its folder. */
void sm_blame_member(sm_context *context, const char *path);

#endif
