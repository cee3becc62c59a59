/* A DICOM file's attributes as text and numbers, by way of the module. Errors stick in the file's
 * context, name an attribute but never its value, and do not name the file. */
#ifndef SYSMAT_IO_DICOM_ATTRIBUTES_H
#define SYSMAT_IO_DICOM_ATTRIBUTES_H

#include "io/dicom/library.h"
#include "sysmat/base/print.h"

typedef struct {
    sm_pool pool; /* of all that is read from it */
    sm_context *context;
    const sm_dicom_library *library;
    sm_library_file *handle;
} sm_dicom_file;

/* A data set or an item. One that is absent has no attributes, so look-ups can be chained. */
typedef struct {
    sm_dicom_file *file;
    sm_library_item *item; /* NULL if it is absent */
} sm_dicom_set;

/* Fails, with advice, if the module is absent. */
const sm_dicom_library *sm_load_dicom_library(sm_context *context);

/* Returns the data set; an empty one for a NULL `path`. Close the file even on failure. */
sm_dicom_set sm_open_dicom(sm_context *context, sm_dicom_file *file, const char *path);
void sm_close_dicom(sm_dicom_file *file);

const char *sm_tag_name(sm_tag tag);

/* Item `index`, from 0, of a sequence. */
sm_dicom_set sm_dicom_item(sm_dicom_set set, sm_tag sequence, int64_t index);
/* Empty if it is absent. */
const char *sm_dicom_text(sm_dicom_set set, sm_tag tag);
/* Whether one of its values is `word`. */
bool sm_dicom_has_word(sm_dicom_set set, sm_tag tag, const char *word);
/* NULL, and a count of 0, if it is absent or empty. */
const double *sm_dicom_numbers(sm_dicom_set set, sm_tag tag, int64_t *count);
/* The same for one that must have `count` values. */
const double *sm_dicom_vector(sm_dicom_set set, sm_tag tag, int64_t count);
double sm_dicom_number(sm_dicom_set set, sm_tag tag, double otherwise);
/* One that must be whole and positive, and be there unless `otherwise` is. At least 1. */
int64_t sm_dicom_count(sm_dicom_set set, sm_tag tag, int64_t otherwise);

void sm_dicom_put(sm_dicom_set set, sm_tag tag, const char *text);
void sm_dicom_put_count(sm_dicom_set set, sm_tag tag, int64_t count);
/* Each is rounded as by sm_dicom_rounded. */
void sm_dicom_put_numbers(sm_dicom_set set, sm_tag tag, const double *values, int64_t count);
void sm_dicom_put_number(sm_dicom_set set, sm_tag tag, double value);
sm_dicom_set sm_dicom_add_item(sm_dicom_set set, sm_tag sequence);
/* Adds an item that holds a code, and returns it. */
sm_dicom_set sm_dicom_add_code(sm_dicom_set set, sm_tag sequence, const char *scheme,
                               const char *code, const char *meaning);
/* To the digits that always fit the 16 letters of a decimal string. */
double sm_dicom_rounded(double value);

/* Sets an error if the library has reported a fault while it was `doing` something. */
bool sm_check_library(sm_context *context, const sm_library_fault *fault, const char *doing);

#endif
