/* Finds the nearest of many points, with a k-d tree. */
#ifndef SYSMAT_GEOMETRY_NEAREST_H
#define SYSMAT_GEOMETRY_NEAREST_H

#include "sysmat/base/pool.h"

typedef struct {
    double place[3];
    int number, axis;
} sm_tree_node;

typedef struct {
    sm_tree_node *nodes; /* each stretch has its root in the middle */
    int count;
} sm_point_tree;

/* `points` is [count][3]. */
sm_point_tree sm_plant_tree(sm_context *context, sm_pool *pool, const double *points, int count);

/* The nearest point within `*distance`, which it lowers; or -1. It passes over number `but`. */
int sm_nearest(const sm_point_tree *tree, const double *place, int but, double *distance);

#endif
