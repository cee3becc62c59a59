#include "recon/geometry/fields.h"

#include "recon/options/settings.h"

#include <string.h>

#define FIELD(flag, member)                                                                        \
    { flag, offsetof(sm_geometry, member) }

/* The kind of each field is that of its option. */
static const struct {
    const char *flag;
    size_t offset;
} fields[] = {
    FIELD("geometry", kind),
    FIELD("model", model),
    FIELD("image", image),
    FIELD("pixel", pixel),
    FIELD("image-offset", image_offset),
    FIELD("views", views),
    FIELD("range", range),
    FIELD("first-angle", first_angle),
    FIELD("angles", angles),
    FIELD("angle-unit", angle_unit),
    FIELD("bins", bins),
    FIELD("bin-width", bin_width),
    FIELD("center", center),
    FIELD("source-origin", source_origin),
    FIELD("source-detector", source_detector),
    FIELD("detector", detector),
    FIELD("rows", rows),
    FIELD("row-height", row_height),
    FIELD("center-row", center_row),
    FIELD("helix", helix),
    FIELD("laminography", laminography),
    FIELD("reversed", reversed),
    FIELD("detector-roll", detector_pose[SM_ROLL]),
    FIELD("detector-tilt", detector_pose[SM_TILT]),
    FIELD("detector-yaw", detector_pose[SM_YAW]),
    FIELD("vectors", vectors),
    FIELD("rays", rays),
    FIELD("fwhm", fwhm),
    FIELD("cutoff", cutoff),
    FIELD("fwhm-along", fwhm_along),
    FIELD("fwhm-radial", fwhm_radial),
    FIELD("orbit-radius", orbit_radius),
    FIELD("collimator", collimator),
    FIELD("collimator-holes", collimator_holes),
    FIELD("psf", psf),
    FIELD("tof-bins", tof_bins),
    FIELD("tof-bin-width", tof_bin_width),
    FIELD("tof-fwhm", tof_fwhm),
    FIELD("patient-position", patient_position),
    FIELD("scanner-axes", scanner_axes),
    FIELD("normalize-columns", normalize_columns),
    FIELD("scanner", scanner),
    FIELD("crystals", crystals),
    FIELD("crystal-size", crystal_size),
    FIELD("min-angle", min_angle),
    FIELD("rings", rings),
    FIELD("detectors", detectors),
    FIELD("ring-radius", ring_radius),
    FIELD("ring-pitch", ring_pitch),
    FIELD("span", span),
    FIELD("max-ring-difference", max_ring_difference),
    FIELD("segment-order", segment_order),
    FIELD("segments", segments),
    FIELD("mash", mash),
    FIELD("arc-corrected", arc_corrected),
    FIELD("tilt", tilt),
    FIELD("merge", merge),
};

/* The provenance with which an option's field begins; NULL if the geometry has no such field. */
static sm_provenance *field_of(const sm_geometry *geometry, const sm_option *option) {
    for (int i = 0; i < SM_COUNT(fields); i++)
        if (strcmp(fields[i].flag, option->name) == 0)
            return (sm_provenance *)((const char *)geometry + fields[i].offset);
    return NULL;
}

static void read_field(const sm_options *options, const sm_option *option, void *field) {
    switch (option->kind) {
    case SM_NUMBER:
        *(sm_number_field *)field = sm_number_field_of(options, option->name);
        break;
    case SM_COUNTS:
    case SM_SIZES:
        *(sm_triple_field *)field = sm_triple_field_of(options, option->name);
        break;
    case SM_LIST:
        *(sm_list_field *)field = (sm_list_field){.from = sm_provenance_of(options, option->name)};
        break;
    default:
        *(sm_integer_field *)field = sm_integer_field_of(options, option->name);
    }
}

sm_geometry sm_geometry_of(sm_context *context, sm_pool *pool, const sm_options *options) {
    sm_geometry geometry = {0};
    for (int i = 0; i < SM_COUNT(fields); i++) {
        const sm_option *option = sm_option_find(fields[i].flag);
        sm_provenance *field = field_of(&geometry, option);
        read_field(options, option, field);
        if (option->kind == SM_LIST && field->spelling) {
            sm_list *list = &((sm_list_field *)field)->value;
            list->values = sm_parse_list(context, pool, field->spelling, &list->count);
            if (!list->values)
                list->count = 0;
        }
    }
    return geometry;
}

void sm_reset_field(void *field) {
    read_field(NULL, sm_option_find(((sm_provenance *)field)->flag), field);
}

const sm_geometry *sm_keep_geometry(sm_context *context, sm_pool *pool,
                                    const sm_geometry *geometry) {
    sm_geometry *kept = sm_new(context, pool, 1, sm_geometry);
    if (!kept)
        return NULL;
    *kept = *geometry;
    for (int i = 0; i < SM_COUNT(fields); i++) {
        const sm_option *option = sm_option_find(fields[i].flag);
        sm_provenance *field = field_of(kept, option);
        field->is_used = NULL;
        if (field->spelling)
            field->spelling = sm_print(context, pool, "%s", field->spelling);
        sm_list *list = option->kind == SM_LIST ? &((sm_list_field *)field)->value : NULL;
        double *values = list && list->values ? sm_new(context, pool, list->count, double) : NULL;
        if (values)
            list->values = memcpy(values, list->values, (size_t)list->count * sizeof(double));
    }
    return sm_ok(context) ? kept : NULL;
}

