/* One value that the user may have set, as the layers below recon/ receive it.
 *
 * Each getter marks its setting as used, so call one only where the value takes effect. That is
 * how recon/ learns which settings had none. */
#ifndef SYSMAT_BASE_SETTING_H
#define SYSMAT_BASE_SETTING_H

#include "sysmat/base/print.h"

#include <math.h>

/* {0} is a setting with no value. It borrows from the options, and lasts for one public call. */
typedef struct {
    const char *name;          /* the flag without its dashes, for messages */
    const char *text;          /* as given, or the default; or NULL */
    const sysmat_array *array; /* in place of a file that `text` would name; or NULL */
    bool is_given;
    int count; /* of `values`: a number, sizes, a choice's position, or 0 or 1 for a switch */
    double values[4];
    atomic_bool *is_used; /* may be NULL */
} sm_setting;

static inline void sm_use(sm_setting setting) {
    if (setting.is_used)
        *setting.is_used = true;
}

/* The value, without marking it as used. */
static inline double sm_peek(sm_setting setting, double otherwise) {
    return setting.count ? setting.values[0] : otherwise;
}

static inline double sm_number_or(sm_setting setting, double otherwise) {
    sm_use(setting);
    return sm_peek(setting, otherwise);
}

static inline double sm_number(sm_setting setting) {
    return sm_number_or(setting, NAN);
}

static inline int sm_integer(sm_setting setting) {
    return (int)sm_number_or(setting, 0);
}

/* The position of the word among the choices, or -1. */
static inline int sm_choice(sm_setting setting) {
    return (int)sm_number_or(setting, -1);
}

static inline bool sm_is_on(sm_setting setting) {
    return sm_number_or(setting, 0) != 0;
}

static inline const char *sm_text_of(sm_setting setting) {
    sm_use(setting);
    return setting.text;
}

static inline bool sm_is_word(sm_setting setting, const char *word) {
    return sm_text_of(setting) && sm_same_word(setting.text, word);
}

/* Writes up to four sizes, and returns how many. */
static inline int sm_sizes(sm_setting setting, double *sizes) {
    sm_use(setting);
    for (int i = 0; i < setting.count; i++)
        sizes[i] = setting.values[i];
    return setting.count;
}

/* Names and values as text: a stored matrix's recipe. */
typedef struct {
    int count;
    const char *(*pairs)[2];
} sm_keys;

#endif
