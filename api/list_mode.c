#include "api/list_mode.h"

#include "api/corrections.h"
#include "api/data.h"
#include "api/projector.h"
#include "sysmat/model/models.h"

/* s = A' (n a), over every bin of the scanner. */
static const float *scanner_sensitivity(sm_problem *self) {
    sm_context *context = self->context;
    sm_pool scratch = {0};
    int64_t rows = sm_rows(&self->matrix.shape);
    float *sensitivity = sm_new(context, &self->pool, sm_columns(&self->matrix.shape), float);
    float *factor = self->factor ? self->factor : sm_new(context, &scratch, rows, float);
    for (int64_t i = 0; factor && !self->factor && i < rows; i++)
        factor[i] = 1;
    sysmat_projector *projector = sm_open_projector(context, &self->matrix, self->options, 1);
    sm_backproject(context, projector, factor, sensitivity);
    sysmat_projector_free(projector);
    sm_pool_free(&scratch);
    return sensitivity;
}

bool sm_problem_take_events(sm_problem *self) {
    sm_context *context = self->context;
    const sm_options *options = self->options;
    const sm_scan *scan = self->matrix.scan;
    if (!scan || !scan->shape.is_pet || self->matrix.normalizes_columns)
        return sm_bad_usage(context, "list mode needs a PET geometry, without --normalize-columns");
    if (!self->method->is_em)
        return sm_bad_usage(context, "list mode takes mlem, osem, cosem or map-em");
    sm_task task = sm_plain_task(&self->matrix, options, 1);
    if (!sm_model_takes(scan->setup.counts.model, SM_TAKES_EVENTS) ||
        !sm_model_takes(sm_back_model(&task), SM_TAKES_EVENTS))
        return sm_bad_usage(
            context, "an event has no width, so list mode takes the siddon or gaussian model");
    if (sm_given(options, "additive"))
        return sm_bad_usage(context, "in list mode the additive term is column 8 of the events");
    sm_setting scheme = self->settings.subset_scheme;
    if (scheme.is_given && !sm_is_word(scheme, "contiguous") && !sm_is_word(scheme, "random"))
        return sm_bad_usage(context,
                            "in list mode --subset-scheme is contiguous (by arrival) or random");
    sm_event_settings settings = sm_event_settings_of(options);
    self->events = sm_open_events(context, &settings, sm_integer(self->settings.subsets));
    self->sensitivity = sm_problem_image(self, "sensitivity");
    if (!self->sensitivity && scan->setup.lengths.merged_views == 0 &&
        (scan->cylinder.mash > 1 || scan->tables.pair_starts[scan->shape.rows] > scan->shape.rows))
        sm_warn(
            context,
            "the scanner's bins average several lines of response, so the sensitivity counts each "
            "bin once; for measured events, make the matrix with --merge sum or --span 1");
    if (!self->sensitivity && sm_problem_take_corrections(self) && sm_problem_clean_bins(self))
        self->sensitivity = scanner_sensitivity(self);
    self->factor = NULL;
    return sm_ok(context);
}
