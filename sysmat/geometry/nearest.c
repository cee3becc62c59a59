#include "sysmat/geometry/nearest.h"

#include <math.h>
#include <stdlib.h>

static int compare_nodes(const void *a, const void *b) {
    const sm_tree_node *first = a, *second = b;
    double gap = first->place[first->axis] - second->place[first->axis];
    return gap != 0 ? (gap > 0) - (gap < 0) : first->number - second->number;
}

static void split(sm_tree_node *nodes, int count) {
    if (count < 2)
        return;
    int axis = 0;
    double widest = 0;
    for (int i = 0; i < 3; i++) {
        double low = INFINITY, high = -INFINITY;
        for (int at = 0; at < count; at++) {
            low = fmin(low, nodes[at].place[i]);
            high = fmax(high, nodes[at].place[i]);
        }
        axis = high - low > widest ? i : axis;
        widest = fmax(widest, high - low);
    }
    for (int at = 0; at < count; at++)
        nodes[at].axis = axis;
    qsort(nodes, (size_t)count, sizeof *nodes, compare_nodes);
    split(nodes, count / 2);
    split(nodes + count / 2 + 1, (count - 1) / 2);
}

sm_point_tree sm_plant_tree(sm_context *context, sm_pool *pool, const double *points, int count) {
    sm_point_tree tree = {sm_new(context, pool, count, sm_tree_node), 0};
    for (const double *at = points; tree.nodes && tree.count < count; tree.count++, at += 3)
        tree.nodes[tree.count] = (sm_tree_node){{at[0], at[1], at[2]}, tree.count, 0};
    split(tree.nodes, tree.count);
    return tree;
}

typedef struct {
    const double *place;
    int but, found;
    double squared;
} search;

static void descend(const sm_tree_node *nodes, int count, search *self) {
    while (count > 0) {
        const sm_tree_node *root = nodes + count / 2;
        double squared = 0, beyond = self->place[root->axis] - root->place[root->axis];
        for (int i = 0; i < 3; i++)
            squared += (self->place[i] - root->place[i]) * (self->place[i] - root->place[i]);
        if (squared < self->squared && root->number != self->but) {
            self->squared = squared;
            self->found = root->number;
        }
        descend(beyond < 0 ? nodes : root + 1, (count - (beyond >= 0)) / 2, self);
        if (beyond * beyond >= self->squared)
            return;
        nodes = beyond < 0 ? root + 1 : nodes;
        count = (count - (beyond < 0)) / 2;
    }
}

int sm_nearest(const sm_point_tree *tree, const double *place, int but, double *distance) {
    search self = {place, but, -1, *distance * *distance};
    descend(tree->nodes, tree->count, &self);
    *distance = sqrt(self.squared);
    return self.found;
}
