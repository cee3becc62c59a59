#include "io/arrays/tiff_description.h"

#include "io/file/facts.h"
#include "io/file/numbers.h"

#include <string.h>

/* ImageJ writes key=value on each line. */
static sm_label value_of(const char *text, const char *key) {
    sm_label pattern, value = {""};
    sm_snprintf(pattern.text, sizeof pattern.text, "\n%s=", key);
    const char *at = strstr(text, pattern.text);
    at = at ? at + strlen(pattern.text) : "";
    sm_snprintf(value.text, sizeof value.text, "%.*s", (int)strcspn(at, "\r\n"), at);
    return value;
}

static double number_of(const char *text, const char *key, double otherwise) {
    double value = 0;
    return sm_parse_number(value_of(text, key).text, &value) && fabs(value) < 1e30 ? value
                                                                                   : otherwise;
}

static void read_imagej(sm_context *context, const char *text, const float *resolution,
                        sm_tiff_description *out) {
    out->images = (int64_t)fmin(fmax(number_of(text, "images", 0), 0), INT32_MAX);
    /* Functions 0 to 3 are polynomials of degree 1 to 4, and 20 is none. */
    double function = number_of(text, "cf", 20);
    if (function != 20 && !(function >= 0 && function <= 3))
        sm_bad_input(
            context,
            "its ImageJ calibration, cf=%g, is not a polynomial; save it from ImageJ as 32-bit",
            function);
    out->terms = function >= 0 && function <= 3 ? (int)function + 2 : 0;
    for (int i = 0; i < out->terms; i++)
        out->polynomial[i] = number_of(text, (char[]){'c', (char)('0' + i), '\0'}, 0);
    if (number_of(text, "channels", 1) > 1 && number_of(text, "channels", 1) < (double)out->images)
        sm_warn(context, "the channels of an ImageJ hyperstack are read as pages, in turn; split "
                         "them in ImageJ");
    double unit = sm_millimetres(value_of(text, "unit").text);
    for (int axis = 0; axis < 3 && resolution[0] > 0 && resolution[1] > 0; axis++)
        out->geometry.pixel[axis] =
            unit * (axis < 2 ? 1 / (double)resolution[axis] : fabs(number_of(text, "spacing", 1)));
}

/* tifffile writes {"shape": [5, 6, 7], "truncated": true}. */
static int64_t values_stated(const char *text) {
    const char *at = strstr(text, "\"shape\": [");
    double count = at && strstr(text, "\"truncated\": true");
    for (at = count ? at + 9 : NULL; at && (*at == '[' || *at == ',');)
        count *= sm_to_double(at + 1, &at);
    return count > 0 && count < 1e15 ? (int64_t)count : 0;
}

sm_tiff_description sm_read_tiff_description(sm_context *context, const char *text,
                                             const float *resolution) {
    sm_tiff_description out = {.is_from_imagej = text && strncmp(text, "ImageJ=", 7) == 0};
    if (out.is_from_imagej)
        read_imagej(context, text, resolution, &out);
    out.values = text ? values_stated(text) : 0;
    sm_read_facts(text, &out.geometry);
    return out;
}

void sm_tiff_calibrate(const sm_tiff_description *description, sm_array *array, int64_t at,
                       int64_t count) {
    for (int64_t i = at; description->terms > 0 && i < at + count; i++) {
        double value = 0;
        for (int k = description->terms - 1; k >= 0; k--)
            value = value * sm_array_at(array, i) + description->polynomial[k];
        sm_array_store(array, i, (sm_number_type){'f', sizeof value, false}, &value, 1);
    }
}
