/* The prior's pull on a pixel is set against the noise in the data's pull on it. Both scale alike
 * with the units and the counts, so the picture does not change with those. */
#include "solvers/iterative/strength.h"

/* Chosen on phantoms of several counts and views. The first two are shares of the object's typical
 * value: where Huber's prior turns linear, and the difference at which the others pull as hard. */
#define EDGE 0.02
#define WIDEST 1.0
#define PULL 0.3
/* Total variation turns quadratic below this share of the typical value, and may pull harder. */
#define TV_EDGE 0.01
#define TV_PULL 1.2
/* A guide spares the edges, so the rest can bear more. */
#define GUIDED 2.5
/* The sum of the nearnesses of a pixel's 8 neighbours. */
#define NEIGHBOURS 6.83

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

int sm_choose_prior(const sm_method *method, const sm_method_settings *settings) {
    if (settings->prior.is_given)
        return sm_choice(settings->prior);
    if (settings->prior_matrix.is_given || method->priors == 1 << SM_TIKHONOV)
        return SM_TIKHONOV;
    if (settings->delta.is_given)
        return SM_HUBER;
    return isnan(sm_peek(settings->beta, NAN)) ? method->usual_prior : SM_QUADRATIC;
}

static double automatic_beta(sm_penalty penalty, scales found, const sm_evidence *evidence) {
    /* A pixel of a volume has more neighbours to pull at it. */
    double in_volume = evidence->shape->image[2] > 1 ? 2 : 1;
    double widest = WIDEST * found.typical;
    switch (penalty.prior) {
    case SM_RELATIVE_DIFFERENCE:
        return PULL * found.noise * (2 + penalty.delta) / in_volume;
    case SM_HUBER:
        return PULL * found.noise / fmin(penalty.delta, widest) / in_volume;
    case SM_TOTAL_VARIATION:
        return TV_PULL * found.noise * fmax(penalty.delta / widest, 1);
    case SM_TIKHONOV:
        return PULL * found.noise / widest * NEIGHBOURS / evidence->prior_diagonal;
    default:
        return PULL * found.noise / widest / in_volume;
    }
}

const char *sm_prior_name(int prior) {
    static const char *const names[] = {"quadratic", "relative-difference", "huber", "tv",
                                        "tikhonov"};
    return names[prior];
}

void sm_note_penalty(sm_context *context, const char *request, sm_penalty penalty) {
    sm_label delta = {""};
    if (sm_has_corner(penalty.prior))
        sm_snprintf(delta.text, sizeof delta.text, " --delta %.4g", penalty.delta);
    sm_note(context, "%s gives --prior %s --beta %.4g%s", request, sm_prior_name(penalty.prior),
            penalty.beta, delta.text);
}

sm_penalty sm_settle_penalty(sm_context *context, const sm_method *method,
                             const sm_method_settings *settings, const sm_evidence *evidence) {
    sm_penalty out = {.is_settled = true,
                      .prior = sm_choose_prior(method, settings),
                      .beta = sm_number(settings->beta)};
    if (sm_has_corner(out.prior))
        out.delta = sm_number(settings->delta);
    else if (out.prior == SM_RELATIVE_DIFFERENCE)
        out.delta = sm_number(settings->gamma);
    bool finds_beta = isnan(out.beta), finds_delta = isnan(out.delta);
    bool is_first_guess = sm_fits_noise(settings);
    if (!finds_beta && !finds_delta)
        return out;
    scales found = find_scales(evidence, method->is_em);
    if (!(found.typical > 0 && isfinite(found.typical + found.noise))) {
        if (finds_delta || !is_first_guess)
            sm_warn(context,
                    "the data show no object to set the prior by; give --beta and --delta");
        found = (scales){1, 0};
    }
    if (finds_delta)
        out.delta = (out.prior == SM_HUBER ? EDGE : TV_EDGE) * found.typical;
    if (finds_beta)
        out.beta = automatic_beta(out, found, evidence) * (settings->guide.is_given ? GUIDED : 1);
    if (is_first_guess)
        return out;
    if (finds_beta)
        out.beta *= exp2(-sm_number(settings->sharpness));
    sm_note_penalty(context, finds_beta ? "--beta auto" : "--delta auto", out);
    return out;
}
