#include "recon/options/options.h"

#include <assert.h>
#include <math.h>
#include <string.h>

typedef struct {
    const char *text;
    const sysmat_array *array;
    atomic_bool *was_used; /* which copies share; NULL if no use is owed */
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

bool sm_check_limits(sm_context *context, const sm_option *option, double value) {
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
        count = sm_parse_number(value, numbers);
        /* Words may follow the number's name, as in B|auto. */
        readable = count || parse_choice(option->value, value) > 0;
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
        sm_check_limits(context, option, numbers[i]);
    return sm_ok(context);
}

int sm_find_choice(sm_context *context, const sm_option *option, const char *word) {
    return check_value(context, option, word) ? parse_choice(option->value, word) : -1;
}

sm_label sm_spell_integer(const sm_option *option, int value) {
    sm_label label;
    if (option->kind == SM_INTEGER) {
        sm_snprintf(label.text, sizeof label.text, "%d", value);
        return label;
    }
    const char *word = option->kind == SM_SWITCH ? "no|yes" : option->value;
    for (; value > 0; value--)
        word = strchr(word, '|') + 1;
    sm_snprintf(label.text, sizeof label.text, "%.*s", (int)strcspn(word, "|"), word);
    return label;
}

/* Returns the option's setting, which is not yet owed a use; or NULL. */
static setting *store(sm_context *context, sm_options *options, const char *name,
                      const char *value) {
    const sm_option *option = sm_ok(context) ? find_or_suggest(context, name) : NULL;
    if (!option || (value && !check_value(context, option, value)))
        return NULL;
    const char *copy = value ? sm_print(context, &options->pool, "%s", value) : NULL;
    if (!sm_ok(context))
        return NULL;
    setting *own = &options->settings[option - sm_option_table];
    *own = (setting){.text = copy};
    return own;
}

static bool owe_use(sm_context *context, sm_options *options, setting *own) {
    if (own->text || own->array)
        own->was_used = sm_new(context, &options->pool, 1, atomic_bool);
    return sm_ok(context);
}

bool sm_option_set(sm_context *context, sm_options *options, const char *name, const char *value) {
    setting *own = store(context, options, name, value);
    return own && owe_use(context, options, own);
}

bool sm_option_set_array(sm_context *context, sm_options *options, const char *name,
                         const sysmat_array *array) {
    const sm_option *option = find_or_suggest(context, name);
    if (!option)
        return false;
    if (option->kind != SM_INPUT || option->group & (SM_FOR_RECIPE | SM_FOR_COMMAND))
        return sm_bad_usage(context, "--%s does not take an array", option->name);
    setting *own = &options->settings[option - sm_option_table];
    *own = (setting){.array = array};
    return owe_use(context, options, own);
}

bool sm_options_adopt(sm_context *context, sm_options *options, const sm_options *from) {
    for (int i = 0; from && sm_ok(context) && i < sm_option_count; i++)
        if (from->settings[i].text && !sm_given(options, sm_option_table[i].name))
            sm_option_set(context, options, sm_option_table[i].name, from->settings[i].text);
    return sm_ok(context);
}

void sm_option_settle(const sm_options *options, const char *name) {
    atomic_bool *flag = options ? options->settings[known(name) - sm_option_table].was_used : NULL;
    if (flag)
        *flag = true;
}

void sm_warn_of_unused(sm_context *context, const sm_options *options, int groups,
                       const sm_options *but) {
    for (int i = 0; options && sm_ok(context) && i < sm_option_count; i++) {
        const sm_option *option = &sm_option_table[i];
        atomic_bool *flag = options->settings[i].was_used;
        if (flag && !(option->group & ~groups) && !(but && flag == but->settings[i].was_used) &&
            !atomic_exchange(flag, true))
            sm_warn(context,
                    "--%s has no effect here; leave it out, or check what it goes with (%s)",
                    option->name, option->help);
    }
}

static bool inherit(sm_context *context, sm_options *options, const sm_options *from) {
    for (int i = 0; from && sm_ok(context) && i < sm_option_count; i++) {
        setting *own = &options->settings[i];
        *own = from->settings[i];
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
    if (inherit(context, copy, options))
        return copy;
    sm_options_free(copy);
    return NULL;
}

sm_setting sm_setting_of(const sm_options *options, const char *name) {
    const sm_option *option = known(name);
    setting own = options ? options->settings[option - sm_option_table] : (setting){0};
    sm_setting out = {.name = option->name,
                      .text = own.text ? own.text : option->fallback,
                      .array = own.array,
                      .is_given = own.text || own.array,
                      .is_used = own.was_used};
    if (!out.text)
        return out;
    out.count = 1;
    if (option->kind == SM_SWITCH)
        out.values[0] = parse_switch(out.text) % 2;
    else if (option->kind == SM_CHOICE)
        out.values[0] = parse_choice(option->value, out.text);
    else if (option->kind == SM_BYTES)
        out.values[0] = parse_bytes(out.text);
    else if (option->kind == SM_COUNTS || option->kind == SM_SIZES)
        out.count = parse_sizes(out.text, out.values);
    else
        out.count = option->kind != SM_LIST && sm_parse_number(out.text, out.values);
    return out;
}

bool sm_given(const sm_options *options, const char *name) {
    return sm_setting_of(options, name).is_given;
}

const char *sm_option_text(const sm_options *options, const char *name) {
    return sm_text_of(sm_setting_of(options, name));
}

bool sm_option_is(const sm_options *options, const char *name, const char *word) {
    return sm_is_word(sm_setting_of(options, name), word);
}

bool sm_option_on(const sm_options *options, const char *name) {
    return sm_is_on(sm_setting_of(options, name));
}

double sm_option_number(const sm_options *options, const char *name) {
    return sm_number(sm_setting_of(options, name));
}

int sm_option_integer(const sm_options *options, const char *name) {
    return sm_integer(sm_setting_of(options, name));
}

sm_options *sm_options_from_keys(sm_context *context, sm_keys keys) {
    sm_options *options = sm_options_copy(context, NULL);
    for (int i = 0; options && i < keys.count; i++)
        store(context, options, keys.pairs[i][0], keys.pairs[i][1]);
    return options;
}

sm_keys sm_options_as_keys(sm_context *context, sm_pool *pool, const sm_options *options,
                           int groups) {
    sm_keys keys = {0, sm_allocate(context, pool, (size_t)sm_option_count, sizeof *keys.pairs)};
    for (int i = 0; options && keys.pairs && i < sm_option_count; i++) {
        if (!(sm_option_table[i].group & groups) || !options->settings[i].text)
            continue;
        keys.pairs[keys.count][0] = sm_option_table[i].name;
        keys.pairs[keys.count++][1] = sm_print(context, pool, "%s", options->settings[i].text);
    }
    return keys;
}

void sm_options_free(sm_options *options) {
    if (options)
        sm_pool_free(&options->pool);
}
