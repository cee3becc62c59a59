/* Bruker SkyScan's .log. None of its signs is confirmed, so the axis and the sense of rotation are
 * left to the data. Row 0 is taken as the top. */
#include "io/scans/frames.h"

#include "sysmat/model/portable.h"
#include <string.h>

static bool list(sm_context *context, sm_source *source) {
    sm_scan_keys keys = sm_read_source_keys(context, source, "acquisition");
    sm_frame_set *set = sm_new_frame_set(context, source);
    if (!set)
        return false;
    sm_scan_facts *facts = &set->facts;
    facts->shape[0] = sm_key_count(&keys, "Number of Files", SM_MOST_FRAMES);
    facts->shape[1] = sm_key_count(&keys, "Number of Rows", SM_MOST_FRAMES);
    facts->shape[2] = sm_key_count(&keys, "Number of Columns", SM_MOST_FRAMES);
    facts->source_origin = sm_key_length(&keys, "Object to Source (mm)");
    facts->source_detector = sm_key_length(&keys, "Camera to Source (mm)");
    facts->bin_width = facts->row_height = 1e-3 * sm_key_length(&keys, "Image Pixel Size (um)") *
                                           facts->source_detector / facts->source_origin;
    facts->center_row = sm_key_number(&keys, "Optical Axis (line)", NAN);
    facts->white = sm_key_number(&keys, "Reference Intensity", NAN);
    facts->reversed = "both";
    facts->doubts_direction = true;
    facts->ignored =
        sm_key_number(&keys, "Number of connected scans", 1) > 1
            ? "Image Rotation, Postalignment, the other connected scans, and NRecon's settings"
            : "Image Rotation, Postalignment, and NRecon's settings";
    if (sm_key_text(&keys, "TS modified according to", NULL) ||
        sm_find_sibling(context, &source->pool, source->label, "_TS.csv"))
        sm_ignore_fact(context, &source->pool, facts, "the shifts of its frames, in a _TS.csv");
    const char *path = sm_key_text(&keys, "Scanning Trajectory", "round"),
               *prefix = sm_key_text(&keys, "Filename Prefix", NULL);
    if (!sm_same_word(path, "round"))
        sm_bad_input(context, "its Scanning Trajectory is %.40s; only ROUND is read", path);
    if (!prefix)
        sm_bad_input(context, "it has no Filename Prefix");
    set->folder = sm_path_beside(context, &source->pool, source->label, ".");
    set->prefix = prefix;
    set->digits = (int)sm_clamp(sm_key_number(&keys, "Filename Index Length", 4), 1, 15);
    double sign = sm_same_word(sm_key_text(&keys, "Rotation Direction", "CC"), "CW") ? 1 : -1;
    return sm_list_frame_set(context, source, set, 0,
                             sign * sm_key_length(&keys, "Rotation Step (deg)"));
}

static bool recognizes(const sm_source *source) {
    const char *text = source->head_text;
    return text && (strcasestr(text, "[Acquisition]") ||
                    (strcasestr(text, "[System]") && strcasestr(text, "SkyScan")));
}

const sm_format sm_skyscan_format = {.name = "SkyScan",
                                     .reads_parts = true,
                                     .recognizes = recognizes,
                                     .list = list,
                                     .describe = sm_describe_frame_set,
                                     .stamp = sm_stamp_frame_set,
                                     .read_dense = sm_read_frame_set};
