#include "recon/source/time_series.h"

#include <stdlib.h>

static sm_time_series divide_by_flag(sm_context *context, const char *name, int64_t each,
                                     sm_selection *views) {
    const int64_t step = llabs(views->step);
    if (each % step != 0) {
        sm_bad_usage(context,
                     "the step of --take-views, %" PRId64
                     ", does not divide --views-per-volume %" PRId64,
                     step, each);
        return (sm_time_series){0};
    }
    const int64_t kept = each / step;
    if (views->count % kept != 0) {
        sm_bad_input(context,
                     "%s: its %" PRId64 " views do not divide into volumes of %" PRId64
                     ", as %" PRId64 " are left over; check --views-per-volume, or leave "
                     "some out with --take-views",
                     name, views->count * step, each, views->count % kept * step);
        return (sm_time_series){0};
    }
    sm_time_series series = {
        .volumes = views->count / kept, .first_view = views->first, .stride = kept * views->step};
    if (views->step < 0)
        series.first_view = views->first - each + 1;
    views->count = kept;
    return series;
}

sm_time_series sm_divide_into_volumes(sm_context *context, const sm_stored_array *stored,
                                      sm_setting views_per_volume, sm_setting take_views,
                                      sm_selection *views) {
    const int64_t stated = (int64_t)sm_number_or(views_per_volume, 0);
    const int64_t each = stored->views_per_volume;
    if (!sm_ok(context) || (each == 0 && stated == 0))
        return (sm_time_series){0};
    if (each == 0)
        return divide_by_flag(context, stored->name, stated, views);
    if (stated != 0 && stated != each)
        sm_bad_input(context,
                     "%s: its volumes have %" PRId64 " views, and --views-per-volume is %" PRId64,
                     stored->name, each, stated);
    *views = sm_select(context, take_views, each, true);
    return (sm_time_series){.volumes = stored->outline.shape[0] / each, .stride = each};
}
