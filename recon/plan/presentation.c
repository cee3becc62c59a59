#include "recon/plan/presentation.h"

#include "io/file/facts.h"

sm_presentation sm_presentation_of(sm_context *context, const sm_options *options) {
    const char *window = sm_option_text(options, "window"), *unit = sm_option_text(options, "unit");
    sm_presentation presentation = {.millimetres = unit ? sm_millimetres(unit) : 1};
    if (!window)
        return presentation;
    sm_range range;
    if (!sm_parse_range(window, ":,", &range) || range.count != 2 || !(range.first < range.end) ||
        !isfinite(range.end - range.first))
        sm_bad_usage(context, "--window takes LOW:HIGH, not '%.80s'", window);
    presentation.window[0] = range.first;
    presentation.window[1] = range.end;
    return presentation;
}

void sm_present(sm_presentation presentation, sm_array *image) {
    image->window[0] = presentation.window[0];
    image->window[1] = presentation.window[1];
    image->is_scaled_robustly |= presentation.is_scaled_robustly;
    if (presentation.millimetres == 0) {
        image->geometry.has_no_unit = true;
        return;
    }
    for (int axis = 0; axis < 3; axis++) {
        image->geometry.pixel[axis] *= presentation.millimetres;
        image->geometry.offset[axis] *= presentation.millimetres;
    }
}
