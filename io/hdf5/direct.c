#include "io/hdf5/direct.h"

#include "io/file/attempt.h"
#include "io/file/hdf5_filters.h"
#include "sysmat/base/tuning.h"

#include <string.h>

enum {
    AXES = 3,
    /* Smaller chunks cost more to find than to read. */
    LEAST_CHUNK_BYTES = 2 << 10,
    /* What all threads together may hold of packed and unpacked chunks. */
    MOST_BUFFERED_BYTES = 256 << 20,
    /* HDF5 1.10 walks through the chunks' index for each address. */
    MOST_ADDRESSES = 8192,
    LEAST_ADDRESSED_BYTES = 64 << 10
};

/* A dataset of two axes counts as one plane, and a contiguous one as one chunk. */
struct sm_hdf5_layout {
    int64_t shape[AXES], chunk[AXES];
    int64_t chunks[AXES]; /* along each axis */
    int64_t chunk_bytes;
    int64_t *addresses; /* [chunk], 0 until it is needed; NULL if the chunks are packed */
    sm_number_type type;
    sm_hdf5_filter filter; /* that packed the chunks */
    int descriptor;
    int rank;
    bool is_shuffled;
};

/* ---- The layout ---- */

static bool find_type(hid_t dataset, sm_number_type *found) {
    const struct {
        hid_t little, big;
        int size;
        char kind;
    } plain[] = {
        {H5T_STD_U8LE, H5T_STD_U8BE, 1, 'u'},     {H5T_STD_I8LE, H5T_STD_I8BE, 1, 'i'},
        {H5T_STD_U16LE, H5T_STD_U16BE, 2, 'u'},   {H5T_STD_I16LE, H5T_STD_I16BE, 2, 'i'},
        {H5T_STD_U32LE, H5T_STD_U32BE, 4, 'u'},   {H5T_STD_I32LE, H5T_STD_I32BE, 4, 'i'},
        {H5T_IEEE_F32LE, H5T_IEEE_F32BE, 4, 'f'}, {H5T_IEEE_F64LE, H5T_IEEE_F64BE, 8, 'f'}};
    hid_t type = H5Dget_type(dataset);
    for (int i = 0; i < SM_COUNT(plain); i++) {
        if (H5Tequal(type, plain[i].little) > 0)
            *found = sm_type_of(plain[i].kind, plain[i].size, false);
        else if (H5Tequal(type, plain[i].big) > 0)
            *found = sm_type_of(plain[i].kind, plain[i].size, true);
    }
    sm_hdf5_close(type);
    return found->size > 0;
}

/* Of the file that holds the dataset, which may lie behind a link; or -1. Versions of HDF5 disagree
 * on whether a chunk's address includes a user block, so a file with one is left to the library. */
static int find_descriptor(hid_t dataset) {
    hid_t file = H5Iget_file_id(dataset);
    hid_t access = H5Fget_access_plist(file), creation = H5Fget_create_plist(file);
    hsize_t user_block = 0;
    void *handle = NULL;
    int descriptor = -1;
    if (H5Pget_driver(access) == H5FD_SEC2 && H5Pget_userblock(creation, &user_block) >= 0 &&
        user_block == 0 && H5Fget_vfd_handle(file, H5P_DEFAULT, &handle) >= 0 && handle)
        descriptor = *(int *)handle;
    sm_hdf5_close(creation);
    sm_hdf5_close(access);
    sm_hdf5_close(file);
    return descriptor;
}

/* HDF5 1.10 numbers the chunks wrongly where another axis than the first may grow. */
static bool grows_only_in_front(const sm_dataset *dataset) {
    hsize_t most[H5S_MAX_RANK] = {0};
    hid_t space = H5Dget_space(dataset->id);
    bool is_so = H5Sget_simple_extent_dims(space, NULL, most) == dataset->rank;
    sm_hdf5_close(space);
    for (int axis = 1; axis < dataset->rank; axis++)
        is_so &= most[axis] == (hsize_t)dataset->shape[axis];
    return is_so;
}

