#include "sysmat/phantoms/shapes.h"

#include "sysmat/geometry/scan.h"

#include <assert.h>

const char sm_phantom_names[] =
    "shepp-logan, brain, nema, concentric-rods, hot-rods, cold-rods, spheres, cylinder";

enum { BACKGROUND = 1 };

/* `place` is the centre, the radii and the turn in degrees. */
static void add(sm_phantom *phantom, sm_form form, const double *place, double value,
                bool is_region) {
    assert(phantom->count < SM_MOST_SOLIDS);
    sm_solid *solid = &phantom->solids[phantom->count++];
    *solid = (sm_solid){form,
                        {place[0], place[1], place[2]},
                        {place[3], place[4], place[5]},
                        .value = value,
                        .is_region = is_region};
    sm_sin_cos(place[6], &solid->sine, &solid->cosine);
}

static void add_rod(sm_phantom *phantom, double x, double y, double radius, double length,
                    double value, bool is_region) {
    add(phantom, SM_CYLINDER, (double[]){x, y, 0, radius, radius, length / 2, 0}, value, is_region);
}

static void add_ball(sm_phantom *phantom, double x, double y, double radius, double value,
                     bool is_region) {
    add(phantom, SM_ELLIPSOID, (double[]){x, y, 0, radius, radius, radius, 0}, value, is_region);
}

/* Shepp and Logan's ellipses with Toft's contrasts. In 3D each is an ellipsoid about the middle
 * plane, so that plane is the 2D phantom. */
static void shepp_logan(sm_phantom *phantom) {
    static const double ellipses[][8] = {
        {0, 0, 0, .69, .92, .81, 0, 1},        {0, -.0184, 0, .6624, .874, .78, 0, -.8},
        {.22, 0, 0, .11, .31, .22, -18, -.2},  {-.22, 0, 0, .16, .41, .28, 18, -.2},
        {0, .35, 0, .21, .25, .41, 0, .1},     {0, .1, 0, .046, .046, .05, 0, .1},
        {0, -.1, 0, .046, .046, .05, 0, .1},   {-.08, -.605, 0, .046, .023, .05, 0, .1},
        {0, -.606, 0, .023, .023, .02, 0, .1}, {.06, -.605, 0, .023, .046, .02, 0, .1}};
    phantom->adds = true;
    for (int i = 0; i < SM_COUNT(ellipses); i++)
        add(phantom, SM_ELLIPSOID, ellipses[i], ellipses[i][7], false);
    add_ball(phantom, .3, -.45, .1, BACKGROUND, true);
    add_ball(phantom, 0, .38, .12, 2, true);
    add_ball(phantom, -.22, 0, .1, 3, true);
}

/* A folded cortex and deep nuclei of grey matter at 4, white matter at 1, and ventricles at 0. */
static void brain(sm_phantom *phantom) {
    enum { FOLDS = 26 };
    add(phantom, SM_ELLIPSOID, (double[]){0, 0, 0, .68, .86, .7, 0}, 4, false);
    add(phantom, SM_ELLIPSOID, (double[]){0, 0, 0, .6, .78, .62, 0}, 1, false);
    for (int i = 0; i < 2 * FOLDS; i++) {
        double turn = 90 + 360.0 * (i % FOLDS) / FOLDS, sine, cosine;
        double depth = i % FOLDS % (FOLDS / 2) == 0 ? .24 : .11 + .04 * cos(2.4 * i);
        bool is_furrow = i >= FOLDS;
        double reach = is_furrow ? .6 * depth : depth, inset = 1 - (is_furrow ? .9 : 1.3) * reach;
        sm_sin_cos(turn, &sine, &cosine);
        add(phantom, SM_ELLIPSOID,
            (double[]){.68 * inset * cosine, .86 * inset * sine, 0, reach, is_furrow ? .011 : .045,
                       .3, turn},
            is_furrow ? 0 : 4, false);
    }
    for (int side = -1; side <= 1; side += 2) {
        add(phantom, SM_ELLIPSOID, (double[]){side * .15, .2, 0, .05, .09, .12, side * -15}, 4,
            false);
        add(phantom, SM_ELLIPSOID, (double[]){side * .28, .05, 0, .05, .15, .15, side * 12}, 4,
            false);
        add(phantom, SM_ELLIPSOID, (double[]){side * .11, -.1, 0, .08, .12, .12, side * 15}, 4,
            false);
        add(phantom, SM_ELLIPSOID, (double[]){side * .06, .23, 0, .03, .12, .15, side * -18}, 0,
            false);
        add(phantom, SM_ELLIPSOID, (double[]){side * .19, -.32, 0, .035, .11, .15, side * 25}, 0,
            false);
        add_ball(phantom, side * .22, .39, .05, BACKGROUND, true);
        add_ball(phantom, side * .11, -.1, .055, 2, true);
    }
}

/* The NEMA image-quality body, with four hot spheres at 4:1, two cold ones and a lung insert. The
 * spheres' regions, labels 2 to 7 by size, have 80% of their radii. */
