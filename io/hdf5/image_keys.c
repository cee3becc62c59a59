#include "io/hdf5/image_keys.h"

bool sm_read_image_keys(const sm_hdf5_scan *scan, sm_pool *pool, sm_image_keys *keys) {
    sm_context *context = scan->context;
    const sm_item *item = sm_hdf5_beside(scan->source, scan->item, 0, "image_key");
    const sm_array *stored = sm_hdf5_values(context, scan->source, item);
    if (!stored)
        return false;
    *keys = (sm_image_keys){.frames = sm_array_count(stored)};
    if (scan->item->rank == 3 && keys->frames != scan->item->shape[0])
        return sm_bad_input(context, "%s has %" PRId64 " keys for %" PRId64 " frames", item->name,
                            keys->frames, scan->item->shape[0]);
    const double *control = sm_values_by_frame(scan, keys, 0, "image_key_control");
    keys->keys = sm_new(context, pool, keys->frames, unsigned char);
    for (int64_t i = 0; keys->keys && i < keys->frames; i++) {
        double key = stored->precise[i];
        /* ESRF marks the frames that it took for alignment with -1. */
        if (key == -1 || (control && control[i] == -1))
            key = SM_INVALID_FRAME;
        if (!(key >= 0 && key <= SM_INVALID_FRAME && key == floor(key)))
            return sm_bad_input(context, "%s holds %g, which is no NXtomo key", item->name, key);
        keys->keys[i] = (unsigned char)key;
        keys->count[keys->keys[i]]++;
    }
    return sm_ok(context);
}

const double *sm_values_by_frame(const sm_hdf5_scan *scan, const sm_image_keys *keys, int up,
                                 const char *name) {
    const sm_array *values = sm_hdf5_field(scan, up, name);
    return values && sm_array_count(values) == keys->frames ? values->precise : NULL;
}
