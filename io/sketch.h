/* A line drawing with labels, which is written as SVG or PNG. Places are in pixels from the top
 * left. */
#ifndef SYSMAT_IO_SKETCH_H
#define SYSMAT_IO_SKETCH_H

#include "sysmat/base/print.h"

typedef struct {
    const char *name; /* the class of its strokes in SVG */
    double width;
    unsigned char colour[3];
} sm_pen;

/* No letter is wider. */
enum { SM_SKETCH_LETTER = 8 };

/* Starts as its size, and zeros. Pens must outlive it. */
typedef struct {
    int width, height;
    sm_pool pool;
    sm_buffer marks;
    int64_t count;
} sm_sketch;

/* A line with round ends, and so a dot if they are one. */
void sm_sketch_line(sm_context *context, sm_sketch *self, const sm_pen *pen, const double *from,
                    const double *to);
/* `at` is the left end of the text's middle. It holds no <, > or &. */
void sm_sketch_label(sm_context *context, sm_sketch *self, const sm_pen *pen, const double *at,
                     const char *text);

/* As the extension says. */
bool sm_write_sketch(sm_context *context, const sm_sketch *self, const char *path);
void sm_free_sketch(sm_sketch *self);

#endif
