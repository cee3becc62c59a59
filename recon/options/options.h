/* Named options. One table serves the flags, the recipes, the bindings and the manual. */
#ifndef SYSMAT_RECON_OPTIONS_OPTIONS_H
#define SYSMAT_RECON_OPTIONS_OPTIONS_H

#include "sysmat/base/setting.h"

typedef enum {
    SM_SWITCH,  /* yes or no */
    SM_INTEGER, /* from `least` to `most` */
    SM_NUMBER,  /* from `least` to `most` */
    SM_COUNTS,  /* one to four integers joined by x */
    SM_SIZES,   /* one to three numbers joined by x */
    SM_BYTES,   /* a number with an optional K, M, G or T */
    SM_CHOICE,  /* one of the words of `value`, which are joined by | */
    SM_LIST,    /* numbers joined by commas, or a file */
    SM_INPUT,   /* FILE[:NAME], or another word that the help names */
    SM_OUTPUT,  /* a file to write */
    SM_WORD
} sm_option_kind;

/* The groups that an option belongs to. A command takes the options of its groups. */
enum {
    SM_FOR_GEOMETRY = 1 << 0,
    SM_FOR_PET = 1 << 1,
    SM_FOR_IMPORT = 1 << 2,
    SM_FOR_STORAGE = 1 << 3,
    SM_FOR_BACKEND = 1 << 4,
    SM_FOR_READING = 1 << 5,
    SM_FOR_CORRECTIONS = 1 << 6,
    SM_FOR_SOLVER = 1 << 7,
    SM_FOR_EVENTS = 1 << 8,
    SM_FOR_COMMAND = 1 << 9, /* taken only by the commands that name it */
    SM_FOR_PREPARING = 1 << 10,
    SM_FOR_FACTORS = 1 << 11,
    SM_FOR_RECIPE = SM_FOR_GEOMETRY | SM_FOR_PET
};

typedef struct {
    const char *name;
    int group;
    sm_option_kind kind;
    const char *value;    /* how the help shows the value */
    const char *fallback; /* the default, or NULL */
    const char *help;
    double least, most;
} sm_option;

extern const sm_option sm_option_table[];
extern const int sm_option_count;

/* Fails unless a number lies within the option's limits, and is whole if it must be. */
bool sm_check_limits(sm_context *context, const sm_option *option, double value);
/* The position of a word among the option's choices; or -1, with an error. */
int sm_find_choice(sm_context *context, const sm_option *option, const char *word);
/* A count, a switch or a choice as the user would give it. */
sm_label sm_spell_integer(const sm_option *option, int value);

typedef struct sysmat_options sm_options;

/* NULL if there is none. Letter case does not matter, and '_' or ' ' may stand for '-'. */
const sm_option *sm_option_find(const char *name);

/* A copy that the caller frees before `options`, which may be NULL. Using an option of the copy
 * counts for both. */
sm_options *sm_options_copy(sm_context *context, const sm_options *options);
void sm_options_free(sm_options *options);

/* Checks the user's `value` against the table, and copies it. It is then owed a use or a warning.
 * Options hold what the user said, and nothing that is worked out from it. NULL unsets one. */
bool sm_option_set(sm_context *context, sm_options *options, const char *name, const char *value);
/* The same with an array in place of a file. */
bool sm_option_set_array(sm_context *context, sm_options *options, const char *name,
                         const sysmat_array *array);
/* Gives `options` those of `from` that it lacks. */
bool sm_options_adopt(sm_context *context, sm_options *options, const sm_options *from);

/* Warns, once, of each option that the user gave and nothing has used. It looks only at those that
 * belong to no group outside `groups`, and not at those that were copied from `but`, or NULL. */
void sm_warn_of_unused(sm_context *context, const sm_options *options, int groups,
                       const sm_options *but);
/* Counts an option as used: for one that the run obeys without reading it. */
void sm_option_settle(const sm_options *options, const char *name);

/* These take NULL for `options`, and fall back on the table's default. */
sm_setting sm_setting_of(const sm_options *options, const char *name);
bool sm_given(const sm_options *options, const char *name);

/* Short forms of the getters in setting.h, which likewise mark an option as used. */
const char *sm_option_text(const sm_options *options, const char *name);
bool sm_option_is(const sm_options *options, const char *name, const char *word);
bool sm_option_on(const sm_options *options, const char *name);
/* Also reads SM_BYTES. NaN where there is no value. */
double sm_option_number(const sm_options *options, const char *name);
/* 0 where there is no value. */
int sm_option_integer(const sm_options *options, const char *name);

/* New options that hold `keys`, or NULL. None is owed a use. The caller frees them. */
sm_options *sm_options_from_keys(sm_context *context, sm_keys keys);

/* The options of `groups` that are given as text, in the table's order, in `pool`. */
sm_keys sm_options_as_keys(sm_context *context, sm_pool *pool, const sm_options *options,
                           int groups);

#endif
