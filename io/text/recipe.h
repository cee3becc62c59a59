/* A recipe's lines. */
#ifndef SYSMAT_IO_TEXT_RECIPE_H
#define SYSMAT_IO_TEXT_RECIPE_H

#include "io/file/format.h"
#include "io/file/text_file.h"

extern const sm_format sm_recipe_format;

/* Starts as {0}. */
typedef struct {
    char *name, *value;
    bool may_be_title;
    bool is_for_solving;     /* it stands under [solve] */
    int64_t lines_with_text; /* so far */
} sm_recipe_line;

/* Takes the next line that sets something apart, in place. False after the last. */
bool sm_next_recipe_line(sm_lines *lines, sm_recipe_line *out);

/* Appends a line that reads back as this name and value, whatever bytes the value has. */
void sm_append_recipe_line(sm_context *context, sm_text *text, const char *name, const char *value,
                           bool is_path);

#endif