static bool find_chunks(hid_t creation, sm_hdf5_layout *self) {
    hsize_t sizes[AXES] = {1, 1, 1};
    if (H5Pget_layout(creation) == H5D_CONTIGUOUS)
        for (int axis = 0; axis < AXES; axis++)
            sizes[axis] = (hsize_t)self->shape[axis];
    else if (H5Pget_chunk(creation, self->rank, sizes + AXES - self->rank) != self->rank)
        return false;
    double bytes = self->type.size, reach = self->type.size;
    for (int axis = 0; axis < AXES; axis++) {
        bytes *= (double)sizes[axis];
        reach *= (double)self->shape[axis];
    }
    if (bytes < LEAST_CHUNK_BYTES || fmax(bytes, reach) > 1e17)
        return false;
    for (int axis = 0; axis < AXES; axis++) {
        self->chunk[axis] = (int64_t)sizes[axis];
        self->chunks[axis] = sm_divide_up(self->shape[axis], self->chunk[axis]);
    }
    self->chunk_bytes = (int64_t)bytes;
    return true;
}

static bool take_packed(hid_t creation, sm_hdf5_layout *self) {
    const int filters = H5Pget_nfilters(creation);
    const sm_hdf5_filter first = sm_hdf5_filter_at(creation, 0);
    self->is_shuffled = filters == 2 && first.id == H5Z_FILTER_SHUFFLE &&
                        first.settings[0] == (unsigned)self->type.size;
    self->filter = sm_hdf5_filter_at(creation, filters - 1);
    return (filters == 1 || self->is_shuffled) && sm_hdf5_can_unpack(&self->filter) &&
           self->chunk_bytes <= MOST_BUFFERED_BYTES / 2;
}

static bool take_plain(sm_context *context, sm_pool *pool, const sm_dataset *dataset,
                       hid_t creation, sm_hdf5_layout *self) {
    const int64_t count = self->chunks[0] * self->chunks[1];
    const bool is_contiguous = H5Pget_layout(creation) == H5D_CONTIGUOUS;
    if (self->chunk[2] != self->shape[2] || count > MOST_ADDRESSES)
        return false;
    if (is_contiguous && H5Dget_storage_size(dataset->id) != (hsize_t)self->chunk_bytes)
        return false;
    if (!is_contiguous &&
        (self->chunk_bytes < LEAST_ADDRESSED_BYTES || !grows_only_in_front(dataset)))
        return false;
    self->addresses = sm_new(context, pool, count, int64_t);
    if (!self->addresses || !is_contiguous)
        return self->addresses != NULL;
    haddr_t address = H5Dget_offset(dataset->id);
    if (address == 0 || address > INT64_MAX / 2)
        return false;
    self->addresses[0] = (int64_t)address;
    return true;
}

sm_hdf5_layout *sm_hdf5_find_layout(sm_context *context, sm_pool *pool, const sm_dataset *dataset) {
    if (!sm_ok(context) || dataset->rank < 2 || dataset->rank > AXES)
        return NULL;
    sm_hdf5_layout found = {.shape = {1}, .rank = dataset->rank};
    for (int axis = 0; axis < dataset->rank; axis++) {
        if (dataset->shape[axis] < 1)
            return NULL;
        found.shape[AXES - dataset->rank + axis] = dataset->shape[axis];
    }
    found.descriptor = find_descriptor(dataset->id);
    hid_t creation = H5Dget_create_plist(dataset->id);
    bool is_usable = found.descriptor >= 0 && find_type(dataset->id, &found.type) &&
                     find_chunks(creation, &found);
    if (is_usable && H5Pget_nfilters(creation) == 0)
        is_usable = take_plain(context, pool, dataset, creation, &found);
    else if (is_usable)
        is_usable = take_packed(creation, &found);
    sm_hdf5_close(creation);
    sm_hdf5_layout *self = is_usable ? sm_new(context, pool, 1, sm_hdf5_layout) : NULL;
    if (self)
        *self = found;
    return self;
}

/* ---- A box ---- */

typedef struct {
    hid_t dataset;
    const sm_hdf5_layout *layout;
    int64_t first[AXES], size[AXES];
    int64_t first_chunk[AXES], chunks[AXES]; /* that it meets */
    float *values;
} box;

/* Sets `corner` to the first element of one of the chunks that the box meets. */
static void find_corner(const box *self, int64_t index, hsize_t *corner) {
    for (int axis = AXES - 1; axis >= 0; axis--) {
        int64_t chunk = self->first_chunk[axis] + index % self->chunks[axis];
        corner[axis] = (hsize_t)chunk * (hsize_t)self->layout->chunk[axis];
        index /= self->chunks[axis];
    }
}

/* ---- Chunks that lie in the file as they are ---- */

