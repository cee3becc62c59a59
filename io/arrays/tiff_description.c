#include "io/arrays/tiff_description.h"

#include "io/file/codes.h"
#include "io/file/facts.h"
#include "io/file/numbers.h"
#include "io/file/value_facts.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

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

static int64_t to_count(double value) {
    return (int64_t)fmin(fmax(value, 1), 1 << 20);
}

/* Millimetres in a unit; or 0, which the description then names, unless the unit is a pixel. */
static double length_unit(const char *unit, sm_tiff_description *out) {
    double size = sm_millimetres(unit);
    if (size == 0 && *unit && strncasecmp(unit, "pixel", 5) != 0)
        sm_snprintf(out->ignored.text, sizeof out->ignored.text,
                    "its voxel size, as '%.40s' is no unit of length that sysmat knows", unit);
    return size;
}

/* A size that is not stated is taken as that along x. */
static void set_voxel(const double *size, sm_tiff_description *out) {
    for (int axis = 0; axis < 3 && size[0] > 0 && size[0] < 1e30; axis++)
        out->geometry.pixel[axis] = size[axis] > 0 && size[axis] < 1e30 ? size[axis] : size[0];
}

static void read_imagej_voxel(const sm_tiff_tags *tags, sm_tiff_description *out) {
    static const char *const units[] = {"unit", "yunit", "zunit"};
    if (!(tags->resolution[0] > 0 && tags->resolution[1] > 0))
        return;
    double size[] = {1 / (double)tags->resolution[0], 1 / (double)tags->resolution[1],
                     fabs(number_of(tags->text, "spacing", 1))};
    for (int axis = 0; axis < 3; axis++) {
        sm_label unit = value_of(tags->text, units[axis]);
        size[axis] *=
            length_unit(unit.text[0] ? unit.text : value_of(tags->text, "unit").text, out);
    }
    set_voxel(size, out);
    if (number_of(tags->text, "xorigin", 0) != 0 || number_of(tags->text, "yorigin", 0) != 0 ||
        number_of(tags->text, "zorigin", 0) != 0)
        out->ignored = (sm_label){"its ImageJ origin"};
}

static void read_imagej(sm_context *context, const sm_tiff_tags *tags, sm_tiff_description *out) {
    const char *text = tags->text;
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
    out->page_sizes[0] = to_count(number_of(text, "frames", 1));
    out->page_sizes[1] = to_count(number_of(text, "slices", 1));
    out->page_sizes[2] = to_count(number_of(text, "channels", 1));
    if (sm_stated_pages(out) == 1)
        out->page_sizes[1] = SM_MAX(out->images, 1);
    read_imagej_voxel(tags, out);
}

/* Reads one letter of XML, which may be a reference such as &#181;, and returns its code. */
static unsigned long next_letter(const char **at) {
    if (strncmp(*at, "&#", 2) != 0)
        return (unsigned char)*(*at)++;
    char *end = NULL;
    bool is_hexadecimal = (*at)[2] == 'x';
    unsigned long code = strtoul(*at + 2 + is_hexadecimal, &end, is_hexadecimal ? 16 : 10);
    *at = end + (*end == ';');
    return code;
}

/* An attribute of the XML tag that `tag` lies in; empty if it has none. */
static sm_label attribute_of(const char *tag, const char *name) {
    sm_label value = {""};
    const char *end = tag + strcspn(tag, ">");
    for (const char *at = tag + 1; (at = strstr(at, name)) && at < end; at++) {
        const char *rest = at + strlen(name) + strspn(at + strlen(name), " ");
        if (!strchr(" \t\r\n", at[-1]) || *rest != '=')
            continue;
        rest += 1 + strspn(rest + 1, " ");
        char quote = *rest;
        rest += quote != '\0';
        for (size_t used = 0; *rest && *rest != quote && used + 1 < sizeof value.text; used++) {
            unsigned long code = next_letter(&rest);
            /* Beyond Latin-1, only Greek mu and the sign for Angstrom occur in units. */
            if (code > 0xff)
                code = code == 0x3bc ? 0xb5 : 0xc5;
            value.text[used] = (char)code;
        }
        break;
    }
    return value;
}