static sm_label print_digits(double value, int digits) {
    if (digits == 0)
        return sm_number_label(value);
    sm_label label;
    sm_snprintf(label.text, sizeof label.text, "%.*g", digits, value);
    return label;
}

sm_label sm_triple_label(sm_triple triple) {
    sm_label label = {""};
    for (int i = 0; i < triple.count; i++) {
        size_t length = strlen(label.text);
        sm_snprintf(label.text + length, sizeof label.text - length, "%s%s", i ? "x" : "",
                    print_digits(triple.values[i], triple.digits[i]).text);
    }
    return label;
}

static void print_field(sm_context *context, const sm_option *option, const void *field,
                        sm_text *text) {
    if (option->kind == SM_NUMBER) {
        double value = ((const sm_number_field *)field)->value;
        sm_append(context, text, "%s", sm_number_label(value).text);
    } else if (option->kind == SM_COUNTS || option->kind == SM_SIZES) {
        sm_triple value = ((const sm_triple_field *)field)->value;
        sm_append(context, text, "%s", sm_triple_label(value).text);
    } else if (option->kind == SM_LIST) {
        const sm_list *list = &((const sm_list_field *)field)->value;
        for (int64_t i = 0; i < list->count; i++)
            sm_append(context, text, "%s%s", i ? "," : "", sm_number_label(list->values[i]).text);
    } else {
        int value = ((const sm_integer_field *)field)->value;
        sm_append(context, text, "%s", sm_spell_integer(option, value).text);
    }
}

sm_keys sm_recipe_of(sm_context *context, sm_pool *pool, const sm_geometry *geometry) {
    sm_keys keys = {0, sm_allocate(context, pool, SM_COUNT(fields), sizeof *keys.pairs)};
    for (int i = 0; i < sm_option_count && sm_ok(context); i++) {
        const sm_option *option = &sm_option_table[i];
        const sm_provenance *field = field_of(geometry, option);
        if (!field || field->origin == SM_FROM_DEFAULT)
            continue;
        sm_text text = {0};
        sm_append(context, &text, "%s", field->spelling ? field->spelling : "");
        if (!field->spelling)
            print_field(context, option, field, &text);
        if (sm_ok(context)) {
            keys.pairs[keys.count][0] = option->name;
            keys.pairs[keys.count++][1] = sm_print(context, pool, "%s", (char *)text.buffer.bytes);
        }
        sm_buffer_free(&text.buffer);
    }
    return keys;
}

const char *sm_stated_pet_flag(const sm_geometry *geometry) {
    for (int i = 0; i < SM_COUNT(fields); i++) {
        const sm_option *option = sm_option_find(fields[i].flag);
        if (option->group == SM_FOR_PET && field_of(geometry, option)->origin != SM_FROM_DEFAULT)
            return option->name;
    }
    return NULL;
}

static bool is_within_limits(sm_context *context, const sm_provenance *field, double value) {
    return sm_check_limits(context, sm_option_find(field->flag), value);
}

void sm_set_integer(sm_context *context, sm_integer_field *field, double value, sm_origin origin) {
    if (is_within_limits(context, &field->from, value))
        sm_fill(*field, (int)value, origin);
}

void sm_set_number(sm_context *context, sm_number_field *field, double value, sm_origin origin) {
    if (is_within_limits(context, &field->from, value))
        sm_fill(*field, value, origin);
}

void sm_set_word(sm_context *context, sm_integer_field *field, const char *word, sm_origin origin) {
    int position = sm_find_choice(context, sm_option_find(field->from.flag), word);
    if (position >= 0)
        sm_fill(*field, position, origin);
}

static double round_to_digits(double value, int digits) {
    const char *end = NULL;
    return sm_to_double(print_digits(value, digits).text, &end);
}

void sm_set_triple(sm_context *context, sm_triple_field *field, sm_triple value, sm_origin origin) {
    for (int i = 0; i < value.count; i++) {
        value.values[i] = round_to_digits(value.values[i], value.digits[i]);
        if (!is_within_limits(context, &field->from, value.values[i]))
            return;
    }
    sm_fill(*field, value, origin);
}

void sm_offer_integer(sm_context *context, sm_integer_field *field, double value,
                      sm_origin origin) {
    if (!sm_is_stated(*field) && !isnan(value))
        sm_set_integer(context, field, value, origin);
}

void sm_offer_number(sm_context *context, sm_number_field *field, double value, sm_origin origin) {
    if (!sm_is_stated(*field) && !isnan(value))
        sm_set_number(context, field, value, origin);
}

void sm_offer_word(sm_context *context, sm_integer_field *field, const char *word,
                   sm_origin origin) {
    if (!sm_is_stated(*field) && word)
        sm_set_word(context, field, word, origin);
}

double sm_round_length(double value) {
    return round_to_digits(value, SM_LENGTH_DIGITS);
}

const char *sm_origin_name(sm_origin origin) {
    switch (origin) {
    case SM_FROM_FLAG:
        return "flag";
    case SM_FROM_FILE:
        return "file";
    case SM_FROM_DATA:
        return "data";
    default:
        return "default";
    }
}

const char *const sm_pose_flags[SM_POSE_ANGLES] = {"detector-roll", "detector-tilt",
                                                   "detector-yaw"};

bool sm_states_pose(const sm_number_field *pose) {
    return pose && (sm_is_stated(pose[SM_ROLL]) || sm_is_stated(pose[SM_TILT]) ||
                    sm_is_stated(pose[SM_YAW]));
}
