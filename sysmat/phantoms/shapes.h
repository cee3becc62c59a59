/* The phantoms as lists of solids. */
#ifndef SYSMAT_PHANTOM_SHAPES_H
#define SYSMAT_PHANTOM_SHAPES_H

#include <stdbool.h>

/* A dome is the upper half of a cylinder. */
typedef enum { SM_ELLIPSOID, SM_CYLINDER, SM_DOME, SM_BOX } sm_form;

typedef struct {
    sm_form form;
    double centre[3], radii[3];
    double sine, cosine; /* of its turn about z */
    double value;        /* or label */
    bool is_region;
} sm_solid;

enum { SM_MOST_SOLIDS = 640 };

typedef struct {
    /* The field of view in mm that shows all of it; or 0 if it spans -1 to 1 and fills any image.
     */
    double width;
    bool adds; /* overlapping solids add up; otherwise a later one covers an earlier */
    int count;
    sm_solid solids[SM_MOST_SOLIDS];
} sm_phantom;

/* The names, joined by ", ". */
extern const char sm_phantom_names[];

/* False if there is no such phantom. */
bool sm_build_phantom(const char *name, sm_phantom *phantom);

#endif
