/* What the DICOM module exports: a library's way to get and put attributes and pixels. It gives
 * them no meaning. No call throws or prints, and threads may work on different files at once. */
#ifndef SYSMAT_IO_DICOM_LIBRARY_H
#define SYSMAT_IO_DICOM_LIBRARY_H

#include "io/dicom/tags.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct sm_library_file sm_library_file;
/* A file's data set, or an item of a sequence. It lasts as long as its file. */
typedef struct sm_library_item sm_library_item;

/* Why a call failed, in words that hold no value of the file. Calls that succeed leave it alone. */
typedef struct {
    char text[160];
} sm_library_fault;

typedef struct {
    /* With a NULL `path`, an empty file. Long values stay on the disk until they are wanted. */
    sm_library_file *(*open)(const char *path, sm_library_fault *fault);
    void (*close)(sm_library_file *file);
    sm_library_item *(*data_set)(sm_library_file *file);

    /* Values as text, joined by backslashes, until the next call for `file`. NULL if absent. */
    const char *(*get)(sm_library_file *file, sm_library_item *item, sm_tag tag,
                       sm_library_fault *fault);
    /* NULL if the sequence has no such item. */
    sm_library_item *(*get_item)(sm_library_item *item, sm_tag tag, int64_t index,
                                 sm_library_fault *fault);
    /* All frames, decoded, as numbers of 1 or 2 bytes in this machine's byte order. */
    const void *(*get_pixels)(sm_library_file *file, int size, int64_t *bytes,
                              sm_library_fault *fault);

    /* An empty `text` makes an attribute, or a sequence, with no value. */
    void (*put)(sm_library_item *item, sm_tag tag, const char *text, sm_library_fault *fault);
    sm_library_item *(*add_item)(sm_library_item *item, sm_tag tag, sm_library_fault *fault);
    void (*put_pixels)(sm_library_file *file, const uint16_t *pixels, int64_t count,
                       sm_library_fault *fault);
    void (*save)(sm_library_file *file, const char *path, sm_library_fault *fault);
} sm_dicom_library;

#endif