static int64_t *address_of(const sm_hdf5_layout *layout, int64_t plane, int64_t row) {
    return layout->addresses + plane / layout->chunk[0] * layout->chunks[1] +
           row / layout->chunk[1];
}

static bool find_addresses(const box *self) {
    const sm_hdf5_layout *layout = self->layout;
    for (int64_t i = 0; i < self->chunks[0] * self->chunks[1]; i++) {
        hsize_t corner[AXES], bytes = 0;
        find_corner(self, i, corner);
        int64_t *known = address_of(layout, (int64_t)corner[0], (int64_t)corner[1]);
        if (*known > 0)
            continue;
        haddr_t address = HADDR_UNDEF;
        unsigned skipped_filters = 0;
        if (H5Dget_chunk_info_by_coord(self->dataset, corner + AXES - layout->rank,
                                       &skipped_filters, &address, &bytes) < 0 ||
            address == 0 || address > INT64_MAX / 2 || bytes != (hsize_t)layout->chunk_bytes)
            return false;
        *known = (int64_t)address;
    }
    return true;
}

/* Of a box of whole lines. Those that follow one another in the file are read together. */
static bool read_lines(sm_context *context, void *user, int64_t first, int64_t end) {
    const box *self = user;
    const sm_hdf5_layout *layout = self->layout;
    const int64_t width = layout->shape[2];
    for (int64_t line = first; line < end && sm_ok(context);) {
        int64_t plane = self->first[0] + line / self->size[1];
        int64_t row = self->first[1] + line % self->size[1];
        int64_t lines = SM_MIN(end - line, self->size[1] - line % self->size[1]);
        lines = SM_MIN(lines, layout->chunk[1] - row % layout->chunk[1]);
        int64_t in_chunk = plane % layout->chunk[0] * layout->chunk[1] + row % layout->chunk[1];
        sm_file_cursor from = {layout->descriptor, *address_of(layout, plane, row) +
                                                       in_chunk * width * layout->type.size};
        sm_read_numbers(context, from, layout->type, lines * width,
                        &(sm_array){.values = self->values}, line * width);
        line += lines;
    }
    return true;
}

/* ---- Packed chunks ---- */

/* Returns how many bytes it has; 0 if it is missing, or has not passed all of the filters. */
static size_t fetch_chunk(const box *self, const hsize_t *corner, size_t room, void *packed) {
    const hsize_t *offset = corner + AXES - self->layout->rank;
    hsize_t bytes = 0;
    uint32_t skipped_filters = 0;
    sm_hdf5_lock();
    bool is_read = H5Dget_chunk_storage_size(self->dataset, offset, &bytes) >= 0 && bytes > 0 &&
                   bytes <= room &&
                   H5Dread_chunk(self->dataset, H5P_DEFAULT, offset, &skipped_filters, packed) >= 0;
    H5Eclear2(H5E_DEFAULT);
    sm_hdf5_unlock();
    return is_read && skipped_filters == 0 ? (size_t)bytes : 0;
}

/* A shuffled chunk has the first byte of every number, then the second of every one, and so on. */
static inline void unshuffle(int size, int64_t numbers, const unsigned char *restrict from,
                             int64_t count, unsigned char *restrict to) {
    for (int64_t i = 0; i < count; i++)
        for (int byte = 0; byte < size; byte++)
            to[i * size + byte] = from[byte * numbers + i];
}

/* Stores `count` numbers of an unpacked chunk, from number `first` on. `room` can hold a chunk. */
static void store_run(const sm_hdf5_layout *layout, const unsigned char *chunk, int64_t first,
                      int64_t count, unsigned char *room, float *to) {
    const int size = layout->type.size;
    const int64_t numbers = layout->chunk_bytes / size;
    const unsigned char *bytes = room;
    /* A constant size lets the loop be vectorised. */
    if (!layout->is_shuffled)
        bytes = chunk + first * size;
    else if (size == 2)
        unshuffle(2, numbers, chunk + first, count, room);
    else if (size == 4)
        unshuffle(4, numbers, chunk + first, count, room);
    else
        unshuffle(size, numbers, chunk + first, count, room);
    sm_array_store(&(sm_array){.values = to}, 0, layout->type, bytes, count);
}

