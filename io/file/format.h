/* What each outside format provides. To add one, write a file that defines an sm_format, and give
 * it a row in io/formats.c. */
#ifndef SYSMAT_IO_FORMAT_H
#define SYSMAT_IO_FORMAT_H

#include "io/file/codes.h"
#include "io/file/file.h"
#include "io/file/numbers.h"
#include "io/file/scan_facts.h"
#include "io/file/values.h"
#include "sysmat/matrix/import.h"

enum { SM_NAME_BYTES = 512, SM_MOST_ITEMS = 100000, SM_MOST_NESTING = 32, SM_HEAD_BYTES = 2048 };

#define SM_COMPLEX_REMARK "complex, which only a matrix, and the data of such a matrix, may be"

typedef enum { SM_DENSE, SM_SPARSE, SM_UNUSABLE } sm_item_kind;

/* A variable or dataset in a file. */
typedef struct {
    char name[SM_NAME_BYTES];
    sm_item_kind kind;
    const char *remark; /* what an unusable one is, as in "it is ..." */
    int rank;
    int64_t shape[SM_MOST_AXES];
    int64_t handle; /* the format's own */
    bool is_alias;  /* another name of an earlier item */
    bool is_lost;   /* unusable, though it may be the array that the user means */
    bool is_complex;
    bool only_streams; /* dense, and unusable as an sm_array; but the format's `stream` reads it */
} sm_item;

/* For a numeric item of `rank` axes that has just been listed, in a format with `stream`. It may be
 * NULL. */
static inline void sm_allow_streaming(sm_item *item, int rank, bool is_complex) {
    if (!item)
        return;
    item->is_complex = is_complex;
    if (item->kind == SM_SPARSE)
        return;
    item->only_streams = is_complex || rank > SM_MOST_AXES;
    if (is_complex) {
        item->kind = SM_UNUSABLE;
        item->remark = SM_COMPLEX_REMARK;
    }
}

typedef struct sm_format sm_format;

typedef enum { SM_PLAIN, SM_LENGTH, SM_ANGLE, SM_TIME, SM_UNUSED } sm_quantity;

/* A column that is looked for by name. Lengths are turned into mm, angles into degrees, and times
 * into seconds. */
typedef struct {
    const char *names; /* joined by |, in lower case, with no spaces or underscores */
    sm_quantity quantity;
    bool is_optional;
    double otherwise; /* for an optional one that is absent; NaN to close the gap */
} sm_wanted_column;

#define SM_ANGLE_COLUMN "angle|angles|theta|tilt|tiltangle|rotationangle"

/* What a frame of a scan shows. The numbers are NXtomo's image keys. */
typedef enum { SM_PROJECTIONS, SM_FLATS, SM_DARKS } sm_frame_kind;

/* What the user says of the files that are read, and what the reader wants of a table. */
typedef struct {
    sm_setting slices, axes, raw_shape, raw_type, raw_order, raw_offset, decimal, unit, monitor;
    sm_setting photopeak, energy_window; /* either picks one of several energy windows */
    const sm_wanted_column *columns;     /* up to one without names; or NULL */
    bool needs_every_frame;              /* the views are taken as evenly spaced */
    bool states_angles;                  /* a flag does, so those of the file matter less */
    sm_frame_kind frames;                /* that are wanted of a file which holds several kinds */
} sm_reading;

/* A file that has been recognised and listed. It stays open until the source is closed. */
typedef struct {
    sm_pool pool;
    const char *path, *name; /* the two parts of FILE:NAME; `name` may be NULL */
    const char *label;       /* the file's name for messages */
    bool is_temporary;       /* `path` is an unpacked copy, which is removed on closing */
    sm_window window;        /* the part to read, if the format reads parts */
    const sm_format *format;
    sm_reading reading;
    int descriptor; /* of `path`, for sm_read_at; -1 for a folder */
    int64_t size;
    unsigned char head[SM_HEAD_BYTES]; /* the first bytes, then zeros */
    const char *head_text;             /* the same, decoded; NULL if they are not text */
    sm_buffer items;
    int item_count;
    const char *preferred;      /* the item to take when none is named; or NULL */
    const char *unnamed_remark; /* what a name that is not listed may be; or NULL */
    bool is_precise;            /* read arrays in double */
    bool skips_frames;          /* the reader has the flats and darks already */
    /* What a format keeps between two reads of one item, and how to free it. */
    void *kept;
    const void *kept_part;
    void (*forget)(void *kept);
} sm_source;

/* Any function may be NULL. A format without `list` holds one dense array. */
struct sm_format {
    const char *name;
    const char *extensions; /* those that it writes, joined by spaces */
    bool is_column_major;
    bool may_hold_triplets; /* a table of row, column and value may be a matrix */
    bool reads_parts;       /* it obeys the source's window */
    bool names_columns;     /* FILE:NAME is a column */
    bool keeps_geometry;
    bool keeps_unit;      /* of an image's values, and its frames' times */
    bool drops_window;    /* it has no place to say what its codes stand for */
    int least_code_bytes; /* of the narrowest whole numbers that it writes; 0 for none */
    bool (*recognizes)(const sm_source *source);
    bool (*list)(sm_context *context, sm_source *source);
    /* Adds what it knows of a scan, in the source's pool, and may set its `preferred`. */
    bool (*describe)(sm_context *context, sm_source *source, sm_scan_facts *facts);
    /* Adds to `stamp`, with sm_stamp_path, the other files that hold the source's values. */
    uint64_t (*stamp)(sm_context *context, const sm_source *source, uint64_t stamp);
    bool (*read_dense)(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array);
    bool (*read_sparse)(sm_context *context, sm_source *source, const sm_item *item,
                        sm_collector *collector);
    /* Gives a dense item's values to `sink`. */
    bool (*stream)(sm_context *context, sm_source *source, const sm_item *item,
                   sm_value_sink *sink);
    /* Refuses a destination whose name this format cannot be written under. */
    bool (*check_name)(sm_context *context, const char *path);
    /* Refuses an array, which need not have its values yet, that this format cannot hold. */
    bool (*check_shape)(sm_context *context, const char *path, const sm_array *array);
    /* `path` is the final name; the bytes go to `output`. */
    bool (*write_dense)(sm_context *context, sm_output *output, const char *path,
                        const sm_array *array);
    /* Writes all of the file but the array's values, which it need not have. Returns the offset
     * from which they lie, as floats or codes in C order, or -1 after an error. A format
     * with this needs no `write_dense`. */
    int64_t (*lay_out)(sm_context *context, sm_output *output, const char *path,
                       const sm_array *array);
    /* For a format whose files of a series depend on the whole image. The first works out, in
     * `pool`, what they share. The second writes one of them, beside other threads. */
    const void *(*plan_series)(sm_context *context, sm_pool *pool, const sm_array *image);
    bool (*write_slice)(sm_context *context, sm_output *output, const void *plan, int64_t slice);
    bool (*write_sparse)(sm_context *context, sm_output *output, const sm_csr *matrix);
};

/* Appends an item to the listing; NULL on failure. With too many axes it becomes unusable. */
sm_item *sm_add_item(sm_context *context, sm_source *source, const char *name, sm_item_kind kind,
                     int rank, const int64_t *shape);

/* Allocates the source's window of an array of `shape`. */
bool sm_allocate_window(sm_context *context, const sm_source *source, sm_array *array, int rank,
                        const int64_t *shape);
/* Fills such an array from a file that holds the whole in C order, from the cursor on. */
bool sm_fill_window(sm_context *context, sm_window window, sm_array *array, sm_number_type type,
                    sm_file_cursor cursor);

#endif
