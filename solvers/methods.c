#include "solvers/methods.h"

#include "solvers/iterative/strength.h"

#define DECLARE(method, word) extern const sm_method method;
SM_METHODS(DECLARE)
#define ADDRESS(method, word) &(method),
static const sm_method *const methods[] = {SM_METHODS(ADDRESS)};

const sm_method *sm_method_at(int position) {
    return methods[position];
}

static bool asks_for_prior(const sm_method_settings *settings) {
    return settings->beta.is_given || settings->prior.is_given || settings->guide.is_given ||
           settings->prior_matrix.is_given;
}

bool sm_has_prior(const sm_method *method, const sm_method_settings *settings) {
    return method->priors && (method->chooses || asks_for_prior(settings));
}

static bool check_prior(sm_context *context, const sm_method *method,
                        const sm_method_settings *settings) {
    if (!method->priors)
        return sm_bad_usage(context,
                            "%s has no prior; --beta, --prior, --prior-matrix and --guide are for "
                            "--algorithm pwls, or for counts svrg or map-em",
                            method->name);
    int prior = sm_choose_prior(method, settings);
    if (!(method->priors >> prior & 1))
        return sm_bad_usage(context, "%s cannot take the %s prior; use --prior %s, or %s",
                            method->name, sm_prior_name(prior), sm_prior_name(method->usual_prior),
                            prior == SM_RELATIVE_DIFFERENCE ? "for counts --algorithm svrg"
                                                            : "--algorithm pwls");
    if (settings->prior_matrix.is_given && prior != SM_TIKHONOV)
        return sm_bad_usage(context, "--prior-matrix is the L of --prior tikhonov, and not of %s",
                            sm_prior_name(prior));
    if (settings->prior_matrix.is_given && !method->takes_prior_matrix)
        return sm_bad_usage(context, "%s cannot take --prior-matrix; use --algorithm %s",
                            method->name, method->is_em ? "svrg" : "cgls or pwls");
    if (settings->guide.is_given && prior == SM_TIKHONOV)
        return sm_bad_usage(context,
                            "the tikhonov prior has no neighbours for --guide to part; use "
                            "--prior huber, quadratic or tv, with pwls or svrg");
    if (!method->chooses && !settings->beta.is_given)
        return sm_bad_usage(context, "%s needs --beta, the weight of its prior, or --beta auto",
                            method->name);
    if (sm_fits_noise(settings) && (method->is_em || !method->restart))
        return sm_bad_usage(
            context, "--beta discrepancy is for pwls and cgls; %s takes --beta auto", method->name);
    if (sm_fits_noise(settings) && !settings->noise.is_given)
        return sm_bad_usage(context,
                            "--beta discrepancy needs --noise, the deviation of one bin's noise");
    return true;
}

/* Whether its lower bound is 0 unless --min gives another. */
static bool has_floor(const sm_method *method) {
    return method == &sm_pwls || method == &sm_asd_pocs;
}

bool sm_check_method(sm_context *context, const sm_method *method,
                     const sm_method_settings *settings) {
    if (!method->has_subsets && !method->ignores_subsets && sm_number_or(settings->subsets, 2) > 1)
        sm_bad_usage(context, "%s has no subsets; use --algorithm %s", method->name,
                     method->is_em ? "osem" : "sart");
    if (method->needs_beta || method->chooses || asks_for_prior(settings))
        check_prior(context, method, settings);
    if (settings->noise.is_given && !sm_fits_noise(settings))
        sm_bad_usage(context, "--noise is for --beta discrepancy");
    if (method->is_em && sm_is_unbounded(settings))
        sm_bad_usage(context, "%s keeps the image positive; --min none is for pwls", method->name);
    if (method->is_em && sm_number(settings->relax) != 1)
        sm_bad_usage(context, "%s has no --relax", method->name);
    if (method->check)
        method->check(context, settings);
    if (sm_peek(settings->min, NAN) > sm_peek(settings->max, NAN))
        sm_bad_usage(context, "--min is above --max");
    if (sm_peek(settings->max, 0) < 0 && method->is_multiplicative)
        sm_bad_usage(context, "%s keeps the image positive, so --max cannot be negative",
                     method->name);
    else if (sm_peek(settings->max, 0) < 0 && !settings->min.is_given && has_floor(method))
        sm_bad_usage(context, "--max is below %s's lower bound of 0; give a --min too",
                     method->name);
    return sm_ok(context);
}
