/* The frames of a DICOM file, as values. */
#ifndef SYSMAT_IO_DICOM_PIXELS_H
#define SYSMAT_IO_DICOM_PIXELS_H

#include "io/dicom/attributes.h"
#include "sysmat/base/array.h"

typedef struct {
    int64_t frames, rows, columns;
} sm_frame_sizes;

sm_frame_sizes sm_dicom_sizes(sm_dicom_set set);

/* The set that holds a frame's attributes of one functional group: in an enhanced file the frame's
 * own item, or the shared one; in any other, the data set itself. */
sm_dicom_set sm_group_of_frame(sm_dicom_set set, sm_tag group, int64_t frame);

/* They last as long as the file is open. */
typedef struct {
    sm_dicom_set set;
    sm_frame_sizes sizes;
    const void *numbers;   /* NULL after an error */
    int size, bits, shift; /* bytes in a number; and how many of its bits count, from which on */
    bool is_signed;
} sm_dicom_pixels;

sm_dicom_pixels sm_decode_pixels(sm_dicom_set set);

typedef struct {
    bool rows, columns;
} sm_reversal;

/* Rescales a frame into plane `plane` of an array whose last two axes have its sizes. */
void sm_rescale_frame(const sm_dicom_pixels *pixels, int64_t frame, sm_reversal reversed,
                      sm_array *array, int64_t plane);

#endif
