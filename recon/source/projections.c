#include "recon/source/projections.h"

sm_projections *sm_wrap_projections(sm_context *context, sm_projections *inner, size_t size) {
    sm_projections *self = inner ? sm_allocate(context, inner->pool, 1, size) : NULL;
    if (!self)
        return NULL;
    *self = (sm_projections){.views = inner->views,
                             .rows = inner->rows,
                             .bins = inner->bins,
                             .are_from_counts = inner->are_from_counts,
                             .inner = inner,
                             .pool = inner->pool,
                             .newest = inner->newest,
                             .older = *inner->newest};
    *self->newest = self;
    return self;
}

void sm_close_steps(sm_projections *newest) {
    for (sm_projections *step = newest; step; step = step->older)
        if (step->close)
            step->close(step);
}

sm_array *sm_read_projections(sm_context *context, sm_projections *self, sm_window window) {
    if (!self || !sm_ok(context))
        return NULL;
    return sm_array_finish(context, self->read(self, context, window));
}

sm_array *sm_read_rows_of(sm_context *context, sm_projections *self, int64_t first, int64_t end) {
    return sm_read_projections(context, self, (sm_window){SM_ROW_AXIS, first, end});
}

void sm_turn_to_volume(sm_context *context, sm_projections *self, int64_t volume) {
    for (sm_projections *step = self; step; step = step->inner) {
        if (step->volume == volume)
            continue;
        step->volume = volume;
        if (step->change_volume)
            step->change_volume(step, context);
    }
}

void sm_report_steps(sm_context *context, const sm_projections *self) {
    if (!self)
        return;
    sm_report_steps(context, self->inner);
    if (self->report)
        self->report(self, context);
}
