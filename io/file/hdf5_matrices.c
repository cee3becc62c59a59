#include "io/file/hdf5_matrices.h"

/* The values that are read at once. */
enum { SPARSE_PIECE = 1 << 17, DENSE_PIECE = 1 << 19 };

/* A type that reads a complex dataset as pairs of doubles; negative for any other dataset. */
static hid_t complex_type_of(hid_t dataset) {
    static const char *const names[][2] = {{"r", "i"}, {"real", "imag"}, {"re", "im"}};
    hid_t stored = H5Dget_type(dataset), creation = H5Dget_create_plist(dataset), pair = -1;
    const bool is_pair = H5Tget_class(stored) == H5T_COMPOUND && H5Tget_nmembers(stored) == 2 &&
                         H5Pget_external_count(creation) == 0;
    for (int i = 0; is_pair && pair < 0 && i < SM_COUNT(names); i++) {
        if (H5Tget_member_index(stored, names[i][0]) < 0 ||
            H5Tget_member_index(stored, names[i][1]) < 0)
            continue;
        pair = H5Tcreate(H5T_COMPOUND, 2 * sizeof(double));
        H5Tinsert(pair, names[i][0], 0, H5T_NATIVE_DOUBLE);
        H5Tinsert(pair, names[i][1], sizeof(double), H5T_NATIVE_DOUBLE);
    }
    sm_hdf5_close(creation);
    sm_hdf5_close(stored);
    return pair;
}

bool sm_hdf5_is_complex(hid_t dataset) {
    hid_t pair = dataset >= 0 ? complex_type_of(dataset) : -1;
    sm_hdf5_close(pair);
    return pair >= 0;
}

/* ---- Dense ---- */

/* Reads boxes that have all of the fastest axes, some steps of the next, and one of the others. */
static bool stream_boxes(sm_context *context, const sm_dataset *dataset, hid_t type,
                         double *numbers, sm_value_sink *sink) {
    int64_t first[H5S_MAX_RANK] = {0}, sizes[H5S_MAX_RANK] = {0}, inner = 1;
    if (dataset->rank == 0)
        return sm_hdf5_read_box(context, dataset, first, sizes, type, numbers) &&
               sink->take(sink, context, numbers, 1);
    int cut = dataset->rank - 1;
    while (cut > 0 && inner * dataset->shape[cut] <= DENSE_PIECE)
        inner *= dataset->shape[cut--];
    for (int axis = 0; axis < dataset->rank; axis++)
        sizes[axis] = axis > cut ? dataset->shape[axis] : 1;
    while (first[0] < dataset->shape[0]) {
        sizes[cut] = SM_MIN(DENSE_PIECE / inner, dataset->shape[cut] - first[cut]);
        if (!sm_hdf5_read_box(context, dataset, first, sizes, type, numbers) ||
            !sink->take(sink, context, numbers, sizes[cut] * inner))
            return false;
        first[cut] += sizes[cut];
        for (int axis = cut; axis > 0 && first[axis] == dataset->shape[axis]; axis--) {
            first[axis] = 0;
            first[axis - 1]++;
        }
    }
    return true;
}

bool sm_hdf5_stream(sm_context *context, const sm_dataset *dataset, bool is_reversed,
                    sm_value_sink *sink) {
    sm_hdf5_lock();
    hid_t pair = dataset->id >= 0 ? complex_type_of(dataset->id) : -1;
    hid_t type = pair >= 0 ? pair : H5T_NATIVE_DOUBLE;
    sm_hdf5_unlock();
    if (dataset->id < 0 || (dataset->remark && pair < 0))
        return sm_bad_input(context, "a dataset is damaged");
    int64_t shape[H5S_MAX_RANK];
    for (int axis = 0; axis < dataset->rank; axis++)
        shape[axis] = dataset->shape[is_reversed ? dataset->rank - 1 - axis : axis];
    sm_value_layout layout = {.is_fortran = is_reversed, .is_complex = pair >= 0};
    sm_pool scratch = {0};
    double *numbers = NULL;
    if (sm_begin_values(context, sink, &layout, dataset->rank, shape))
        numbers =
            sm_new(context, &scratch,
                   (1 + layout.is_complex) * SM_MIN(DENSE_PIECE, sm_value_count(&layout)), double);
    bool is_whole = numbers && stream_boxes(context, dataset, type, numbers, sink);
    sm_pool_free(&scratch);
    sm_hdf5_lock();
    sm_hdf5_close(pair);
    sm_hdf5_unlock();
    return is_whole;
}

