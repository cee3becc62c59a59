/* A polynomial that corrects a value. */
#ifndef SYSMAT_BASE_POLYNOMIAL_H
#define SYSMAT_BASE_POLYNOMIAL_H

#include <stdbool.h>

enum { SM_POLYNOMIAL_TERMS = 5 };

/* p becomes p + added[0] + added[1] p + added[2] p² + ..., so {0} leaves it as it is. */
typedef struct {
    double added[SM_POLYNOMIAL_TERMS];
} sm_polynomial;

static inline double sm_polynomial_at(const sm_polynomial *self, double p) {
    double sum = 0;
    for (int power = SM_POLYNOMIAL_TERMS - 1; power >= 0; power--)
        sum = sum * p + self->added[power];
    return p + sum;
}

static inline bool sm_changes_values(const sm_polynomial *self) {
    for (int power = 0; power < SM_POLYNOMIAL_TERMS; power++)
        if (self->added[power] != 0)
            return true;
    return false;
}

#endif
