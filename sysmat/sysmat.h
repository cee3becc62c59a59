/* sysmat: exact tomography system matrices, and fast reconstruction with them.
 *
 * Every handle is opaque, and every setting is a named option, so a program built against this
 * header keeps working with later releases. Options are the programs' long flags without the
 * dashes; docs/commands.md lists them.
 *
 * A call that fails returns NULL or a status other than SYSMAT_OK, and leaves the reason in its
 * context. The library never prints or exits. A context or a projector serves one thread at a time.
 * Every *_free function accepts NULL. */
#ifndef SYSMAT_H
#define SYSMAT_H

#include <stdint.h>

#if defined(__GNUC__)
#define SYSMAT_API __attribute__((visibility("default")))
#else
#define SYSMAT_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    SYSMAT_OK = 0,
    SYSMAT_ERROR_USAGE = 1,  /* an unknown, missing or contradictory option */
    SYSMAT_ERROR_INPUT = 2,  /* a damaged or ill-fitting file or array */
    SYSMAT_ERROR_FILE = 3,   /* a file could not be opened, read or written */
    SYSMAT_ERROR_MEMORY = 4, /* too little memory */
    SYSMAT_ERROR_DEVICE = 5, /* a GPU is absent, or a call to it failed */
    SYSMAT_INTERRUPTED = 6   /* a callback asked to stop */
} sysmat_status;

typedef struct sysmat_context sysmat_context;
typedef struct sysmat_options sysmat_options;
typedef struct sysmat_array sysmat_array;
typedef struct sysmat_matrix sysmat_matrix;
typedef struct sysmat_projector sysmat_projector;
typedef struct sysmat_iterate sysmat_iterate;

SYSMAT_API const char *sysmat_version(void);

/* Frees a text that a function has returned as `char *`. Such a text is JSON; docs/api.md has its
 * keys, and later releases may add more. */
SYSMAT_API void sysmat_text_free(char *text);

/* ---- Contexts: errors, warnings and progress ---- */

SYSMAT_API sysmat_context *sysmat_context_new(void);
SYSMAT_API void sysmat_context_free(sysmat_context *context);

/* The outcome of the latest call. The text lasts until the next one. */
SYSMAT_API sysmat_status sysmat_context_status(const sysmat_context *context);
SYSMAT_API const char *sysmat_context_message(const sysmat_context *context);

/* Callbacks run on the calling thread. A progress callback stops the call by returning non-zero. */
typedef enum {
    SYSMAT_NOTE = 0,    /* what was chosen on the caller's behalf */
    SYSMAT_WARNING = 1, /* something in the input looks wrong */
    SYSMAT_RESULT = 2   /* a figure that an option asked for */
} sysmat_note_kind;
typedef void sysmat_note_callback(void *user, sysmat_note_kind kind, const char *text);
typedef int sysmat_progress_callback(void *user, const char *task, double fraction);
SYSMAT_API void sysmat_context_listen(sysmat_context *context, sysmat_note_callback *note,
                                      sysmat_progress_callback *progress, void *user);

/* ---- Options. Wherever a function takes them, NULL means the defaults. ---- */

SYSMAT_API sysmat_options *sysmat_options_new(sysmat_context *context);
SYSMAT_API void sysmat_options_free(sysmat_options *options);

/* Copies `value`. A switch takes "yes" or "no". */
SYSMAT_API sysmat_status sysmat_options_set(sysmat_context *context, sysmat_options *options,
                                            const char *name, const char *value);

/* Gives an array in place of the file that an option would name. It must outlive `options`. */
SYSMAT_API sysmat_status sysmat_options_set_array(sysmat_context *context, sysmat_options *options,
                                                  const char *name, const sysmat_array *array);

/* Reads a recipe file. Options that are already set keep their values. */
SYSMAT_API sysmat_status sysmat_options_read(sysmat_context *context, sysmat_options *options,
                                             const char *path);

/* Warns of each option that no call has used so far, but for those that `matrix`, which may be
 * NULL, was opened with. A solve does this by itself, and opening a matrix does it for geometry. */
SYSMAT_API sysmat_status sysmat_options_check(sysmat_context *context,
                                              const sysmat_options *options,
                                              const sysmat_matrix *matrix);

/* ---- Arrays: float32, in C order, of up to four axes ---- */