/* ---- Sparse ---- */

/* A dataset of one axis that is read in order. */
typedef struct {
    sm_dataset dataset;
    hid_t type;
    int64_t count;      /* of its values; 0 if it is absent, and -1 if it is no such dataset */
    int64_t first, end; /* of those that `piece` holds */
    void *piece;
} vector;

typedef struct {
    vector outer, inner, weights;
    hid_t complex_type;
    sm_sparse_layout layout;
} sparse_group;

static vector open_vector(sm_context *context, sm_pool *pool, hid_t group, const char *name,
                          hid_t type) {
    vector out = {.dataset = sm_hdf5_dataset(group, name), .type = type};
    if (out.dataset.id < 0)
        return out;
    out.count = out.dataset.rank == 1 && !out.dataset.remark ? out.dataset.shape[0] : -1;
    out.piece = sm_new(context, pool, 2 * SM_MIN(out.dataset.shape[0], SPARSE_PIECE), double);
    return out;
}

/* Returns the place of value `index` in the piece, or -1 after an error. */
static int64_t bring(sm_context *context, vector *self, int64_t index) {
    if (index < self->first || index >= self->end) {
        self->first = self->end = index;
        const int64_t end = SM_MIN(index + SPARSE_PIECE, self->count);
        if (!sm_hdf5_read(context, &self->dataset, 0, index, end, self->type, self->piece))
            return -1;
        self->end = end;
    }
    return index - self->first;
}

static int64_t index_at(sm_context *context, vector *self, int64_t index) {
    const int64_t at = bring(context, self, index);
    return at < 0 ? -1 : ((const int64_t *)self->piece)[at];
}

static int64_t size_from_indices(sm_context *context, vector *indices, int64_t count) {
    int64_t most = -1;
    for (int64_t i = 0; i < count && sm_ok(context); i++) {
        const int64_t index = index_at(context, indices, i);
        most = SM_MAX(most, index);
    }
    return SM_MIN(most, INT64_MAX - 1) + 1;
}

static bool play_entry(sm_context *context, sparse_group *from, int64_t outer, int64_t entry,
                       sm_collector *collector) {
    if (entry % SPARSE_PIECE == 0 && !sm_collect_progress(collector, entry, from->inner.count))
        return false;
    const int64_t inner = index_at(context, &from->inner, entry);
    const int64_t at = bring(context, &from->weights, entry);
    const int64_t row = from->layout == SM_BY_COLUMNS ? inner : outer;
    const int64_t column = from->layout == SM_BY_COLUMNS ? outer : inner;
    const double *weights = from->weights.piece;
    if (at < 0 || !sm_ok(context))
        return false;
    if (from->complex_type >= 0)
        return sm_collect_complex(collector, row, column, weights[2 * at], weights[2 * at + 1]);
    return sm_collect(collector, row, column, weights[at]);
}

static void play_lists(sm_context *context, sparse_group *from, int64_t entries,
                       sm_collector *collector) {
    int64_t done = 0;
    for (int64_t list = 0; list + 1 < from->outer.count && sm_ok(context); list++) {
        const int64_t end = index_at(context, &from->outer, list + 1);
        if (end < done || end > entries) {
            sm_bad_input(context,
                         "the sparse matrix is damaged: its offsets go from %" PRId64 " to %" PRId64
                         ", and it has %" PRId64 " entries",
                         done, end, entries);
            return;
        }
        while (done < end && play_entry(context, from, list, done, collector))
            done++;
    }
}

