#include "recon/prepare/axes.h"

#include <string.h>

static sm_axes read_axes(sm_context *context, const sm_array *data, const char *text) {
    static const char *const words[] = {",view,views,angle,theta,",
                                        ",row,rows,slice,slices,sinogram,sinograms,", ",bin,bins,"};
    int places[] = {-1, -1, -1}, count = 0;
    bool is_sound = true;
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

sm_axes sm_find_axes(sm_context *context, const sm_array *data, sm_setting stated,
                     const sm_shape *shape) {
    if (sm_text_of(stated))
        return read_axes(context, data, stated.text);
    bool is_open =
        shape && shape->data_rank > 1 && !shape->is_pet && !data->has_known_axes && data->rank <= 3;
    for (int view = 0; is_open && view < data->rank; view++)
        for (int bin = data->rank - 1; bin >= 0; bin--)
            if (view != bin && data->shape[view] == shape->views && data->shape[bin] == shape->bins)
                return (sm_axes){view, data->rank == 3 ? 3 - view - bin : -1, bin};
    return sm_usual_axes(data->rank);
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
