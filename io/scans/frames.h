/* Numbered TIFF frames that a text file describes. */
#ifndef SYSMAT_IO_SCANS_FRAMES_H
#define SYSMAT_IO_SCANS_FRAMES_H

#include "io/scans/keys.h"

typedef struct {
    sm_scan_facts facts;
    const char *folder, *prefix;
    int digits, first;      /* of their numbers */
    const char *angle_file; /* that the angles were read from; or NULL */
    /* The path of each frame; or NULL, and why. The scan can be described without them. */
    const char **paths;
    const char *complaint;
} sm_frame_set;

/* A set with no facts yet, which the source keeps. */
sm_frame_set *sm_new_frame_set(sm_context *context, sm_source *source);
/* Lists the set as the source's one item, once its shape and angles are known. */
bool sm_list_frame_set(sm_context *context, sm_source *source, sm_frame_set *set,
                       double first_angle, double step);

/* These are an sm_format's. */
bool sm_describe_frame_set(sm_context *context, sm_source *source, sm_scan_facts *facts);
uint64_t sm_stamp_frame_set(sm_context *context, const sm_source *source, uint64_t stamp);
bool sm_read_frame_set(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array);

#endif
