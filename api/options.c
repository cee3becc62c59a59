#include "api/options.h"

#include <assert.h>
#include <math.h>
#include <string.h>

typedef struct {
    const char *text;
    const sysmat_array *array;
} setting;

struct sysmat_options {
    sm_pool pool;
    setting *settings; /* one for each row of the table */
};

const sm_option *sm_option_find(const char *name) {
    sm_label plain;
    sm_snprintf(plain.text, sizeof plain.text, "%s", name);
    for (char *at = plain.text; (at = strpbrk(at, "_ "));)
        *at = '-';
    for (int i = 0; i < sm_option_count; i++)
        if (sm_same_word(sm_option_table[i].name, plain.text))
            return &sm_option_table[i];
    return NULL;
}

static const sm_option *find_or_suggest(sm_context *context, const char *name) {
    const sm_option *option = sm_option_find(name), *nearest = sm_option_table;
    if (option)
        return option;
    for (int i = 1; i < sm_option_count; i++)
        if (sm_edit_distance(name, sm_option_table[i].name) < sm_edit_distance(name, nearest->name))
            nearest = &sm_option_table[i];
    sm_bad_usage(context, "unknown option '%.80s'; did you mean --%s?", name, nearest->name);
    return NULL;
}

static const sm_option *known(const char *name) {
    const sm_option *option = sm_option_find(name);
    assert(option);
    return option;
}

static setting setting_of(const sm_options *options, const char *name) {
    return options ? options->settings[known(name) - sm_option_table] : (setting){0};
}

static int parse_choice(const char *choices, const char *word) {
    for (int position = 0; *choices; position++) {
        sm_label choice;
        size_t length = strcspn(choices, "|");
        sm_snprintf(choice.text, sizeof choice.text, "%.*s", (int)length, choices);
        if (sm_same_word(choice.text, word))
            return position;
        choices += length + (choices[length] == '|');
    }
    return -1;
}

/* Odd for yes, even for no, -1 for neither. */
static int parse_switch(const char *word) {
    return parse_choice("no|yes|off|on|false|true|0|1", word);
}

static int parse_sizes(const char *text, double *sizes) {
    for (int count = 0; count < 4; count++) {
        sm_label part;
        size_t length = strcspn(text, "xX");
        sm_snprintf(part.text, sizeof part.text, "%.*s", (int)length, text);
        if (length >= sizeof part.text || !sm_parse_number(part.text, &sizes[count]))
            break;
        if (text[length] == '\0')
            return count + 1;
        text += length + 1;
    }
    return 0;
}

static double parse_bytes(const char *text) {
    const char *unit = NULL;
    double value = sm_to_double(text, &unit);
    if (unit == text)
        return NAN;
    unit += strspn(unit, " ");
    int position = *unit ? parse_choice("b|b|b|k|kb|kib|m|mb|mib|g|gb|gib|t|tb|tib", unit) : 0;
    return position < 0 ? NAN : ldexp(value, 10 * (position / 3));
}

static bool check_range(sm_context *context, const sm_option *option, double value) {
    bool whole = option->kind == SM_INTEGER || option->kind == SM_COUNTS;
    if (value >= option->least && value <= option->most && (!whole || value == floor(value)))
        return true;
    return sm_bad_usage(context, "--%s takes %s from %.10g to %.10g, not %.10g", option->name,
                        whole ? "whole numbers" : "numbers", option->least, option->most, value);
}

static bool check_value(sm_context *context, const sm_option *option, const char *value) {
    double numbers[4];
    int count = 0;
    bool readable = *value != '\0';
    switch (option->kind) {
    case SM_SWITCH:
        readable = parse_switch(value) >= 0;
        break;
    case SM_CHOICE:
        readable = parse_choice(option->value, value) >= 0;
        break;
    case SM_BYTES:
        readable = parse_bytes(value) >= 1 && parse_bytes(value) < 1e18;
        break;
    case SM_INTEGER:
    case SM_NUMBER:
        readable = sm_parse_number(value, numbers);
        count = 1;
        break;
    case SM_COUNTS:
    case SM_SIZES:
        count = parse_sizes(value, numbers);
        readable = count > 0 && count <= (strcmp(option->name, "raw-shape") == 0 ? 4 : 3);
        break;
    default:
        break;
    }
    if (!readable)
        return sm_bad_usage(
            context, "--%s takes %s, not '%.80s'%s", option->name,
            option->kind == SM_SWITCH ? "yes or no" : option->value, value,
            option->kind == SM_NUMBER && strchr(value, ',') ? "; write a decimal point" : "");
    for (int i = 0; i < count; i++)
        check_range(context, option, numbers[i]);
    return sm_ok(context);
}

bool sm_option_set(sm_context *context, sm_options *options, const char *name, const char *value) {
    const sm_option *option = sm_ok(context) ? find_or_suggest(context, name) : NULL;
    if (!option || (value && !check_value(context, option, value)))
        return false;
    const char *copy = value ? sm_print(context, &options->pool, "%s", value) : NULL;
    if (sm_ok(context))
        options->settings[option - sm_option_table] = (setting){.text = copy};
    return sm_ok(context);
}

