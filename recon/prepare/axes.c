#include "recon/prepare/axes.h"

#include <string.h>

sm_axes sm_parse_axes(sm_context *context, const sm_array *data, const char *text) {
    static const char *const words[] = {",view,views,angle,theta,",
                                        ",row,rows,slice,slices,sinogram,sinograms,", ",bin,bins,"};
    int places[] = {-1, -1, -1}, count = 0;
    bool is_sound = true;
    /* By now, the time of a series has been merged with its views. */
    if (strncmp(text, "time,view,", strlen("time,view,")) == 0)
        text += strlen("time,");
    for (const char *at = text + strspn(text, ", "); *at; at += strspn(at, ", "), count++) {
        sm_label word;
        sm_snprintf(word.text, sizeof word.text, ",%.*s,", (int)strcspn(at, ", "), at);
        at += strcspn(at, ", ");
        int role = 0;
        while (role < 3 && !strcasestr(words[role], word.text))
            role++;
        is_sound &= role < 3 && places[role] < 0;
        places[role % 3] = count;
    }
    if (!is_sound || places[0] < 0 || places[2] < 0)
        sm_bad_usage(context, "--axes takes view, bin and perhaps row, each once, not '%.80s'",
                     text);
    else if (count != data->rank)
        sm_bad_input(context, "%s: its shape is %s, and --axes names %d axes", data->name,
                     sm_array_label(data).text, count);
    return sm_ok(context) ? (sm_axes){places[0], places[1], places[2]} : sm_usual_axes(data->rank);
}

sm_label sm_axes_label(sm_axes axes) {
    const char *words[3] = {0};
    words[axes.view] = "view";
    words[axes.bin] = "bin";
    if (axes.row >= 0)
        words[axes.row] = "row";
    sm_label label;
    if (axes.row >= 0)
        sm_snprintf(label.text, sizeof label.text, "%s,%s,%s", words[0], words[1], words[2]);
    else
        sm_snprintf(label.text, sizeof label.text, "%s,%s", words[0], words[1]);
    return label;
}

sm_expected_sizes sm_expected_sizes_of(const sm_shape *shape) {
    if (!shape || shape->data_rank == 1 || shape->is_pet)
        return (sm_expected_sizes){0};
    return (sm_expected_sizes){.views = shape->views, .bins = shape->bins};
}

sm_found_axes sm_find_axes(sm_context *context, const sm_array *data, sm_setting stated,
                           sm_expected_sizes expected) {
    sm_found_axes found = {sm_usual_axes(data->rank), SM_FROM_DEFAULT, SM_OWN_ORDER_FITS};
    if (sm_text_of(stated)) {
        found.axes = sm_parse_axes(context, data, stated.text);
        found.origin = SM_FROM_FLAG;
        return found;
    }
    if (data->has_known_axes || data->rank < 2 || data->rank > 3)
        return found;
    int last = data->rank - 1, order[3];
    int64_t want[3] = {expected.views};
    want[last] = expected.bins;
    found.match = sm_match_axes(data->rank, data->shape, want, order);
    if (found.match == SM_ONE_OTHER_ORDER_FITS || found.match == SM_SEVERAL_ORDERS_FIT) {
        found.axes = (sm_axes){order[0], data->rank == 3 ? order[1] : -1, order[last]};
        found.origin = SM_FROM_OTHERS;
    }
    return found;
}

bool sm_apply_axes(sm_context *context, sm_array *data, sm_axes axes, bool is_pet) {
    int order[] = {axes.view, axes.row < 0 ? axes.bin : axes.row, axes.bin};
    if (is_pet && axes.row >= 0) {
        order[0] = axes.row;
        order[1] = axes.view;
    }
    data->has_known_axes = true;
    data->is_column_major = false;
    return sm_ok(context) &&
           ((order[0] == 0 && order[1] == 1) || sm_array_permute(context, data, order));
}
