#include "io/list_mode/records.h"

#include "sysmat/geometry/crystal_lines.h"

bool sm_open_record_file(sm_context *context, sm_records *self, const char *path, int64_t offset,
                         int size) {
    int64_t bytes = 0;
    if (!sm_ok(context) || (self->descriptor = sm_open_input(context, path, &bytes)) < 0) {
        sm_blame(context, path ? path : self->name);
        return false;
    }
    self->offset = offset;
    self->size = size;
    self->count = SM_MAX(bytes - offset, 0) / size;
    self->facts.has_crystals = true;
    if (offset + self->count * size != bytes)
        return sm_bad_input(
            context, "%s ends inside record %" PRId64 " (from 0), which should have %d bytes",
            path == self->name ? "it" : path, self->count, size);
    return true;
}

int sm_number_crystal(sm_context *context, const sm_records *self, int64_t record, int ring,
                      int detector, int layer) {
    if (!self->scan)
        return 0;
    const sm_cylinder *cylinder = &self->scan->cylinder;
    int rings = cylinder->numbered_rings, detectors = cylinder->detectors;
    if (rings == 0 || detectors == 0) {
        sm_bad_input(context,
                     "it names crystals by ring and detector, and the scanner's table does not; "
                     "give a crystal map, or add --rings and --detectors");
        return -1;
    }
    int layers = sm_crystal_count(self->scan) / rings / detectors;
    if (ring < rings && detector < detectors && layer < layers)
        return (layer * rings + ring) * detectors + detector;
    sm_bad_input(context,
                 "record %" PRId64
                 " (from 0) has ring %d, detector %d and layer %d, and the scanner has "
                 "%d, %d and %d of them; is it this file's scanner?",
                 record, ring, detector, layer, rings, detectors, layers);
    return -1;
}
