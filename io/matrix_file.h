/* One file's matrix, which may be a part of a larger one. */
#ifndef SYSMAT_IO_MATRIX_FILE_H
#define SYSMAT_IO_MATRIX_FILE_H

#include "io/dense_matrix.h"
#include "io/formats.h"

/* What the user says of a file that does not say it itself. */
typedef struct {
    sm_split_clues clues;
    int64_t size[2]; /* of the matrix as it is stored; 0 where that is not known */
    int index_base;  /* of triplets; -1 unless it is stated */
} sm_matrix_rules;

typedef struct sm_matrix_file sm_matrix_file;

/* Takes over `source`, which may be NULL. `text` names it. */
sm_matrix_file *sm_open_matrix_file(sm_context *context, sm_source *source, const char *text,
                                    const sm_matrix_rules *rules);
bool sm_play_matrix_file(sm_context *context, sm_matrix_file *self, const sm_matrix_rules *rules,
                         bool gives_notes, sm_collector *collector);
void sm_close_matrix_file(sm_matrix_file *self);

/* Whether the file has needed the rules' `size`, and their `index_base`. */
bool sm_takes_stated_size(const sm_matrix_file *self);
bool sm_holds_triplets(const sm_matrix_file *self);

#endif
