/* A solver's state on disk. docs/file-format.md specifies it. */
#ifndef SYSMAT_IO_CHECKPOINT_H
#define SYSMAT_IO_CHECKPOINT_H

#include "io/file/file.h"

enum { SM_CHECKPOINT_SCALARS = 4, SM_CHECKPOINT_SKETCHES = 4 };

typedef struct {
    uint64_t fingerprint; /* of the problem and the settings that shape the iterates */
    uint64_t iteration, vectors;
    double scalars[SM_CHECKPOINT_SCALARS];
    /* Since version 2: */
    uint64_t digest;                         /* of the events, and of an imported matrix's views */
    double sketches[SM_CHECKPOINT_SKETCHES]; /* of imported weights, or an estimate; or 0 */
    double sketch_tolerance;
} sm_checkpoint;

/* Gives or takes vector `index`. The first returns its values and sets `count`; the second is
 * handed values whose checksum has been verified. Each yields NULL or false after an error. */
typedef const float *sm_vector_giver(void *user, uint64_t index, size_t *count);
typedef bool sm_vector_taker(void *user, uint64_t index, const float *values, size_t count);

/* Every rank calls `give`; only rank 0 writes. */
bool sm_write_checkpoint(sm_context *context, const char *path, const sm_checkpoint *state,
                         sm_vector_giver *give, void *user);

/* A checkpoint of a stack that is solved in slabs has a place of one size for each. */
typedef struct {
    int64_t first, end; /* of the slices */
    int64_t thickness;  /* 0 if the checkpoint is in one piece */
} sm_checkpoint_slabs;

typedef struct {
    sm_checkpoint_slabs slabs;
    int64_t index;       /* of the slab */
    int64_t most_floats; /* in all vectors of a slab of full thickness */
    bool is_shared;      /* other processes fill other places of the file meanwhile */
} sm_checkpoint_place;

/* Replaces one slab's state, and keeps those of the others. If it is cut off, that slab has none.
 */
bool sm_write_slab_checkpoint(sm_context *context, const char *path, sm_checkpoint_place place,
                              const sm_checkpoint *state, sm_vector_giver *give, void *user);

bool sm_read_checkpoint_slabs(sm_context *context, const char *path, sm_checkpoint_slabs *slabs);
/* What a checkpoint in one piece says of itself; {0} for one of slabs. */
bool sm_read_checkpoint_head(sm_context *context, const char *path, sm_checkpoint *saved);
/* Reads the state of slab `index`, or the only one. Fails unless it is of the problem that `state`
 * describes. That is replaced before `take` is called, and may then have another count of vectors.
 * A slab that has none leaves `state` as it is. */
bool sm_read_checkpoint(sm_context *context, const char *path, int64_t index, sm_checkpoint *state,
                        sm_vector_taker *take, void *user);

#endif