/* A new array of zeros. */
SYSMAT_API sysmat_array *sysmat_array_new(sysmat_context *context, int rank, const int64_t *shape);
/* `source` is FILE or FILE:NAME. */
SYSMAT_API sysmat_array *sysmat_array_read(sysmat_context *context, const char *source,
                                           const sysmat_options *options);
/* The extension chooses the format. The file appears whole or not at all. */
SYSMAT_API sysmat_status sysmat_array_write(sysmat_context *context, const sysmat_array *array,
                                            const char *path);
/* The same, as the options "type" and "window" say. */
SYSMAT_API sysmat_status sysmat_array_export(sysmat_context *context, const sysmat_array *array,
                                             const char *path, const sysmat_options *options);
SYSMAT_API int sysmat_array_rank(const sysmat_array *array);
SYSMAT_API int64_t sysmat_array_size(const sysmat_array *array, int axis);
SYSMAT_API float *sysmat_array_values(sysmat_array *array);
SYSMAT_API void sysmat_array_free(sysmat_array *array);

/* ---- Matrices ---- */

/* Opens an .smx file, a recipe, or a matrix that another program saved (FILE or FILE:NAME). */
SYSMAT_API sysmat_matrix *sysmat_matrix_open(sysmat_context *context, const char *source,
                                             const sysmat_options *options);

/* The matrix of the geometry in `options`. Its weights are computed when first needed. */
SYSMAT_API sysmat_matrix *sysmat_matrix_generate(sysmat_context *context,
                                                 const sysmat_options *options);

/* Copies a 0-based compressed matrix: CSR, or CSC if `by_column`. `starts` has one more element
 * than there are rows (or columns). Entries may be unsorted, and duplicates add up. */
SYSMAT_API sysmat_matrix *sysmat_matrix_from_sparse(sysmat_context *context, int64_t rows,
                                                    int64_t columns, int by_column,
                                                    const int64_t *starts, const int64_t *indices,
                                                    const double *weights,
                                                    const sysmat_options *options);

typedef enum {
    SYSMAT_INT32,
    SYSMAT_INT64,
    SYSMAT_FLOAT32,
    SYSMAT_FLOAT64,
    SYSMAT_COMPLEX64, /* a real and an imaginary float */
    SYSMAT_COMPLEX128
} sysmat_number_type;

/* The same for indices of either integer type and weights of any, so that the caller needs no wider
 * copy. A complex matrix gets twice the rows: its real parts, and then its imaginary ones. */
SYSMAT_API sysmat_matrix *
sysmat_matrix_from_typed_sparse(sysmat_context *context, int64_t rows, int64_t columns,
                                int by_column, const int64_t *starts, const void *indices,
                                sysmat_number_type index_type, const void *weights,
                                sysmat_number_type weight_type, const sysmat_options *options);

/* Writes .smx, or the whole unfolded matrix as .mat, .npz or .mtx. */
SYSMAT_API sysmat_status sysmat_matrix_save(sysmat_context *context, const sysmat_matrix *matrix,
                                            const char *path, const sysmat_options *options);

SYSMAT_API int64_t sysmat_matrix_rows(const sysmat_matrix *matrix);
SYSMAT_API int64_t sysmat_matrix_columns(const sysmat_matrix *matrix);

/* Each writes up to three sizes, slowest axis first, and returns how many. */
SYSMAT_API int sysmat_matrix_image_shape(const sysmat_matrix *matrix, int64_t *shape);
SYSMAT_API int sysmat_matrix_data_shape(const sysmat_matrix *matrix, int64_t *shape);

/* Whether the first half of its rows are real parts, and the rest imaginary ones. */
SYSMAT_API int sysmat_matrix_is_complex(const sysmat_matrix *matrix);
/* A byte for each column, which is 0 outside the support and lives as long as the matrix; or NULL.
 */
SYSMAT_API const uint8_t *sysmat_matrix_support(const sysmat_matrix *matrix);
/* Whether its image has the axes of a MATLAB array, which are in reverse for C. */
SYSMAT_API int sysmat_matrix_has_matlab_axes(const sysmat_matrix *matrix);

/* Unfolds to CSR. Call it first with `indices` and `weights` NULL: that fills only the rows + 1
 * `starts`, of which the last is the length that the other two need. */
