/* YRT-PET's list mode. It has no header, so the user says which fields follow the crystals. */
#include "io/list_mode/records.h"

#include <string.h>

static void decode(sm_context *context, sm_records *self, int64_t first, int count,
                   sm_record *out) {
    (void)context, (void)first;
    for (int i = 0; i < count; i++) {
        const unsigned char *at = self->bytes + (size_t)i * (size_t)self->size;
        out[i].time = (double)sm_load_little(at, 4) / 1000;
        out[i].crystals[0] = (double)sm_load_little(at + 4, 4);
        out[i].crystals[1] = (double)sm_load_little(at + 8, 4);
        if (self->facts.has_flight)
            out[i].event[SM_EVENT_FLIGHT] = (float)(SM_HALF_LIGHT * sm_load_float(at + 12));
        if (self->facts.has_rates)
            out[i].event[SM_EVENT_ADDITIVE] = sm_load_float(at + self->size - 4);
    }
}

bool sm_open_yrt(sm_context *context, sm_records *self, const sm_event_settings *settings,
                 const unsigned char *head, const char *text) {
    (void)head, (void)text;
    if (!sm_ends_with(self->name, ".lmDat"))
        return false;
    const char *fields = sm_text_of(settings->fields);
    self->facts.has_flight =
        fields ? strcasestr(fields, "tof") != NULL : sm_is_stated(settings->tof_fwhm);
    self->facts.has_rates = fields && strcasestr(fields, "randoms");
    self->facts.has_randoms = self->facts.has_rates;
    self->format = "YRT-PET list mode";
    self->facts.has_times = true;
    self->decode = decode;
    if (self->facts.has_rates && sm_is_stated(settings->tof_fwhm))
        sm_bad_usage(context, "its randoms are for whole lines, and it does not say over what "
                              "times of flight they spread; leave out --tof-fwhm");
    sm_open_record_file(context, self, self->name, 0,
                        12 + 4 * (self->facts.has_flight + self->facts.has_rates));
    return true;
}
