#include "recon/options/overwriting.h"

#include "io/arrays.h"
#include "io/parts.h"

#include <string.h>

bool sm_refuse_replacing(sm_context *context, const char *output, const char *source) {
    /* What is wrong with a pattern is said when it is read. */
    sm_context quiet = {0};
    sm_pool scratch = {0};
    sm_part_names parts = sm_list_parts(&quiet, &scratch, source);
    if (quiet.status == SYSMAT_ERROR_MEMORY)
        sm_set_error(context, SYSMAT_ERROR_MEMORY, "%s", quiet.message);
    for (int64_t i = 0; i < parts.count; i++)
        if (sm_would_replace(context, output, parts.names[i]))
            sm_bad_usage(context,
                         "%s is an input too, and would be overwritten; name another output",
                         output);
    sm_pool_free(&scratch);
    return sm_ok(context);
}

bool sm_refuse_overwriting(sm_context *context, const sm_options *options, const char *output,
                           const char *flag) {
    for (const sm_option *at = sm_option_table; at < sm_option_table + sm_option_count; at++) {
        sm_setting other = sm_setting_of(options, at->name);
        if (!other.is_given || !other.text)
            continue;
        /* A checkpoint may replace the one that it resumes from. */
        bool is_resumed = strcmp(at->name, "resume") == 0 && strcmp(flag, "checkpoint") != 0;
        if (at->kind == SM_INPUT || at->kind == SM_LIST || is_resumed)
            sm_refuse_replacing(context, output, other.text);
        else if (at->kind == SM_OUTPUT && strcmp(at->name, flag) != 0 &&
                 (strcmp(other.text, output) == 0 || sm_same_file(other.text, output)))
            sm_bad_usage(context, "%s is named by both --%s and --%s", output, flag, at->name);
    }
    return sm_ok(context);
}