static void nema(sm_phantom *phantom) {
    static const double diameters[] = {10, 13, 17, 22, 28, 37};
    static const double background[][2] = {{-105, 15}, {105, 15}, {-112, -45}, {112, -45},
                                           {-70, -83}, {70, -83}, {-65, 65},   {65, 65}};
    phantom->width = 340;
    add(phantom, SM_DOME, (double[]){0, -35, 0, 147, 147, 90, 0}, 1, false);
    add(phantom, SM_BOX, (double[]){0, -73.5, 0, 70, 38.5, 90, 0}, 1, false);
    add_rod(phantom, -70, -35, 77, 180, 1, false);
    add_rod(phantom, 70, -35, 77, 180, 1, false);
    add_rod(phantom, 0, 0, 25, 180, 0, false);
    for (int i = 0; i < SM_COUNT(diameters); i++) {
        double sine, cosine;
        sm_sin_cos(60 + 60.0 * i, &sine, &cosine);
        add_ball(phantom, 57.2 * cosine, 57.2 * sine, diameters[i] / 2, i < 4 ? 4 : 0, false);
        add_ball(phantom, 57.2 * cosine, 57.2 * sine, 0.4 * diameters[i], 2 + i, true);
    }
    for (int i = 0; i < SM_COUNT(background); i++)
        add_rod(phantom, background[i][0], background[i][1], 15, 10, BACKGROUND, true);
}

/* Rods of 10 and 40 mm diameter, at 10:1. */
static void concentric_rods(sm_phantom *phantom) {
    phantom->width = 50;
    add_rod(phantom, 0, 0, 20, 60, 1, false);
    add_rod(phantom, 0, 0, 5, 60, 10, false);
    add_rod(phantom, 0, 0, 17, 40, BACKGROUND, true);
    add_rod(phantom, 0, 0, 8, 40, 0, true);
    add_rod(phantom, 0, 0, 3.5, 40, 2, true);
}

/* Six sectors of rods, spaced at twice their diameter. Labels 2 to 7 are the rods by size, and
 * label 1 is the rim around them. */
static void rod_sectors(sm_phantom *phantom, bool are_hot) {
    static const double diameters[] = {1.2, 1.6, 2.4, 3.2, 4.0, 4.8};
    phantom->width = 56;
    add_rod(phantom, 0, 0, 25, 36, !are_hot, false);
    add_rod(phantom, 0, 0, 24, 20, BACKGROUND, true);
    add_rod(phantom, 0, 0, 22.5, 20, 0, true);
    for (int sector = 0; sector < SM_COUNT(diameters); sector++) {
        double d = diameters[sector], sine, cosine;
        sm_sin_cos(30 + 60.0 * sector, &sine, &cosine);
        for (int row = 0; row < 10; row++) {
            for (int i = 0; i <= row; i++) {
                double out = 2 + d + row * d * sqrt(3), aside = (2 * i - row) * d;
                if (hypot(out, aside) + d / 2 > 22)
                    continue;
                add_rod(phantom, out * cosine - aside * sine, out * sine + aside * cosine, d / 2,
                        30, are_hot, false);
                add_rod(phantom, out * cosine - aside * sine, out * sine + aside * cosine, 0.4 * d,
                        20, 2 + sector, true);
            }
        }
    }
}

/* Four quadrants of spheres in air, 1 to 1.75 mm wide and spaced at twice that: labels 2 to 5. */
static void spheres(sm_phantom *phantom) {
    enum { SIDE = 7 };
    phantom->width = 56;
    add_ball(phantom, 0, 0, 1, BACKGROUND, true);
    for (int quadrant = 0; quadrant < 4; quadrant++) {
        double d = 1 + 0.25 * quadrant;
        for (int i = 0; i < SIDE * SIDE; i++) {
            int col = i % SIDE, row = i / SIDE;
            double x = (3 + 2 * d * col) * (quadrant % 2 ? 1 : -1),
                   y = (3 + 2 * d * row) * (quadrant < 2 ? 1 : -1);
            add_ball(phantom, x, y, d / 2, 1, false);
            add_ball(phantom, x, y, 0.4 * d, 2 + quadrant, true);
        }
    }
}

bool sm_build_phantom(const char *name, sm_phantom *phantom) {
    phantom->width = 0;
    phantom->adds = false;
    phantom->count = 0;
    if (sm_same_word(name, "shepp-logan"))
        shepp_logan(phantom);
    else if (sm_same_word(name, "brain"))
        brain(phantom);
    else if (sm_same_word(name, "nema"))
        nema(phantom);
    else if (sm_same_word(name, "concentric-rods"))
        concentric_rods(phantom);
    else if (sm_same_word(name, "hot-rods") || sm_same_word(name, "cold-rods"))
        rod_sectors(phantom, sm_same_word(name, "hot-rods"));
    else if (sm_same_word(name, "spheres"))
        spheres(phantom);
    else if (sm_same_word(name, "cylinder")) {
        phantom->width = 250;
        add_rod(phantom, 0, 0, 100, 200, 1, false);
        add_rod(phantom, 0, 0, 25, 10, BACKGROUND, true);
    }
    return phantom->count > 0;
}