static void store_chunk(const box *self, const hsize_t *corner, const unsigned char *chunk,
                        unsigned char *room) {
    const int64_t *shape = self->layout->chunk;
    int64_t first[AXES], end[AXES], shift[AXES]; /* within the chunk, and from there to the box */
    for (int axis = 0; axis < AXES; axis++) {
        shift[axis] = (int64_t)corner[axis] - self->first[axis];
        first[axis] = SM_MAX(-shift[axis], 0);
        end[axis] = SM_MIN(self->size[axis] - shift[axis], shape[axis]);
    }
    for (int64_t plane = first[0]; plane < end[0]; plane++) {
        for (int64_t row = first[1]; row < end[1]; row++) {
            int64_t line = (plane + shift[0]) * self->size[1] + row + shift[1];
            store_run(self->layout, chunk, (plane * shape[1] + row) * shape[2] + first[2],
                      end[2] - first[2], room,
                      self->values + line * self->size[2] + first[2] + shift[2]);
        }
    }
}

static bool unpack_chunks(sm_context *context, void *user, int64_t first, int64_t end) {
    const box *self = user;
    /* Packing what will not shrink adds a little. */
    const size_t bytes = (size_t)self->layout->chunk_bytes, room = bytes + bytes / 64 + 64;
    sm_buffer packed = {0}, chunk = {0};
    bool is_sound =
        sm_reserve(context, &packed, room, char) && sm_reserve(context, &chunk, bytes, char);
    for (int64_t i = first; i < end && is_sound; i++) {
        hsize_t corner[AXES];
        find_corner(self, i, corner);
        size_t count = fetch_chunk(self, corner, room, packed.bytes);
        is_sound =
            sm_hdf5_unpack(&self->layout->filter, packed.bytes, count, chunk.bytes, bytes) == bytes;
        if (is_sound)
            store_chunk(self, corner, chunk.bytes, packed.bytes);
    }
    sm_buffer_free(&chunk);
    sm_buffer_free(&packed);
    return is_sound;
}

static bool attempt_unlocked(sm_context *context, int64_t count, int64_t most_threads,
                             sm_attempt *attempt, box *wanted) {
    int depth = sm_hdf5_step_out();
    bool is_done = sm_attempt_in_threads(context, count, most_threads, attempt, wanted);
    sm_hdf5_step_in(depth);
    return is_done;
}

/* Returns false where the library has to read it, as for a chunk that is missing or damaged. */
static bool read_directly(sm_context *context, const sm_dataset *dataset, const int64_t *first,
                          const int64_t *sizes, float *values) {
    const sm_hdf5_layout *layout = dataset->layout;
    box wanted = {.dataset = dataset->id, .layout = layout, .size = {1}, .values = values};
    memcpy(wanted.first + AXES - layout->rank, first, (size_t)layout->rank * sizeof *first);
    memcpy(wanted.size + AXES - layout->rank, sizes, (size_t)layout->rank * sizeof *sizes);
    for (int axis = 0; axis < AXES; axis++) {
        int64_t end = wanted.first[axis] + wanted.size[axis];
        if (wanted.size[axis] < 1 || end > layout->shape[axis])
            return false;
        wanted.first_chunk[axis] = wanted.first[axis] / layout->chunk[axis];
        wanted.chunks[axis] = sm_divide_up(end, layout->chunk[axis]) - wanted.first_chunk[axis];
    }
    if (!layout->addresses) {
        int64_t count = wanted.chunks[0] * wanted.chunks[1] * wanted.chunks[2];
        int64_t most_threads = SM_MIN(MOST_BUFFERED_BYTES / 2 / layout->chunk_bytes,
                                      count * layout->chunk_bytes / SM_PARALLEL_LENGTH);
        return attempt_unlocked(context, count, most_threads, unpack_chunks, &wanted);
    }
    if (wanted.size[2] != layout->shape[2] || !find_addresses(&wanted))
        return false;
    int64_t lines = wanted.size[0] * wanted.size[1];
    return attempt_unlocked(context, lines, lines * wanted.size[2] / SM_PARALLEL_LENGTH, read_lines,
                            &wanted);
}

bool sm_hdf5_read_floats(sm_context *context, const sm_dataset *dataset, const int64_t *first,
                         const int64_t *sizes, float *values) {
    if (sm_ok(context) && dataset->layout && read_directly(context, dataset, first, sizes, values))
        return true;
    return sm_hdf5_read_box(context, dataset, first, sizes, H5T_NATIVE_FLOAT, values);
}