static double attribute_number(const char *tag, const char *name) {
    double value = 0;
    return sm_parse_number(attribute_of(tag, name).text, &value) ? value : 0;
}

/* OME's Pixels element names its axes from the fastest, as in XYZCT. Its lengths are in micrometres
 * unless it says otherwise. */
static void read_ome(const char *pixels, sm_tiff_description *out) {
    sm_label order = attribute_of(pixels, "DimensionOrder"), name;
    if (strlen(order.text) == 5 && strchr(order.text + 2, 'C') && strchr(order.text + 2, 'Z') &&
        strchr(order.text + 2, 'T'))
        for (int axis = 0; axis < SM_PAGE_AXES; axis++)
            out->page_order[axis] = order.text[4 - axis];
    double size[3];
    for (int axis = 0; axis < 3; axis++) {
        sm_snprintf(name.text, sizeof name.text, "Size%c", out->page_order[axis]);
        out->page_sizes[axis] = to_count(attribute_number(pixels, name.text));
        sm_snprintf(name.text, sizeof name.text, "PhysicalSize%c", 'X' + axis);
        size[axis] = attribute_number(pixels, name.text);
        sm_snprintf(name.text, sizeof name.text, "PhysicalSize%cUnit", 'X' + axis);
        sm_label unit = attribute_of(pixels, name.text);
        size[axis] *= length_unit(unit.text[0] ? unit.text : "um", out);
    }
    set_voxel(size, out);
}

/* Where the first Pixels element is, which may have a namespace; or NULL. */
static const char *find_ome_pixels(const char *text) {
    if (!text || !(strstr(text, "<OME") || strstr(text, ":OME ")))
        return NULL;
    for (const char *at = text + 1; (at = strstr(at, "Pixels")); at++)
        if (strchr("<:", at[-1]) && at[6] && strchr(" \t\r\n", at[6]))
            return at;
    return NULL;
}

/* tifffile writes {"shape": [5, 6, 7], "truncated": true}. */
static int64_t values_stated(const char *text) {
    const char *at = strstr(text, "\"shape\": [");
    double count = at && strstr(text, "\"truncated\": true");
    for (at = count ? at + 9 : NULL; at && (*at == '[' || *at == ',');)
        count *= sm_to_double(at + 1, &at);
    return count > 0 && count < 1e15 ? (int64_t)count : 0;
}

sm_tiff_description sm_read_tiff_description(sm_context *context, const sm_tiff_tags *tags) {
    const char *text = tags->text, *pixels = find_ome_pixels(text);
    sm_tiff_description out = {.is_from_imagej = text && strncmp(text, "ImageJ=", 7) == 0,
                               .page_order = "TZC",
                               .page_sizes = {1, 1, 1}};
    if (out.is_from_imagej)
        read_imagej(context, tags, &out);
    else if (pixels)
        read_ome(pixels, &out);
    else if (tags->is_per_cm && tags->resolution[0] > 0 && tags->resolution[1] > 0)
        set_voxel((double[]){10 / (double)tags->resolution[0], 10 / (double)tags->resolution[1], 0},
                  &out);
    sm_codes coding = pixels ? sm_find_window_line(text, strlen(text)) : (sm_codes){0};
    if (coding.greatest > 0) {
        out.terms = 2;
        out.polynomial[0] = coding.low;
        out.polynomial[1] = sm_code_step(coding);
    }
    if (tags->is_turned)
        out.ignored = (sm_label){"its Orientation; rows and columns are read as they are stored"};
    out.values = text ? values_stated(text) : 0;
    sm_read_facts(text, &out.geometry);
    out.meaning = sm_read_unit_and_corrections(text);
    return out;
}

int64_t sm_stated_pages(const sm_tiff_description *description) {
    const int64_t *sizes = description->page_sizes;
    return sizes[0] * sizes[1] * sizes[2];
}

bool sm_is_hyperstack(const sm_tiff_description *description) {
    const int64_t *sizes = description->page_sizes;
    return (sizes[0] > 1) + (sizes[1] > 1) + (sizes[2] > 1) > 1;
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
