#include "sysmat/base/random.h"

#include "sysmat/base/context.h"

#include <math.h>

double sm_random_normal(sm_random *random) {
    double radius = sqrt(-2 * log(sm_random_uniform(random)));
    return radius * cos(2 * SM_PI * sm_random_uniform(random));
}

/* Marsaglia and Tsang's method, for a shape of 1 or more. */
static double random_gamma(sm_random *random, double shape) {
    double d = shape - 1.0 / 3, c = 1 / sqrt(9 * d);
    for (;;) {
        double x = sm_random_normal(random), v = pow(1 + c * x, 3);
        if (v > 0 && log(sm_random_uniform(random)) < x * x / 2 + d * (1 - v + log(v)))
            return d * v;
    }
}

/* Counts the arrivals of a unit-rate process up to time `mean`. The n-th arrival time is a gamma
 * variate, so most are skipped in a few leaps. A leap stops six deviations short, and one that
 * overshoots all the same is drawn again, which happens less than once in 10^8. */
double sm_random_poisson(sm_random *random, double mean) {
    double count = 0;
    while (mean > 100) {
        double leap = floor(mean - 6 * sqrt(mean));
        double time = random_gamma(random, leap);
        if (time < mean) {
            count += leap;
            mean -= time;
        }
    }
    double limit = exp(-mean), product = sm_random_uniform(random);
    while (product > limit) {
        product *= sm_random_uniform(random);
        count++;
    }
    return count;
}
