#include "solvers/methods.h"

#define DECLARE(method, word) extern const sm_method method;
SM_METHODS(DECLARE)
#define ADDRESS(method, word) &(method),
static const sm_method *const methods[] = {SM_METHODS(ADDRESS)};

const sm_method *sm_method_at(int position) {
    return methods[position];
}

bool sm_check_method(sm_context *context, const sm_method *method,
                     const sm_method_settings *settings) {

    if (!method->has_subsets && sm_number_or(settings->subsets, 2) > 1)
        sm_bad_usage(context, "%s has no subsets; use --algorithm %s", method->name,
                     method->is_em ? "osem" : "sart");
    if (method->priors && !method->chooses && !settings->beta.is_given)
        sm_bad_usage(context, "%s needs --beta, the weight of its prior, or --beta auto",
                     method->name);
    if (!method->priors && (settings->beta.is_given || settings->prior.is_given))
        sm_bad_usage(context, "--beta and --prior are for --algorithm map-em, svrg or pwls");
    else if (method->priors && !(method->priors >> sm_choice(settings->prior) & 1))
        sm_bad_usage(context,
                     "%s cannot take the %s prior; use --prior huber or quadratic, or for counts "
                     "--algorithm svrg",
                     method->name, settings->prior.text);
    if (method->is_em && sm_number(settings->relax) != 1)
        sm_bad_usage(context, "%s has no --relax", method->name);
    if (method->check)
        method->check(context, settings);
    if (sm_peek(settings->min, NAN) > sm_peek(settings->max, NAN))
        sm_bad_usage(context, "--min is above --max");
    return sm_ok(context);
}
