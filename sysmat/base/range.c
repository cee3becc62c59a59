#include "sysmat/base/range.h"

#include <string.h>

bool sm_parse_range(const char *text, const char *separators, sm_range *range) {
    *range = (sm_range){.first = NAN, .end = NAN, .step = NAN};
    double *places[] = {&range->first, &range->end, &range->step};
    while (range->count < SM_COUNT(places)) {
        const char *end = text;
        double value = sm_to_double(text, &end);
        if (end > text && isnan(value))
            return false;
        if (end > text)
            *places[range->count] = value;
        range->count++;
        if (*end == '\0')
            return true;
        if (!strchr(separators, *end))
            return false;
        text = end + 1;
    }
    return false;
}

static bool is_whole_or_blank(double value) {
    return isnan(value) || (value == floor(value) && fabs(value) < 1e15);
}

static bool has_whole_numbers(const sm_range *range) {
    return is_whole_or_blank(range->first) && is_whole_or_blank(range->end) &&
           is_whole_or_blank(range->step);
}

/* A negative bound counts from the end, and one beyond either end is moved to it. */
static double settle_bound(double bound, double blank, double length, double step) {
    if (isnan(bound))
        return blank;
    if (bound < 0)
        bound += length;
    if (step > 0)
        return fmin(fmax(bound, 0), length);
    return fmin(fmax(bound, -1), length - 1);
}

sm_selection sm_select(sm_context *context, sm_setting setting, int64_t length, bool has_step) {
    const sm_selection all = {.first = 0, .step = 1, .count = length};
    if (!sm_text_of(setting))
        return all;
    sm_range range;
    if (!sm_parse_range(setting.text, ":", &range) || range.count < 2 ||
        (range.count > 2 && !has_step) || !has_whole_numbers(&range) || range.step == 0) {
        sm_bad_usage(context, "--%s takes whole numbers as A:B%s, not '%.80s'", setting.name,
                     has_step ? "[:STEP]" : "", setting.text);
        return all;
    }
    double step = isnan(range.step) ? 1 : range.step, size = (double)length;
    double first = settle_bound(range.first, step > 0 ? 0 : size - 1, size, step);
    double end = settle_bound(range.end, step > 0 ? size : -1, size, step);
    int64_t count = (int64_t)ceil((end - first) / step);
    if (count < 1) {
        sm_bad_usage(context, "--%s %s keeps none of the %" PRId64, setting.name, setting.text,
                     length);
        return all;
    }
    return (sm_selection){.first = (int64_t)first, .step = (int64_t)step, .count = count};
}

bool sm_slice_range(sm_context *context, sm_setting slices, int64_t count, int64_t *first,
                    int64_t *end) {
    *first = 0;
    *end = count;
    if (!sm_text_of(slices))
        return true;
    sm_range range;
    if (!sm_parse_range(slices.text, ":", &range) || !has_whole_numbers(&range))
        return sm_bad_usage(context, "--slices takes A or A:B, not '%.80s'", slices.text);
    if (range.count > 2 && range.step != 1)
        return sm_bad_usage(
            context, "--slices takes neighbouring slices, with no step, not '%.80s'", slices.text);
    const double size = (double)count;
    *first = (int64_t)settle_bound(range.first, 0, size, 1);
    *end = range.count == 1 ? *first + 1 : (int64_t)settle_bound(range.end, size, size, 1);
    bool reaches_past = range.first < -size || range.end > size;
    /* Python's slices come as A:B:1, and stop at the ends as they do there. */
    bool may_reach_past = range.count > 2;
    if (*first >= *end && may_reach_past)
        return sm_bad_input(context, "--slices %s keeps none of the %" PRId64 " slices",
                            slices.text, count);
    if (*first >= *end || *end > count || (reaches_past && !may_reach_past))
        return sm_bad_input(context, "--slices %s is not within the %" PRId64 " slices, 0:%" PRId64,
                            slices.text, count, count);
    if (reaches_past)
        sm_note(context, "--slices %s reaches past the slices, so it takes %" PRId64 ":%" PRId64,
                slices.text, *first, *end);
    return true;
}

bool sm_names_one_slice(sm_setting slices) {
    sm_range range;
    return slices.text && sm_parse_range(slices.text, ":", &range) && range.count == 1;
}
