/* What each list-mode format provides: a run of records that can be read from anywhere. To add one,
 * write a file with an sm_record_opener, and give it a row in io/list_mode/events.c. */
#ifndef SYSMAT_IO_LIST_MODE_RECORDS_H
#define SYSMAT_IO_LIST_MODE_RECORDS_H

#include "io/file/format.h"
#include "sysmat/base/field.h"
#include "sysmat/geometry/scan.h"

typedef enum { SM_PROMPT, SM_DELAYED, SM_TIME_TAG, SM_OTHER_TAG } sm_record_kind;

typedef struct {
    sm_record_kind kind;
    double time;                  /* in seconds; of a tag, or of an event that has its own */
    double crystals[2];           /* unchecked, in a format that has them */
    float event[SM_EVENT_FIELDS]; /* starts as an event of weight 1 */
} sm_record;

typedef struct {
    sm_number_field tof_fwhm;
    sm_setting events, subset_scheme, seed, frame, fields, sensitivity;
    sm_reading reading;
    sm_list edges;    /* of --frames, in seconds; or empty */
    double duration;  /* of the acquisition, in place of what the file shows; or 0 */
    bool wants_times; /* a table's are read if it has any */
} sm_event_settings;

static inline bool sm_cuts_by_time(const sm_event_settings *settings) {
    return settings->frame.is_given || settings->edges.count > 0;
}

/* What is known of a file's events. */
typedef struct {
    bool has_crystals, has_times, has_tags, has_flight;
    bool has_rates; /* the additive term is counts a second, and has not been divided by n a */
    bool has_scatter, has_randoms; /* the format says that the additive term holds them */
    bool is_divided;               /* the file's own factors have done that */
    double tof_fwhm;               /* that it states, or 0 */
    sm_acquisition acquisition;
    const char *scanner; /* what it says of that, for people; or NULL */
    int gap_period;      /* detectors whose number is a multiple of this never count; or 0 */
    int64_t delayeds;    /* in all frames */
} sm_event_facts;

enum { SM_RECORD_CHUNK = 4096, SM_LONGEST_RECORD = 16 * SM_EVENT_FIELDS };

typedef struct sm_records sm_records;
struct sm_records {
    sm_pool pool;
    const sm_scan *scan; /* NULL if the events are only counted, and their crystals not checked */
    const char *name;
    const char *format; /* its name */
    int64_t count;
    sm_event_facts facts;
    /* Records of `size` bytes lie in this file, from `offset` on; or it is -1. */
    int descriptor, size;
    int64_t offset;
    unsigned char *bytes; /* room for a chunk */
    bool needs_one_thread;
    /* Decodes up to a chunk. If `size` is set, `bytes` holds them already. Unless the format needs
     * one thread, several call it at once, each with its own context and copy of `self`. */
    void (*decode)(sm_context *context, sm_records *self, int64_t first, int count, sm_record *out);
    void (*close)(sm_records *self); /* may be NULL */
    void *own;
};

/* Returns false, with no error, for a file of another format. `head` has its first bytes, and
 * `text` the same, decoded, or "". */
typedef bool sm_record_opener(sm_context *context, sm_records *self,
                              const sm_event_settings *settings, const unsigned char *head,
                              const char *text);
sm_record_opener sm_open_petlink, sm_open_safir, sm_open_castor, sm_open_yrt, sm_open_event_table;

/* Whether a file that begins so is SAFIR's. */
bool sm_is_safir(const unsigned char *head);

/* Opens a file of records, and fails if it ends inside one. */
bool sm_open_record_file(sm_context *context, sm_records *self, const char *path, int64_t offset,
                         int size);

/* The number of a crystal that is given by its ring, detector and layer; -1, with an error, if the
 * scanner has no such one. */
int sm_number_crystal(sm_context *context, const sm_records *self, int64_t record, int ring,
                      int detector, int layer);

static inline float sm_load_float(const unsigned char *bytes) {
    union {
        uint32_t bits;
        float real;
    } value = {(uint32_t)sm_load_little(bytes, 4)};
    return value.real;
}

#endif
