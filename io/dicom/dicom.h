/* DICOM, as a file or a folder of files: CT, PET and NM images, and NM projections. */
#ifndef SYSMAT_IO_DICOM_DICOM_H
#define SYSMAT_IO_DICOM_DICOM_H

#include "io/file/format.h"

extern const sm_format sm_dicom_format;

/* Whether it is a DICOM file, or a folder that has one and no TIFF. It needs no module. */
bool sm_is_dicom(const char *path);

#endif
