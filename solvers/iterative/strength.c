/* The prior's pull on a pixel is set against the noise in the data's pull on it. Both scale alike
 * with the units and the counts, so the picture does not change with those. */
#include "solvers/iterative/strength.h"

#include "solvers/iterative/stiffness.h"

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
/* A weight counts as no more than so many times their geometric mean. */
#define HEAVIEST 1e3
/* An object is of both signs if its negative part has this share of the data's energy. */
#define MUCH_NEGATIVE 0.2
/* A mask that keeps less of the grid is tighter than its circle, and shortens most rays. */
#define TIGHT_MASK 0.7
enum { FEW_PAIRS = 10 };

typedef struct {
    double typical; /* value of the object */
    double noise;   /* of the data term's gradient at a pixel */
} scales;

/* Sums over the bins that have both neighbours. Each is weighted by the signal in it, so that air
 * counts for little. */
typedef struct {
    double signal, squares, counts, weights, roughness;
    double negative_squares; /* the part of `squares` from where the object is negative */
    double filled, pairs;    /* bins that hold something, and those of them beside another */
    double background;       /* the additive term */
    double lone_signal, lone_counts; /* of the bins that lack a neighbour */
} moments;

/* A few huge weights say nothing of the noise in the rest. */
static double heaviest_weight(const sm_evidence *of, int64_t count) {
    if (!of->weights)
        return 1;
    double sum = 0, positive = 0;
    for (int64_t i = 0; i < count; i++) {
        sum += of->weights[i];
        positive += of->weights[i] > 0;
    }
    return HEAVIEST * sm_evenness(of->weights, count) * sum / fmax(positive, 1);
}

/* With `has_signs`, a negative line counts as a positive one of the same size. */
static moments take_moments(const sm_evidence *of, bool is_em, bool has_signs) {
    moments sum = {0};
    int64_t count = sm_data_count(of->shape) * of->slices,
            bins = of->shape->bins > 2 ? of->shape->bins : count;
    double heaviest = heaviest_weight(of, count);
    for (int64_t i = 1; i < count - 1; i++) {
        const float *y = of->data + i;
        if (isnan(*y) || (i + 1) % bins < 2)
            continue;
        /* Neighbours stand in for the signal, as their noise is their own. */
        double beside = ((double)y[-1] + y[1]) / 2, extra = of->additive ? of->additive[i] : 0;
        double own = *y - extra, signal = beside - extra, rough = (*y - beside) / sqrt(1.5);
        if (isnan(beside)) {
            sum.lone_signal += has_signs ? fabs(own) : own;
            sum.lone_counts += *y;
            continue;
        }
        double weight = of->weights ? SM_MIN(of->weights[i], heaviest) : 1;
        double share = has_signs ? fabs(signal) : fmax(signal, 0);
        sum.signal += is_em ? own : share;
        sum.squares += own * signal;
        sum.negative_squares += signal < 0 ? own * signal : 0;
        sum.counts += own * beside;
        sum.weights += share * weight;
        sum.roughness += is_em ? rough * rough : share * sqrt(weight * SM_PI / 2) * fabs(rough);
        sum.filled += *y > 0;
        sum.pairs += *y > 0 && beside > 0;
        sum.background += extra;
    }
    return sum;
}

/* Events say nothing of the object's size, and nor do counts so few that they lie apart. It is then
 * taken to fill half of the lines. */
static void assume_half_filled(moments *sum, double lines) {
    sum->squares = 2 * sum->signal * sum->signal / lines;
    sum->counts = sum->squares + sum->signal * sum->background / lines;
}

static moments moments_of(const sm_evidence *of, bool is_em) {
    double lines = (double)sm_data_count(of->shape) * of->slices;
    if (!of->data) {
        moments sum = {.signal = (double)of->events, .roughness = (double)of->events};
        assume_half_filled(&sum, lines);
        return sum;
    }
    moments sum = take_moments(of, is_em, false);
    if (!is_em && sum.negative_squares > MUCH_NEGATIVE * sum.squares)
        return take_moments(of, is_em, true);
    if (is_em && sum.pairs < FEW_PAIRS && 2 * sum.pairs < sum.filled && sum.signal > 0)
        assume_half_filled(&sum, lines);
    return sum;
}

/* A' 1 is no measure of a matrix whose weights largely cancel, and its data need not be smooth. */
static bool weights_cancel(const sm_evidence *of) {
    double sum = 0, sizes = 0;
    for (int64_t i = 0; i < sm_columns(of->shape); i++) {
        sum += of->sensitivity[i];
        sizes += fabsf(of->sensitivity[i]);
    }
    return sizes > 2 * sum;
}

static scales find_scales(const sm_evidence *of, bool is_em) {
    double seen = 0, squares = 0, plane = (double)sm_plane(of->shape);
    for (int64_t i = 0; i < sm_columns(of->shape); i++) {
        seen += of->sensitivity[i];
        squares += (double)of->sensitivity[i] * of->sensitivity[i];
    }
    double counts = (double)of->events, energy = 0, rows = (double)sm_data_count(of->shape);
    int64_t missing = 0;
    for (int64_t i = 0; of->data && i < sm_data_count(of->shape) * of->slices; i++) {
        counts += sm_counted(of->data[i]);
        energy += (double)sm_counted(of->data[i]) * sm_counted(of->data[i]);
        missing += isnan(of->data[i]) != 0;
    }
    /* With random signs, the squares of A' 1 add up to about those of A. */
    if (weights_cancel(of))
        return (scales){.typical = sqrt(energy / of->slices / squares)};

    /* A typical weight, from a ray's sum over the whole grid. The sensitivity lacks the missing
     * bins, and what a mask hides. */
    rows -= (double)missing / of->slices;
    if (of->unmasked_share < TIGHT_MASK)
        rows *= of->unmasked_share;
    double sensitivity = squares / seen, weight = seen / rows / sqrt(plane);
    moments sum = moments_of(of, is_em);
    double line = sum.squares / sum.signal;
    double mass = (sum.signal + sum.lone_signal) / of->slices / sensitivity / of->shape->image[2];
    double variance = is_em ? sum.roughness / (counts - sum.lone_counts) * sum.signal / sum.counts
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

static const char *flags_to_give(bool beta, bool delta) {
    if (beta && delta)
        return "--beta and --delta";
    return beta ? "--beta" : "--delta";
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
    out.is_automatic = finds_delta || (finds_beta && !sm_fits_noise(settings));
    bool is_first_guess = sm_fits_noise(settings);
    if (!finds_beta && !finds_delta)
        return out;
    scales found = find_scales(evidence, method->is_em);
    if (!(found.typical > 0 && isfinite(found.typical + found.noise))) {
        if (finds_delta || !is_first_guess)
            sm_warn(context, "the data show no object to set the prior by; give %s",
                    flags_to_give(finds_beta && !is_first_guess, finds_delta));
        found = (scales){1, 0};
    } else if (finds_beta && !is_first_guess && weights_cancel(evidence)) {
        sm_warn(context, "--beta auto cannot tell noise from signal where the matrix's weights "
                         "cancel, so there is no prior; give a number, or --beta discrepancy");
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
