/* The pages of one or more grey TIFF files, as a stack of frames. */
#ifndef SYSMAT_IO_ARRAYS_TIFF_STACK_H
#define SYSMAT_IO_ARRAYS_TIFF_STACK_H

#include "io/arrays/tiff_description.h"
#include "io/arrays/tiff_input.h"

enum { SM_TIFF_ROWS = SM_PAGE_AXES, SM_TIFF_COLUMNS, SM_TIFF_AXES };

/* Starts as {0} to count pages, or from sm_begin_tiff_stack to read them. */
typedef struct {
    /* Pages fill up to three axes, and their rows and columns are two more. Each axis has a size,
     * and a range that is wanted. */
    int64_t size[SM_TIFF_AXES], first[SM_TIFF_AXES], end[SM_TIFF_AXES];
    int64_t pages;   /* so far */
    sm_array *array; /* NULL while they are only counted */
    bool is_stated;  /* the frames' size comes from another file */
    /* Of the first file that was visited. */
    const char *first_name;
    int first_bits;
    sm_tiff_description description;
    /* Where each page's directory lies, as uint64_t, if the pages are counted and this is set. */
    sm_buffer *directories;
    bool has_mixed_bits; /* and has said so */
} sm_tiff_stack;

/* Allocates the source's window of an item, and aims the stack at it. `size` has the stack's axes;
 * `fixed` has an index on each that the item lacks, and -1 on the others. */
bool sm_begin_tiff_stack(sm_context *context, const sm_source *source, const int64_t *size,
                         const int64_t *fixed, sm_array *array, sm_tiff_stack *stack);

/* Adds a file's pages. `name` is for messages, and must outlive the stack. */
bool sm_stack_tiff(sm_context *context, sm_tiff_input input, const char *name,
                   sm_tiff_stack *stack);
/* The same for files that are not open, in turn, up to the last page that is wanted. Errors name
 * the file. With `has_one_each`, one that has more pages is refused. */
bool sm_stack_tiff_files(sm_context *context, const char *const *paths, int64_t count,
                         bool has_one_each, sm_tiff_stack *stack);

/* Reads the wanted pages in threads, from a file whose pages have been `counted`. `directories` has
 * a place for each. Returns false where sm_stack_tiff has to do that. */
bool sm_read_tiff_pages(sm_context *context, sm_tiff_input input, const sm_tiff_stack *counted,
                        const uint64_t *directories, const sm_tiff_stack *stack);

/* Fails unless every page that is wanted has come. */
bool sm_end_tiff_stack(sm_context *context, const sm_tiff_stack *stack);

/* The source's window of an item, from `count` files. With `is_stated`, another file has stated its
 * shape, and each must hold one frame. */
bool sm_read_tiff_files(sm_context *context, const sm_source *source, const sm_item *item,
                        const char *const *paths, int64_t count, bool is_stated, sm_array *array);

/* Names a pixel size in the files as not used: it is as often the camera's as the object's. */
void sm_name_tiff_pixel(sm_context *context, sm_source *source, const sm_tiff_stack *stack,
                        sm_scan_facts *facts);

#endif