SYSMAT_API sysmat_status sysmat_matrix_to_csr(sysmat_context *context, const sysmat_matrix *matrix,
                                              int64_t *starts, int32_t *indices, float *weights);

/* The same for `count` rows, which ascend. Not for a matrix with factors or normalized columns,
 * or one that is made of others. */
SYSMAT_API sysmat_status sysmat_matrix_rows_to_csr(sysmat_context *context,
                                                   const sysmat_matrix *matrix, int64_t count,
                                                   const int64_t *rows, int64_t *starts,
                                                   int32_t *indices, float *weights);

/* What `sysmat info --json` says of a matrix. */
SYSMAT_API char *sysmat_matrix_describe(sysmat_context *context, const sysmat_matrix *matrix);
/* Draws its source, detector, path and grid, as .png or .svg. */
SYSMAT_API sysmat_status sysmat_matrix_draw(sysmat_context *context, const sysmat_matrix *matrix,
                                            const char *path);

SYSMAT_API void sysmat_matrix_free(sysmat_matrix *matrix);

/* ---- Algebra ----
 *
 * Each of these makes a matrix that every call takes, and multiplies nothing out. Its parts must
 * outlive it, and share their loaded weights with it. */

typedef enum {
    SYSMAT_PRODUCT = 0, /* from left to right */
    SYSMAT_SUM = 1,
    /* One above another. With any complex part it is complex, and has all its real parts first. */
    SYSMAT_VSTACK = 2,
    SYSMAT_HSTACK = 3,     /* side by side */
    SYSMAT_REAL_VSTACK = 4 /* a real matrix, in which a complex part's two halves stay together */
} sysmat_joining;

SYSMAT_API sysmat_matrix *sysmat_matrix_join(sysmat_context *context, sysmat_joining how, int count,
                                             const sysmat_matrix *const *parts);
SYSMAT_API sysmat_matrix *sysmat_matrix_transpose(sysmat_context *context,
                                                  const sysmat_matrix *matrix);
/* factor diag(row_factors) A diag(column_factors). The arrays are copied, and either may be NULL.
 * A SPECT matrix takes its "mu-map" from `options`, which is how it keeps one among other parts. */
SYSMAT_API sysmat_matrix *sysmat_matrix_scale(sysmat_context *context, const sysmat_matrix *matrix,
                                              double factor, const float *row_factors,
                                              const float *column_factors,
                                              const sysmat_options *options);

/* ---- Reconstruction ---- */

/* Runs after each iteration. Returning non-zero ends the solve, which then returns that iterate.
 * The iterate, and the image that it hands out, are valid during the callback only.
 *
 * A long stack is solved in parts. The callback then runs for each part's iterations, sees that
 * part's slices, and ends that part alone. */
typedef int sysmat_iterate_callback(void *user, sysmat_iterate *iterate);

/* A figure by its name in the report ("iteration", "residual", ...); NaN if there is none. "part",
 * from 0, "parts", "first_slice" and "end_slice" say where in the result the iterate lies. */
SYSMAT_API double sysmat_iterate_figure(const sysmat_iterate *iterate, const char *name);
/* The current image; NULL if it could not be fetched. */
SYSMAT_API sysmat_array *sysmat_iterate_image(sysmat_iterate *iterate);

/* Reconstructs from one data set or a stack of slices. The caller frees the image. With a
 * callback, a stack is one part unless the option "slab" is set.
 *
 * The matrix keeps the loaded weights until it is freed, or needs them in another form: for other
 * subsets, another count of slices, or another back end. */
SYSMAT_API sysmat_array *sysmat_solve(sysmat_context *context, const sysmat_matrix *matrix,
                                      const sysmat_array *data, const sysmat_options *options,
                                      sysmat_iterate_callback *callback, void *user);

/* What sysmat-solve does, with no matrix to open first. `data` may be NULL, for the option "data".
 */
SYSMAT_API sysmat_array *sysmat_reconstruct(sysmat_context *context, const sysmat_array *data,
                                            const sysmat_options *options,
                                            sysmat_iterate_callback *callback, void *user);

/* Either of those, with the image going to a file part by part, so that it need not fit in memory.
 * `matrix` may be NULL, as may `data`. The file appears whole or not at all. */
SYSMAT_API sysmat_status sysmat_solve_to_file(sysmat_context *context, const sysmat_matrix *matrix,
                                              const sysmat_array *data,
                                              const sysmat_options *options, const char *path,
                                              sysmat_iterate_callback *callback, void *user);

