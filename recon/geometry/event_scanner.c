#include "recon/geometry/event_scanner.h"

#include "io/formats.h"
#include "recon/geometry/crystals.h"
#include "recon/geometry/interfile_template.h"
#include "recon/options/settings.h"

bool sm_take_scanner_of_events(sm_context *context, sm_pool *pool, const sm_options *options,
                               sm_geometry *geometry) {
    const char *template = sm_option_text(options, "template");
    const char *events = sm_setting_of(options, "events").text;
    if (!template && events && !sm_names_scanner(geometry) && sm_is_interfile(events))
        template = events;
    const sm_reading reading = sm_reading_of(options);
    if (template)
        sm_read_template(context, pool, template, &reading, geometry);
    if (events && sm_ends_with(events, ".cdh"))
        sm_take_castor_scanner(context, pool, events, reading, geometry);
    if (!sm_names_scanner(geometry) && !sm_is_stated(geometry->kind))
        sm_bad_usage(context,
                     "%s does not say what its scanner is; give --crystals, --template, --scanner "
                     "or --matrix",
                     events ? events : "a table of events");
    if (sm_given(options, "events") && !sm_is_stated(geometry->kind))
        sm_fill(geometry->kind, SM_PET, SM_FROM_OTHERS);
    return sm_ok(context);
}
