/* The prior's pull on a pixel is set against the noise in the data's pull on it. Both scale alike
 * with the units and the counts, so the picture does not change with those. */
#include "solvers/iterative/strength.h"

/* Chosen on phantoms of several counts and views. The first two are shares of the object's typical
 * value: where Huber's prior turns linear, and the difference at which the others pull as hard. */
#define EDGE 0.02
#define WIDEST 1.0
#define PULL 0.3

typedef struct {
    double typical; /* value of the object */
    double noise;   /* of the data term's gradient at a pixel */
} scales;

/* Sums over the bins, each weighted by the signal in it, so that air counts for little. */
typedef struct {
    double signal, squares, counts, weights, roughness;
} moments;

static moments take_moments(const sm_evidence *of, bool is_em) {
    moments sum = {0};
    int64_t count = sm_data_count(of->shape) * of->slices,
            bins = of->shape->bins > 2 ? of->shape->bins : count;
    for (int64_t i = 1; i < count - 1; i++) {
        const float *y = of->data + i;
        double beside = ((double)y[-1] + y[1]) / 2, extra = of->additive ? of->additive[i] : 0,
               weight = of->weights ? of->weights[i] : 1;
        if (isnan(beside + *y) || (i + 1) % bins < 2)
            continue;
        /* Neighbours stand in for the signal, as their noise is their own. */
        double own = *y - extra, share = fmax(beside - extra, 0), rough = (*y - beside) / sqrt(1.5);
        sum.signal += is_em ? own : share;
        sum.squares += own * (beside - extra);
        sum.counts += own * beside;
        sum.weights += share * weight;
        sum.roughness += is_em ? rough * rough : share * sqrt(weight * SM_PI / 2) * fabs(rough);
    }
    return sum;
}

static scales find_scales(const sm_evidence *of, bool is_em) {
    double seen = 0, squares = 0, rows = (double)sm_data_count(of->shape),
           plane = (double)sm_plane(of->shape);
    for (int64_t i = 0; i < sm_columns(of->shape); i++) {
        seen += of->sensitivity[i];
        squares += (double)of->sensitivity[i] * of->sensitivity[i];
    }
    double sensitivity = squares / seen, weight = seen / rows / sqrt(plane),
           all = (double)of->events;
    /* Events say nothing of the object's size, so it is taken to fill half of the lines. */
    moments sum = of->data ? take_moments(of, is_em)
                           : (moments){all, 2 * all * all / rows, 2 * all * all / rows, 0, all};
    double line = sum.squares / sum.signal,
           mass = sum.signal / of->slices / sensitivity / of->shape->image[2];
    double counts = 0;
    for (int64_t i = 0; of->data && is_em && i < sm_data_count(of->shape) * of->slices; i++)
        counts += sm_counted(of->data[i]);
    double variance = is_em ? sum.roughness / (of->data ? counts : all) * sum.signal / sum.counts
                            : pow(sum.roughness / sum.signal, 2) * sum.weights / sum.signal;
    /* A round object's chords, and its area, give its value. */
    return (scales){fmax(pow(line / weight, 2) / mass, mass / plane),
                    sqrt(variance * sensitivity * weight)};
}

sm_penalty sm_settle_penalty(sm_context *context, const sm_method *method,
                             const sm_method_settings *settings, const sm_evidence *evidence) {
    static const char *const names[] = {"quadratic", "relative-difference", "huber"};
    sm_penalty out = {true, sm_choice(settings->prior), sm_number(settings->beta)};
    bool finds_beta = isnan(out.beta);
    if (!settings->prior.is_given && (finds_beta || settings->delta.is_given))
        out.prior = method->is_em && !settings->delta.is_given ? SM_RELATIVE_DIFFERENCE : SM_HUBER;
    out.alpha = out.prior == SM_QUADRATIC
                    ? 0
                    : sm_number(out.prior == SM_HUBER ? settings->delta : settings->gamma);
    if (!finds_beta && !isnan(out.alpha))
        return out;
    scales found = find_scales(evidence, method->is_em);
    if (!(found.typical > 0 && isfinite(found.typical + found.noise))) {
        sm_warn(context, "the data show no object to set the prior by; give --beta and --delta");
        found = (scales){1, 0};
    }
    out.alpha = isnan(out.alpha) ? EDGE * found.typical : out.alpha;
    double reach = out.prior == SM_RELATIVE_DIFFERENCE ? 1 / (2 + out.alpha)
                   : out.prior == SM_HUBER             ? fmin(out.alpha, WIDEST * found.typical)
                                                       : WIDEST * found.typical;
    if (finds_beta)
        out.beta = PULL * found.noise / reach / (evidence->shape->image[2] > 1 ? 2 : 1) *
                   exp2(-sm_number(settings->sharpness));
    sm_label delta = {""};
    if (out.prior == SM_HUBER)
        sm_snprintf(delta.text, sizeof delta.text, " --delta %.4g", out.alpha);
    sm_note(context, "%s auto gives --prior %s --beta %.4g%s", finds_beta ? "--beta" : "--delta",
            names[out.prior], out.beta, delta.text);
    return out;
}
