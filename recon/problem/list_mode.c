#include "recon/problem/list_mode.h"

#include "recon/problem/corrections.h"
#include "recon/problem/data.h"
#include "recon/problem/lines_of_response.h"
#include "recon/system/projector.h"
#include "recon/system/resolution_model.h"
#include "sysmat/model/models.h"

bool sm_problem_take_events(sm_problem *self) {
    sm_context *context = self->context;
    const sm_options *options = self->options;
    const sm_scan *scan = self->matrix.scan;
    if (!scan || !scan->shape.is_pet || self->matrix.normalizes_columns)
        return sm_bad_usage(context, "list mode needs a PET geometry, without --normalize-columns");
    if (!self->method->is_em)
        return sm_bad_usage(context, "list mode takes mlem, osem, cosem, map-em or svrg");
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
    sm_options *own = sm_options_copy(context, options);
    if (!own)
        return false;
    sm_use_events(context, &self->matrix, own);
    sm_event_settings settings = sm_event_settings_of(own);
    settings.events = sm_setting_of(options, "events");
    self->event_file = sm_open_events(context, scan, &settings);
    sysmat_options_free(own);
    if (!self->event_file || !sm_divide_events(context, self->event_file,
                                               sm_problem_subsets(self, self->event_file->count)))
        return false;
    self->sensitivity = sm_problem_image(self, "sensitivity");
    const sm_event_facts *facts = sm_facts_of_events(self->event_file);
    /* Randoms in counts are divided by each line's factor, so that is needed beside a sensitivity
     * too. */
    bool has_counts = facts->delayeds > 0 || (facts->has_rates && !facts->is_divided);
    if ((!self->sensitivity || has_counts) && sm_problem_take_corrections(self))
        sm_problem_clean_bins(self);
    if (sm_problem_take_efficiencies(self))
        sm_settle_lines(self);
    self->factor = NULL;
    return sm_ok(context);
}
