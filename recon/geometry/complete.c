#include "recon/geometry/complete.h"

#include "recon/geometry/scanners.h"
#include "sysmat/model/models.h"

/* A stored recipe is not checked as the user's flags are, so a list in it may be anything. */
static void check_lists(sm_context *context, const sm_geometry *geometry) {
    const sm_list_field *lists[] = {&geometry->angles,       &geometry->vectors,
                                    &geometry->segments,     &geometry->crystals,
                                    &geometry->orbit_radius, &geometry->collimator};
    for (int i = 0; i < SM_COUNT(lists); i++)
        if (sm_is_stated(*lists[i]) && lists[i]->value.count == 0)
            sm_bad_usage(context, "--%s is not a list of finite numbers", lists[i]->from.flag);
}

bool sm_complete_geometry(sm_context *context, sm_geometry *geometry) {
    if (!sm_is_stated(geometry->kind) &&
        (sm_is_stated(geometry->scanner) || sm_is_stated(geometry->crystals)))
        sm_fill(geometry->kind, SM_PET, SM_FROM_OTHERS);
    if (!sm_is_stated(geometry->kind) && sm_is_stated(geometry->laminography))
        sm_fill(geometry->kind, SM_PARALLEL, SM_FROM_OTHERS);
    if (!sm_is_stated(geometry->kind))
        return sm_bad_usage(context,
                            "say --geometry parallel, fan, cone, pet or spect, or give a recipe");
    int kind = sm_value(geometry->kind);
    if (kind != SM_PET && sm_stated_pet_flag(geometry))
        return sm_bad_usage(context, "--%s is for PET scans", sm_stated_pet_flag(geometry));
    if (kind != SM_PARALLEL)
        sm_geometry_refuses(context, "is for parallel scans; give a tilted cone as --vectors",
                            &geometry->laminography);
    check_lists(context, geometry);
    if (kind == SM_PET && sm_ok(context))
        sm_complete_pet_geometry(context, geometry);
    if (kind == SM_SPECT)
        sm_complete_spect_geometry(context, geometry);
    if (!sm_is_stated(geometry->model))
        sm_fill(geometry->model, sm_is_volume(geometry) ? SM_SIDDON : SM_STRIP, SM_FROM_OTHERS);
    return sm_ok(context);
}