/* How many entries there are, or -1 with an error. */
static int64_t count_entries(sm_context *context, sparse_group *from, const int64_t *shape) {
    const int64_t lists = shape[from->layout == SM_BY_COLUMNS];
    int64_t entries = from->outer.count;
    if (from->outer.count < 0 || from->inner.count < 0 || from->weights.count < 0) {
        sm_bad_input(context,
                     "the sparse matrix's arrays do not fit: each must be one list of numbers");
    } else if (from->layout != SM_BY_ENTRIES && from->outer.count - 1 != lists) {
        sm_bad_input(context,
                     "the sparse matrix's arrays do not fit: it has %" PRId64
                     " offsets for %" PRId64 " %s, and needs one more than those",
                     from->outer.count, lists, from->layout == SM_BY_ROWS ? "rows" : "columns");
    } else if (from->layout != SM_BY_ENTRIES) {
        entries = index_at(context, &from->outer, lists);
        if (index_at(context, &from->outer, 0) != 0)
            sm_bad_input(context,
                         "the sparse matrix's arrays do not fit: its offsets must start at 0");
    }
    const bool has_more = from->inner.count > entries || from->weights.count > entries;
    if (entries < 0 || from->inner.count < entries || from->weights.count < entries ||
        (has_more && from->layout == SM_BY_ENTRIES))
        sm_bad_input(context,
                     "the sparse matrix's arrays do not fit: it has %" PRId64
                     " indices and %" PRId64 " weights for %" PRId64 " entries",
                     from->inner.count, from->weights.count, entries);
    return sm_ok(context) ? entries : -1;
}

static void play_group(sm_context *context, sparse_group *from, const int64_t *stated,
                       sm_collector *collector) {
    const int64_t entries = count_entries(context, from, stated);
    const int inner_axis = from->layout != SM_BY_COLUMNS;
    int64_t shape[] = {stated[0], stated[1]};
    if (shape[inner_axis] == 0 && entries > 0)
        shape[inner_axis] = size_from_indices(context, &from->inner, entries);
    if (shape[0] == 0 && from->layout == SM_BY_ENTRIES)
        shape[0] = size_from_indices(context, &from->outer, entries);
    if (!sm_ok(context) || !sm_collect_size(collector, shape[0], shape[1]))
        return;
    if (from->complex_type >= 0)
        sm_declare_complex(collector);
    if (from->layout != SM_BY_ENTRIES) {
        play_lists(context, from, entries, collector);
        return;
    }
    for (int64_t entry = 0; entry < entries; entry++)
        if (!play_entry(context, from, index_at(context, &from->outer, entry), entry, collector))
            return;
}

bool sm_hdf5_play_sparse(sm_context *context, const sm_source *source, hid_t group,
                         sm_sparse_members members, const int64_t *shape, sm_collector *collector) {
    sm_pool scratch = {0};
    sm_hdf5_lock();
    sparse_group from = {
        .outer = open_vector(context, &scratch, group, members.outer, H5T_NATIVE_INT64),
        .inner = open_vector(context, &scratch, group, members.inner, H5T_NATIVE_INT64),
        .weights = open_vector(context, &scratch, group, "data", H5T_NATIVE_DOUBLE),
        .layout = members.layout};
    const sm_dataset *weights = &from.weights.dataset;
    from.complex_type = weights->id >= 0 && weights->rank == 1 ? complex_type_of(weights->id) : -1;
    if (from.complex_type >= 0) {
        from.weights.type = from.complex_type;
        from.weights.count = weights->shape[0];
    }
    sm_hdf5_unlock();
    if (sm_check_claim(context, 1, &from.outer.count, 1, source->size, true) &&
        sm_check_claim(context, 1, &from.inner.count, 1, source->size, true))
        play_group(context, &from, shape, collector);
    sm_hdf5_lock();
    const hid_t opened[] = {from.complex_type, weights->id, from.inner.dataset.id,
                            from.outer.dataset.id};
    for (int i = 0; i < SM_COUNT(opened); i++)
        sm_hdf5_close(opened[i]);
    sm_hdf5_unlock();
    sm_pool_free(&scratch);
    return sm_ok(context);
}