/* Any of those three, with a report of what was decided and of each iteration. With a `path` it
 * returns NULL. `*report` is NULL after a failure. */
SYSMAT_API sysmat_array *
sysmat_solve_and_report(sysmat_context *context, const sysmat_matrix *matrix,
                        const sysmat_array *data, const sysmat_options *options, const char *path,
                        sysmat_iterate_callback *callback, void *user, char **report);

/* ---- The steps of a scan, which are those of sysmat_reconstruct ---- */

/* The line integrals that sysmat_reconstruct would solve, as [view, bin] or [view, row, bin]. They
 * are padded only if the option "pad" says so. `data` may be NULL, for the option "data". `report`
 * may be NULL, or gets what was decided. */
SYSMAT_API sysmat_array *sysmat_prepare(sysmat_context *context, const sysmat_array *data,
                                        const sysmat_options *options, char **report);
/* Only the steps that the options name, such as "white" or "destripe", with no geometry and nothing
 * decided. */
SYSMAT_API sysmat_array *sysmat_correct(sysmat_context *context, const sysmat_array *data,
                                        const sysmat_options *options);
/* What `sysmat center --json` says. Its "center" counts the bins of the data as they are given. */
SYSMAT_API char *sysmat_find_center(sysmat_context *context, const sysmat_array *data,
                                    const sysmat_options *options);

/* ---- List mode and dynamic images ---- */

/* What `sysmat info --json` says of a file, such as the counts, duration and scanner of events. */
SYSMAT_API char *sysmat_file_describe(sysmat_context *context, const char *source,
                                      const sysmat_options *options);
/* An array's shape, and its unit, corrections and frames' times where it has them. */
SYSMAT_API char *sysmat_array_describe(sysmat_context *context, const sysmat_array *array);

/* What `sysmat bin` writes, for the option "events". Without a `matrix`, the scanner is that of the
 * options or of the events' header. */
SYSMAT_API sysmat_array *sysmat_bin_events(sysmat_context *context, const sysmat_matrix *matrix,
                                           const sysmat_options *options);

/* Each region's mean as [frame, label - 1], with NaN for a label that no voxel has. `image` has the
 * shape of `labels`, or is several such along its first axis. Label 0 is no region. */
SYSMAT_API sysmat_array *sysmat_region_means(sysmat_context *context, const sysmat_array *image,
                                             const sysmat_array *labels);

/* ---- Products, for solvers of your own ---- */

/* Loads `matrix`, which must outlive the projector, on the back end that `options` names. */
SYSMAT_API sysmat_projector *sysmat_projector_new(sysmat_context *context,
                                                  const sysmat_matrix *matrix,
                                                  const sysmat_options *options);
/* data = A image, and image = A' data. Each overwrites its last argument. NaN and infinities reach
 * just the results that have a weight for them, as in any sparse product. */
SYSMAT_API sysmat_status sysmat_project(sysmat_context *context, sysmat_projector *projector,
                                        const float *image, float *data);
SYSMAT_API sysmat_status sysmat_backproject(sysmat_context *context, sysmat_projector *projector,
                                            const float *data, float *image);
/* The same for `count` vectors that follow one another, which share each weight. All products use
 * the copy of the weights that the matrix has loaded, so their last digits may depend on earlier
 * batches and solves. */
SYSMAT_API sysmat_status sysmat_project_many(sysmat_context *context, sysmat_projector *projector,
                                             int64_t count, const float *images, float *data);
SYSMAT_API sysmat_status sysmat_backproject_many(sysmat_context *context,
                                                 sysmat_projector *projector, int64_t count,
                                                 const float *data, float *images);
SYSMAT_API void sysmat_projector_free(sysmat_projector *projector);

/* Filtered backprojection, or FDK, as a linear map from `count` sets of data to their images; or if
 * `transposed`, its exact transpose, from images to data. It runs on the CPU, and takes the options
 * "filter" and "filter-cutoff". It overwrites `to`. */
SYSMAT_API sysmat_status sysmat_fbp(sysmat_context *context, const sysmat_matrix *matrix,
                                    const sysmat_options *options, int transposed, int64_t count,
                                    const float *from, float *to);

#ifdef __cplusplus
}
#endif
#endif
