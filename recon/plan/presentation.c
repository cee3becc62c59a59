#include "recon/plan/presentation.h"

#include "io/arrays.h"
#include "io/file/facts.h"
#include "io/series.h"
#include "recon/plan/window.h"

#include <string.h>

sm_presentation sm_presentation_of(sm_context *context, const sm_options *options) {
    const char *window = sm_option_text(options, "window"), *unit = sm_option_text(options, "unit");
    sm_presentation presentation = {.millimetres = unit ? sm_millimetres(unit) : 1};
    if (!window)
        return presentation;
    sm_range range;
    if (!sm_parse_range(window, ":,", &range) || range.count != 2 || !(range.first < range.end) ||
        !isfinite(range.end - range.first))
        sm_bad_usage(context, "--window takes LOW:HIGH, with LOW less than HIGH, not '%.80s'",
                     window);
    presentation.window[0] = range.first;
    presentation.window[1] = range.end;
    return presentation;
}

int sm_code_bits_of(sm_context *context, const sm_options *options, const char *path) {
    const char *type = sm_option_text(options, "type");
    const bool is_png = path && sm_ends_with(path, ".png");
    int bits = is_png && sm_is_series(path) ? 8 : 0;
    if (type && strcmp(type, "float32") != 0)
        bits = strcmp(type, "uint8") == 0 ? 8 : 16;
    else if (type && is_png)
        sm_bad_usage(context, "%s: a PNG cannot hold --type float32", path);
    if (path)
        sm_check_codes_fit(context, bits, path);
    else if (bits > 0)
        sm_bad_usage(context, "--type is how a file stores the image, and there is no output file");
    return bits;
}

bool sm_export_image(sm_context *context, const sm_options *options, sm_array *image,
                     const char *path) {
    if (!image)
        return false;
    image->code_bits = sm_code_bits_of(context, options, path);
    if (image->code_bits > 0 || sm_ends_with(path, ".png"))
        sm_present(sm_presentation_of(context, options), image);
    return sm_check_shape_fits(context, image, path) &&
           sm_settle_window(context, image, sm_has_window(image)) &&
           sm_write_array(context, image, path);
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