bool sm_option_set_number(sm_context *context, sm_options *options, const char *name,
                          double value) {
    return sm_option_set(context, options, name, sm_number_label(value).text);
}

bool sm_option_set_list(sm_context *context, sm_options *options, const char *name,
                        const double *values, int64_t count) {
    sm_text list = {0};
    sm_append(context, &list, "%s", "");
    for (int64_t i = 0; i < count; i++)
        sm_append(context, &list, "%s%s", i ? "," : "", sm_number_label(values[i]).text);
    sm_option_set(context, options, name, list.buffer.bytes);
    sm_buffer_free(&list.buffer);
    return sm_ok(context);
}

bool sm_options_inherit(sm_context *context, sm_options *options, const sm_options *from,
                        int groups) {
    for (int i = 0; from && sm_ok(context) && i < sm_option_count; i++) {
        setting *own = &options->settings[i];
        if (!(sm_option_table[i].group & groups) || own->text || own->array)
            continue;
        own->array = from->settings[i].array;
        if (from->settings[i].text)
            own->text = sm_print(context, &options->pool, "%s", from->settings[i].text);
    }
    return sm_ok(context);
}

sm_options *sm_options_copy(sm_context *context, const sm_options *options) {
    sm_options *copy = sm_new_owner(context, sm_options);
    if (!copy)
        return NULL;
    copy->settings = sm_new(context, &copy->pool, sm_option_count, setting);
    if (sm_options_inherit(context, copy, options, ~0))
        return copy;
    sysmat_options_free(copy);
    return NULL;
}

bool sm_given(const sm_options *options, const char *name) {
    setting given = setting_of(options, name);
    return given.text || given.array;
}

const char *sm_option_text(const sm_options *options, const char *name) {
    const char *text = setting_of(options, name).text;
    return text ? text : known(name)->fallback;
}

const sysmat_array *sm_option_array(const sm_options *options, const char *name) {
    return setting_of(options, name).array;
}

bool sm_option_is(const sm_options *options, const char *name, const char *word) {
    const char *text = sm_option_text(options, name);
    return text && sm_same_word(text, word);
}

bool sm_option_on(const sm_options *options, const char *name) {
    const char *text = sm_option_text(options, name);
    return text && parse_switch(text) % 2 == 1;
}

double sm_option_number_or(const sm_options *options, const char *name, double otherwise) {
    const char *text = sm_option_text(options, name);
    double value = 0;
    if (text && known(name)->kind == SM_BYTES)
        return parse_bytes(text);
    return text && sm_parse_number(text, &value) ? value : otherwise;
}

double sm_option_number(const sm_options *options, const char *name) {
    return sm_option_number_or(options, name, NAN);
}

int sm_option_integer(const sm_options *options, const char *name) {
    return (int)sm_option_number_or(options, name, 0);
}

int sm_option_choice(const sm_options *options, const char *name) {
    const char *text = sm_option_text(options, name);
    return text ? parse_choice(known(name)->value, text) : -1;
}

int sm_option_sizes(const sm_options *options, const char *name, double *sizes) {
    const char *text = sm_option_text(options, name);
    return text ? parse_sizes(text, sizes) : 0;
}

double *sm_parse_list(sm_context *context, sm_pool *pool, const char *text, int64_t *count) {
    *count = 0;
    if (!text || text[strspn(text, "0123456789+-.eE, \t")] != '\0')
        return NULL;
    double *values = sm_new(context, pool, strlen(text) / 2 + 1, double);
    while (values && *text) {
        const char *end = NULL;
        double value = sm_to_double(text, &end);
        if (end == text || !isfinite(value) || (*end && !strchr(", \t", *end)))
            return NULL;
        values[(*count)++] = value;
        text = end + strspn(end, " \t");
        text += *text == ',';
        text += strspn(text, " \t");
    }
    return *count > 0 ? values : NULL;
}

sysmat_options *sysmat_options_new(sysmat_context *context) {
    sm_context_reset(context);
    return sm_options_copy(context, NULL);
}

void sysmat_options_free(sysmat_options *options) {
    if (options)
        sm_pool_free(&options->pool);
}

sysmat_status sysmat_options_set(sysmat_context *context, sysmat_options *options, const char *name,
                                 const char *value) {
    sm_context_reset(context);
    sm_option_set(context, options, name, value);
    return sysmat_context_status(context);
}

sysmat_status sysmat_options_set_array(sysmat_context *context, sysmat_options *options,
                                       const char *name, const sysmat_array *array) {
    sm_context_reset(context);
    const sm_option *option = find_or_suggest(context, name);
    if (option && (option->kind != SM_INPUT || option->group & (SM_FOR_RECIPE | SM_FOR_COMMAND)))
        sm_bad_usage(context, "--%s does not take an array", option->name);
    else if (option)
        options->settings[option - sm_option_table] = (setting){.array = array};
    return sysmat_context_status(context);
}
