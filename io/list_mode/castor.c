/* CASToR's list mode: a text header, .cdh, that says which fields each event of the .cdf has. */
#include "io/file/unread_keys.h"
#include "io/list_mode/castor_keys.h"
#include "io/list_mode/records.h"

#include <string.h>

enum { ATTENUATION, KIND, SCATTER, RANDOM, NORMALIZATION, FLIGHT, FIELDS };

typedef struct {
    int places[FIELDS];  /* in a record; 0 if absent */
    double random_scale; /* to counts for each mm, with time of flight */
} layout;

static void decode(sm_context *context, sm_records *self, int64_t first, int count,
                   sm_record *out) {
    (void)context, (void)first;
    const layout *own = self->own;
    for (int i = 0; i < count; i++) {
        const unsigned char *at = self->bytes + (size_t)i * (size_t)self->size;
        double values[FIELDS] = {[ATTENUATION] = 1, [NORMALIZATION] = 1};
        for (int field = 0; field < FIELDS; field++)
            if (own->places[field] && field != KIND)
                values[field] = sm_load_float(at + own->places[field]);
        out[i].time = (double)sm_load_little(at, 4) / 1000;
        out[i].crystals[0] = (double)sm_load_little(at + self->size - 8, 4);
        out[i].crystals[1] = (double)sm_load_little(at + self->size - 4, 4);
        out[i].event[SM_EVENT_FLIGHT] = (float)(SM_HALF_LIGHT * values[FLIGHT]);
        out[i].event[SM_EVENT_ADDITIVE] =
            (float)((values[SCATTER] + values[RANDOM] * own->random_scale) *
                    (self->facts.is_divided ? values[ATTENUATION] * values[NORMALIZATION] : 1));
    }
}

static int lay_out(sm_context *context, const sm_scan_keys *keys, layout *own) {
    static const char *const flags[] = {"Attenuation correction flag",   "Coincidence kind flag",
                                        "Scatter correction flag",       "Random correction flag",
                                        "Normalization correction flag", "TOF information flag"};
    int size = 4;
    for (int field = 0; field < FIELDS; field++) {
        own->places[field] = sm_castor_number(keys, flags[field], 0) != 0 ? size : 0;
        size += !own->places[field] ? 0 : field == KIND ? 1 : 4;
    }
    const char *mode = sm_key_text(keys, "Data mode", ""),
               *type = sm_key_text(keys, "Data type", "PET");
    bool is_list = sm_same_word(mode, "list-mode") || sm_same_word(mode, "listmode") ||
                   sm_same_word(mode, "list") || sm_same_word(mode, "0");
    if (!is_list || !(sm_same_word(type, "PET") || sm_same_word(type, "0")))
        sm_bad_input(context,
                     "sysmat reads CASToR files of 'Data mode: list-mode' and 'Data type: PET'");
    if (sm_castor_number(keys, "Maximum number of lines per event", 1) != 1 ||
        strchr(sm_key_text(keys, "POI correction flag", "0"), '1'))
        sm_bad_input(context,
                     "sysmat reads CASToR events of one line each, with no POI correction");
    return size + 8;
}

bool sm_open_castor(sm_context *context, sm_records *self, const sm_event_settings *settings,
                    const unsigned char *head, const char *text) {
    (void)head;
    if (sm_ends_with(self->name, ".cdf"))
        return !sm_bad_input(context, "give the header of a CASToR file, NAME.cdh");
    if (!sm_ends_with(self->name, ".cdh") && !strcasestr(text, "Data filename"))
        return false;
    sm_scan_keys keys = sm_read_marked_keys(context, &self->pool, self->name, ':');
    layout *own = self->own = sm_new(context, &self->pool, 1, layout);
    if (!own)
        return true;
    int size = lay_out(context, &keys, own);
    const char *name = sm_key_text(&keys, "Data filename", NULL);
    if (!name)
        return !sm_bad_input(context, "it lacks 'Data filename'");
    if (!sm_open_record_file(context, self, sm_named_file(context, &self->pool, self->name, name),
                             0, size))
        return true;
    double stated = sm_castor_number(&keys, "Number of events", (double)self->count);
    if (stated != (double)self->count)
        sm_bad_input(context,
                     "it states %.0f events, and %s ends before record %" PRId64
                     " (from 0) of %d bytes",
                     stated, name, self->count, size);
    sm_event_facts *facts = &self->facts;
    facts->has_times = true;
    facts->has_flight = own->places[FLIGHT];
    facts->has_rates = own->places[SCATTER] || own->places[RANDOM];
    sm_acquisition *acquisition = &facts->acquisition;
    acquisition->start = sm_castor_number(&keys, "Start time (s)", 0);
    if (facts->has_rates || (settings->wants_times && sm_key_text(&keys, "Duration (s)", NULL)))
        acquisition->duration = sm_castor_length(&keys, "Duration (s)", -1);
    const double calibration = sm_castor_number(&keys, "Calibration factor", 1);
    if (calibration > 0 && calibration != 1)
        acquisition->calibration = calibration;
    const char *isotope = sm_key_text(&keys, "Isotope", "unknown");
    if (!sm_same_word(isotope, "unknown"))
        sm_name_isotope(acquisition, isotope);
    facts->has_scatter = own->places[SCATTER];
    facts->has_randoms = own->places[RANDOM];
    facts->scanner = sm_key_text(&keys, "Scanner name", NULL);
    self->format = "CASToR list mode";
    if (facts->has_flight && !sm_is_stated(settings->tof_fwhm))
        facts->tof_fwhm = SM_HALF_LIGHT * sm_castor_length(&keys, "TOF resolution (ps)", -1);
    own->random_scale =
        facts->has_flight && own->places[RANDOM]
            ? 1 / (SM_HALF_LIGHT * sm_castor_length(&keys, "List TOF measurement range (ps)", -1))
            : 1;
    bool has_factors = own->places[ATTENUATION] || own->places[NORMALIZATION];
    facts->is_divided = has_factors && settings->sensitivity.is_given;
    if (has_factors && !facts->is_divided)
        sm_warn(context,
                "%s: its events' own attenuation and normalization are not used, as a sensitivity "
                "needs them "
                "for every line; give --mu-map and --efficiencies, or --sensitivity",
                self->name);
    sm_unread_keys unread = {.path = self->name};
    for (int64_t i = 0; i < keys.count && sm_ok(context); i++)
        if (!keys.keys[i].is_read)
            sm_name_unread_key(context, &unread, keys.keys[i].spelling, keys.keys[i].value);
    sm_end_unread_keys(context, &unread);
    self->decode = decode;
    return true;
}
