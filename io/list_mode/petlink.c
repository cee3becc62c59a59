/* Siemens' 32-bit list mode, as the mMR writes it: each event is the address of a bin. */
#include "io/list_mode/petlink.h"

#include "io/emission/interfile_acquisition.h"
#include "io/emission/interfile_place.h"
#include "io/emission/interfile_values.h"
#include "io/list_mode/records.h"
#include "sysmat/geometry/cylinder.h"

#include <string.h>

static int read_count(sm_context *context, const sm_interfile *header, const char *key, int least,
                      int most) {
    double value = sm_interfile_number(context, header, key, 0, -1);
    if (value < least || value > most || value != floor(value))
        return sm_bad_input(context, "'%s' must be a whole number from %d to %d", key, least, most);
    return (int)value;
}

bool sm_read_petlink(sm_context *context, const sm_interfile *header, sm_petlink *out) {
    const struct {
        const char *key;
        int value;
    } fixed[] = {{"%lm event and tag words format (bits)", 32},
                 {"%axial compression", 1},
                 {"%number of tof time bins", 1}};
    for (int i = 0; i < SM_COUNT(fixed); i++)
        if (sm_interfile_number(context, header, fixed[i].key, 0, fixed[i].value) != fixed[i].value)
            sm_bad_input(context, "sysmat reads Siemens list mode only where '%s' is %d",
                         fixed[i].key, fixed[i].value);
    const char *system = sm_interfile_text(header, "originating system", 0);
    out->is_mmr = system && strcmp(system, "2008") == 0;
    out->rings = read_count(context, header, "number of rings", 1, 1024);
    out->views = read_count(context, header, "%number of views", 2, 32768);
    out->bins = read_count(context, header, "%number of projections", 1, 2 * out->views - 1);
    out->most_difference =
        read_count(context, header, "%maximum ring difference", 0, out->rings - 1);
    out->pitch = 10 * sm_interfile_length(context, header, "distance between rings (cm)");
    out->radius = 10 * sm_interfile_length(context, header, "gantry crystal radius (cm)") +
                  (out->is_mmr ? 7 : 0);
    return sm_ok(context);
}

typedef struct {
    sm_petlink layout;
    int sinograms;
    int (*rings)[2]; /* [sinogram] */
} addresses;

static void decode(sm_context *context, sm_records *self, int64_t first, int count,
                   sm_record *out) {
    const addresses *own = self->own;
    int bins = own->layout.bins, views = own->layout.views;
    for (int i = 0; i < count && sm_ok(context); i++) {
        uint32_t word = (uint32_t)sm_load_little(self->bytes + 4 * (size_t)i, 4);
        if (word >> 31) {
            out[i].kind = word >> 29 == 4 ? SM_TIME_TAG : SM_OTHER_TAG;
            out[i].time = (word & 0x1fffffff) / 1000.0;
            continue;
        }
        int address = (int)(word & 0x3fffffff), sinogram = address / bins / views, detectors[2];
        if (sinogram >= own->sinograms) {
            sm_bad_input(context,
                         "record %" PRId64 " (from 0) lies in sinogram %d, and its header gives %d",
                         first + i, sinogram, own->sinograms);
            return;
        }
        out[i].kind = word >> 30 ? SM_PROMPT : SM_DELAYED;
        sm_detectors_of_bin(2 * views, address / bins % views, address % bins - bins / 2,
                            detectors);
        for (int end = 0; end < 2; end++)
            out[i].crystals[end] = sm_number_crystal(context, self, first + i,
                                                     own->rings[sinogram][end], detectors[end], 0);
    }
}

static void open_header(sm_context *context, sm_records *self, const sm_interfile *header) {
    addresses *own = self->own = sm_new(context, &self->pool, 1, addresses);
    if (!own || !sm_read_petlink(context, header, &own->layout))
        return;
    const sm_cylinder *cylinder = self->scan ? &self->scan->cylinder : NULL;
    int rings = own->layout.rings;
    if (cylinder &&
        (cylinder->numbered_rings != rings || cylinder->detectors != 2 * own->layout.views))
        sm_bad_input(context, "it is from %d rings of %d detectors, and the scanner has %d of %d",
                     rings, 2 * own->layout.views, cylinder->numbered_rings, cylinder->detectors);
    own->rings = sm_allocate(context, &self->pool, (size_t)rings * (size_t)rings, sizeof(int[2]));
    for (int segment = 0; own->rings && segment <= 2 * own->layout.most_difference; segment++) {
        int far = (segment + 1) / 2, is_negative = segment % 2;
        for (int low = 0; low + far < rings; low++, own->sinograms++) {
            own->rings[own->sinograms][is_negative] = low;
            own->rings[own->sinograms][!is_negative] = low + far;
        }
    }
    int64_t offset = sm_interfile_data_offset(context, header);
    const char *path = sm_interfile_data_file(context, &self->pool, header);
    if (!sm_ok(context) || !sm_open_record_file(context, self, path, offset, 4))
        return;
    double stated = sm_interfile_number(context, header, "%total listmode word counts", 0, 0);
    if (stated > 0 && stated != (double)self->count)
        sm_warn(context, "%s has %" PRId64 " words, and its header says %.0f; it may be cut short",
                path, self->count, stated);
    self->facts.acquisition = sm_interfile_acquisition(header);
    /* Its tags tell the times, and a file that is cut short keeps its header's. */
    self->facts.acquisition.start = self->facts.acquisition.duration = NAN;
    self->facts.scanner =
        sm_print(context, &self->pool, "%s%d rings of %d detectors",
                 own->layout.is_mmr ? "Siemens mMR, " : "", rings, 2 * own->layout.views);
    self->format = "Siemens list mode";
    self->facts.has_tags = true;
    self->facts.gap_period = own->layout.is_mmr ? 9 : 0;
    self->decode = decode;
    /* The patient's position is taken, and any doubt of it told, where the image is placed. */
    sm_interfile_position(&(sm_context){0}, header);
    sm_name_unread_interfile_keys(context, header);
}

bool sm_open_petlink(sm_context *context, sm_records *self, const sm_event_settings *settings,
                     const unsigned char *head, const char *text) {
    (void)settings, (void)head;
    if (!strcasestr(text, "INTERFILE") &&
        (sm_ends_with(self->name, ".l") || sm_ends_with(self->name, ".bf")))
        return !sm_bad_input(context,
                             "give the header of a Siemens list-mode file, such as NAME.l.hdr");
    if (!strcasestr(text, "INTERFILE") || !strstr(text, ":="))
        return false;
    sm_interfile header;
    bool is_own = !sm_read_interfile(context, &header, self->name) || sm_is_petlink(&header);
    if (is_own)
        open_header(context, self, &header);
    sm_pool_free(&header.pool);
    return is_own;
}
