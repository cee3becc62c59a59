#include "sysmat/base/attenuation.h"

#include "sysmat/base/common.h"

#include <math.h>

/* Mass coefficients in cm^2/g, from the tables of Hubbell and Seltzer (NIST). The bone is cortical.
 * The two rows at 88 keV lie on either side of lead's K edge. */
static const struct {
    double kev, of[3];
} table[] = {{30, {0.3756, 1.331, 30.32}},      {40, {0.2683, 0.6655, 14.36}},
             {50, {0.2269, 0.4242, 8.041}},     {60, {0.2059, 0.3148, 5.021}},
             {80, {0.1837, 0.2229, 2.419}},     {88, {0.1779, 0.2046, 1.910}},
             {88.01, {0.1779, 0.2046, 7.683}},  {100, {0.1707, 0.1855, 5.549}},
             {150, {0.1505, 0.1480, 2.014}},    {200, {0.1370, 0.1309, 0.9985}},
             {300, {0.1186, 0.1113, 0.4031}},   {400, {0.1061, 0.09908, 0.2323}},
             {500, {0.09687, 0.09022, 0.1614}}, {600, {0.08956, 0.08332, 0.1248}}};

static const double densities[] = {[SM_WATER] = 1, [SM_BONE] = 1.92, [SM_LEAD] = 11.35};

double sm_attenuation_of(sm_material material, double kev) {
    int above = 1;
    while (above < SM_COUNT(table) - 1 && table[above].kev < kev)
        above++;
    const double low = table[above - 1].of[material], high = table[above].of[material];
    const double share =
        log(kev / table[above - 1].kev) / log(table[above].kev / table[above - 1].kev);
    return low * pow(high / low, share) * densities[material] / 10;
}
