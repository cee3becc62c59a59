/* The one estimate of the memory that vectors take. Parts are cut by it, weights get what it
 * leaves, and --dry-run prints it. */
#ifndef SYSMAT_OPERATOR_MEMORY_H
#define SYSMAT_OPERATOR_MEMORY_H

/* How many vectors of each size are held at once. */
typedef struct {
    double images, data;
} sm_vector_counts;

/* For single products, and for a method with no subsets and no state. */
static inline sm_vector_counts sm_fewest_vectors(void) {
    return (sm_vector_counts){.images = 6, .data = 4};
}

static inline double sm_vector_bytes(sm_vector_counts counts, double image_length,
                                     double data_length) {
    return sizeof(float) * (counts.images * image_length + counts.data * data_length);
}

#endif
