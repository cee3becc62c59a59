/* Each reading is charged for what real line integrals do not do. Above all, they never read less
 * than the air beside the object; where no air is in view, they still read least near the ends. */
#include "recon/evidence/values.h"

#include "recon/evidence/edges.h"
#include "recon/evidence/statistics.h"

#include <math.h>

/* The charges, on a scale where values that all lie below the ends' level cost 2. */
#define NO_AIR 0.4
#define AIR_IS_NOT_ZERO 0.25
#define ODD_BEAM 0.2 /* neither a transmission nor many counts */
#define CLEAR_LEAD 0.1
/* Shares of the contrast. */
#define RAISED_ENDS 0.2
#define LEAST_DIP 0.01

void sm_take_logarithm(sm_array *frames) {
    for (int64_t i = 0, count = sm_array_count(frames); i < count; i++)
        frames->values[i] = frames->values[i] > 0 ? -logf(frames->values[i]) : NAN;
}

/* How much more the middle third of the lines reads than their ends, on average. */
static double bulge_of(const sm_array *frames) {
    const int64_t bins = frames->shape[2], third = SM_MAX(bins / 3, 1);
    double sum = 0, count = 0;
    for (int64_t line = 0; line < frames->shape[0] * frames->shape[1]; line++) {
        const float *values = frames->values + line * bins;
        double ends = (values[0] + values[bins - 1]) / 2;
        for (int64_t bin = (bins - third) / 2; bin < (bins + third) / 2; bin++) {
            if (isfinite(values[bin] - ends)) {
                sum += values[bin] - ends;
                count++;
            }
        }
    }
    return sum / fmax(count, 1);
}

static double charge_of(const sm_array *frames, const sm_edges *edges) {
    if (!(edges->contrast > 0))
        return INFINITY;
    double unrest = fmin(sm_end_departure(frames, edges, SM_FIRST_END, edges->level),
                         sm_end_departure(frames, edges, SM_LAST_END, edges->level));
    double for_air = edges->has_air ? fmin(10 * unrest / edges->contrast, NO_AIR) : NO_AIR;
    return 2 * edges->dip + for_air - bulge_of(frames) / edges->contrast;
}

/* The transmission of a cavity within a wide object is highest in the middle, as line integrals
 * are. But its ends read well above 0, and it falls from them before it rises. */
static bool may_show_cavity(sm_context *context, const sm_array *frames, const sm_edges *edges) {
    return edges->level > RAISED_ENDS * edges->contrast && edges->dip > LEAST_DIP &&
           sm_sampled_quantile(context, frames, 0.998) < SM_MOST_TRANSMISSION;
}

sm_value_kind sm_weigh_values(sm_context *context, const sm_array *frames) {
    const sm_edges plain = sm_read_edges(context, frames);
    /* Counts are positive, but for dead pixels and rays that the object stops. */
    bool may_be_counts = plain.contrast > 0 && sm_sampled_quantile(context, frames, 0.25) > 0 &&
                         sm_sampled_quantile(context, frames, 0.01) > -0.05 * plain.contrast;
    sm_array *logarithms = may_be_counts ? sm_array_copy(context, frames) : NULL;
    if (!logarithms)
        return (sm_value_kind){.are_counts = false, .is_sure = true};
    sm_take_logarithm(logarithms);
    const sm_edges logged = sm_read_edges(context, logarithms);
    double as_integrals = charge_of(frames, &plain), as_counts = charge_of(logarithms, &logged);
    sysmat_array_free(logarithms);

    if (plain.has_air)
        as_integrals += AIR_IS_NOT_ZERO * fmin(10 * fabs(plain.level) / plain.contrast, 1);
    double beam = exp(-logged.level);
    if (beam > 1.1 && beam < 200)
        as_counts += ODD_BEAM;
    double lead = as_integrals - as_counts;
    sm_value_kind kind = {.are_counts = lead > CLEAR_LEAD / 2,
                          .is_sure = fabs(lead) > CLEAR_LEAD,
                          .may_be_counts = true};
    if (!kind.are_counts && may_show_cavity(context, frames, &plain))
        kind.is_sure = false;
    return kind;
}
