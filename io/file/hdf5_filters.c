#include "io/file/hdf5_filters.h"

#include <blosc.h>
#include <libdeflate.h>
#include <limits.h>
#include <lz4.h>
#include <lzf.h>
#include <stdlib.h>
#include <string.h>
#include <zstd.h>

/* The numbers that The HDF Group has given out. */
enum { BZIP2 = 307, LZF = 32000, BLOSC = 32001, LZ4 = 32004, BITSHUFFLE = 32008, ZSTD = 32015 };

typedef struct {
    const unsigned char *bytes;
    size_t count;
} span;

/* NULL if fewer are left. */
static const unsigned char *take(span *from, size_t count) {
    if (count > from->count)
        return NULL;
    from->bytes += count;
    from->count -= count;
    return from->bytes - count;
}

/* 0 if too few bytes are left. */
static size_t take_big_endian(span *from, size_t width) {
    const unsigned char *bytes = take(from, width);
    if (!bytes)
        return 0;
    size_t value = 0;
    for (size_t i = 0; i < width; i++)
        value = value << 8 | bytes[i];
    return value;
}

/* A block after its length. It is empty if it is cut short. */
static span take_block(span *from) {
    const size_t count = take_big_endian(from, 4);
    const unsigned char *bytes = take(from, count);
    return (span){.bytes = bytes, .count = bytes ? count : 0};
}

static bool unpack_lz4_block(span block, void *plain, size_t count) {
    return block.count > 0 && LZ4_decompress_safe((const char *)block.bytes, plain,
                                                  (int)block.count, (int)count) == (int)count;
}

/* ---- gzip, lzf, blosc and zstd, whose chunks are one stream of their library ---- */

static size_t unpack_gzip(span packed, void *plain, size_t room) {
    struct libdeflate_decompressor *inflater = libdeflate_alloc_decompressor();
    size_t count = 0;
    if (!inflater || libdeflate_zlib_decompress(inflater, packed.bytes, packed.count, plain, room,
                                                &count) != LIBDEFLATE_SUCCESS)
        count = 0;
    libdeflate_free_decompressor(inflater);
    return count;
}

/* The stream does not state its length. The filter's third setting is the length of a chunk, to
 * which an earlier filter may have added a header or a checksum. */
static size_t lzf_room(const sm_hdf5_filter *filter, span packed) {
    enum { MOST_ADDED_BYTES = 1024, MOST_COMPRESSION = 88 };
    if (filter->settings[2] == 0)
        return MOST_COMPRESSION * packed.count;
    return (size_t)filter->settings[2] + MOST_ADDED_BYTES;
}

/* 0 if the header does not fit the chunk. */
static size_t blosc_room(span packed) {
    size_t count = 0;
    return blosc_cbuffer_validate(packed.bytes, packed.count, &count) == 0 ? count : 0;
}

static size_t unpack_blosc(span packed, void *plain, size_t room) {
    if (blosc_room(packed) == 0)
        return 0;
    const int count = blosc_decompress_ctx(packed.bytes, plain, room, 1);
    return (size_t)SM_MAX(count, 0);
}

static size_t unpack_zstd(span packed, void *plain, size_t room) {
    const size_t count = ZSTD_decompress(plain, room, packed.bytes, packed.count);
    return ZSTD_isError(count) ? 0 : count;
}

/* ---- LZ4: the chunk's length and a block's, and then the blocks ---- */

static size_t unpack_lz4(span packed, unsigned char *plain, size_t room) {
    const size_t total = take_big_endian(&packed, 8), block_bytes = take_big_endian(&packed, 4);
    if (total > room || block_bytes == 0)
        return 0;
    for (size_t done = 0; done < total; done += block_bytes) {
        const size_t count = SM_MIN(block_bytes, total - done);
        const span block = take_block(&packed);
        if (block.bytes && block.count == count) /* It would not shrink, and is stored as it was. */
            memcpy(plain + done, block.bytes, count);
        else if (!unpack_lz4_block(block, plain + done, count))
            return 0;
    }
    return total;
}

/* ---- Bitshuffle ----
 * Numbers are taken in blocks, of a multiple of 8. A block has the lowest bit of every number, then
 * the next bit of every one, and so on. The last few numbers, under 8, are stored as they are.
 * If the blocks are compressed, the chunk is framed as LZ4's is. */

enum { WIDTH_SETTING = 2, BLOCK_SETTING = 3, CODEC_SETTING = 4 };
enum { NO_CODEC = 0, LZ4_CODEC = 2, ZSTD_CODEC = 3 };

/* Of 8 x 8 bits, with a row in each byte: swaps the corners of the squares of 2, 4 and 8. */
static uint64_t transpose_bits(uint64_t bits) {
    static const uint64_t corners[] = {0x00AA00AA00AA00AA, 0x0000CCCC0000CCCC, 0x00000000F0F0F0F0};
    for (int level = 0; level < 3; level++) {
        const int distance = 7 << level;
        const uint64_t different = (bits ^ bits >> distance) & corners[level];
        bits ^= different | different << distance;
    }
    return bits;
}

static void unshuffle_bits(const unsigned char *restrict from, size_t numbers, size_t width,
                           unsigned char *restrict to) {
    const size_t groups = numbers / 8;
    for (size_t byte = 0; byte < width; byte++) {
        for (size_t group = 0; group < groups; group++) {
            uint64_t bits = 0;
            for (size_t bit = 0; bit < 8; bit++)
                bits |= (uint64_t)from[(8 * byte + bit) * groups + group] << 8 * bit;
            bits = transpose_bits(bits);
            for (size_t number = 0; number < 8; number++)
                to[(8 * group + number) * width + byte] = (unsigned char)(bits >> 8 * number);
        }
    }
}

/* The next block's shuffled bytes, in `packed` or in `scratch`. NULL if it is damaged. */
static const unsigned char *take_shuffled(span *packed, unsigned codec, ZSTD_DCtx *zstd,
                                          size_t count, unsigned char *scratch) {
    if (codec == NO_CODEC)
        return take(packed, count);
    const span block = take_block(packed);
    if (codec == LZ4_CODEC && unpack_lz4_block(block, scratch, count))
        return scratch;
    if (zstd && ZSTD_decompressDCtx(zstd, scratch, count, block.bytes, block.count) == count)
        return scratch;
    return NULL;
}

static size_t unpack_bitshuffle(const sm_hdf5_filter *filter, span packed, unsigned char *plain,
                                size_t room) {
    const unsigned codec = filter->settings[CODEC_SETTING];
    const size_t width = filter->settings[WIDTH_SETTING];
    if (width == 0)
        return 0;
    size_t total = packed.count, block_numbers = filter->settings[BLOCK_SETTING];
    if (codec != NO_CODEC) {
        total = take_big_endian(&packed, 8);
        block_numbers = take_big_endian(&packed, 4) / width;
    }
    if (block_numbers == 0) /* The format's default. */
        block_numbers = SM_MAX(8192 / width / 8 * 8, 128);
    if (total == 0 || total > room || total % width != 0 || block_numbers % 8 != 0)
        return 0;
    const size_t block_bytes = SM_MIN(block_numbers * width, total);
    const size_t shuffled_bytes = total - total % (8 * width);
    unsigned char *scratch = malloc(block_bytes);
    ZSTD_DCtx *zstd = codec == ZSTD_CODEC ? ZSTD_createDCtx() : NULL;
    size_t done = 0;
    while (scratch && done < shuffled_bytes) {
        const size_t count = SM_MIN(block_bytes, shuffled_bytes - done);
        const unsigned char *shuffled = take_shuffled(&packed, codec, zstd, count, scratch);
        if (!shuffled)
            break;
        unshuffle_bits(shuffled, count / width, width, plain + done);
        done += count;
    }
    ZSTD_freeDCtx(zstd);
    free(scratch);
    const unsigned char *rest = take(&packed, total - shuffled_bytes);
    if (done < shuffled_bytes || !rest)
        return 0;
    memcpy(plain + done, rest, total - done);
    return total;
}

/* ---- Any of them ---- */

size_t sm_hdf5_unpack(const sm_hdf5_filter *filter, const void *packed, size_t count, void *plain,
                      size_t room) {
    const span bytes = {.bytes = packed, .count = count};
    if (count == 0 || count > INT_MAX || room > INT_MAX)
        return 0;
    switch (filter->id) {
    case H5Z_FILTER_DEFLATE:
        return unpack_gzip(bytes, plain, room);
    case LZF:
        return lzf_decompress(packed, (unsigned)count, plain, (unsigned)room);
    case BLOSC:
        return unpack_blosc(bytes, plain, room);
    case LZ4:
        return unpack_lz4(bytes, plain, room);
    case BITSHUFFLE:
        return unpack_bitshuffle(filter, bytes, plain, room);
    case ZSTD:
        return unpack_zstd(bytes, plain, room);
    default:
        return 0;
    }
}

/* HDF5 does not tell a filter how long the unpacked chunk should be, so the chunk must. */
static size_t stated_room(const sm_hdf5_filter *filter, span packed) {
    if (filter->id == LZF)
        return lzf_room(filter, packed);
    if (filter->id == BLOSC)
        return blosc_room(packed);
    if (filter->id == ZSTD)
        return ZSTD_getFrameContentSize(packed.bytes, packed.count);
    if (filter->id == BITSHUFFLE && filter->settings[CODEC_SETTING] == NO_CODEC)
        return packed.count;
    return take_big_endian(&packed, 8);
}

/* As HDF5 calls a filter: replaces the buffer, and returns its useful length, or 0 on failure. */
static size_t read_for_hdf5(H5Z_filter_t id, unsigned flags, size_t setting_count,
                            const unsigned *settings, size_t count, size_t *buffer_size,
                            void **buffer) {
    if (!(flags & H5Z_FLAG_REVERSE))
        return 0;
    sm_hdf5_filter filter = {.id = id};
    for (size_t i = 0; i < SM_MIN(setting_count, SM_MOST_FILTER_SETTINGS); i++)
        filter.settings[i] = settings[i];
    const size_t room = stated_room(&filter, (span){.bytes = *buffer, .count = count});
    void *plain = room > 0 && room <= INT_MAX ? H5allocate_memory(room, true) : NULL;
    const size_t written = plain ? sm_hdf5_unpack(&filter, *buffer, count, plain, room) : 0;
    if (written == 0) {
        H5free_memory(plain);
        return 0;
    }
    H5free_memory(*buffer);
    *buffer = plain;
    *buffer_size = room;
    return written;
}

/* Nor does HDF5 tell a filter its own number, so each needs a function. */
#define DEFINE_READER(name, id)                                                                    \
    static size_t name(unsigned flags, size_t setting_count, const unsigned *settings,             \
                       size_t count, size_t *buffer_size, void **buffer) {                         \
        return read_for_hdf5(id, flags, setting_count, settings, count, buffer_size, buffer);      \
    }
DEFINE_READER(read_lzf, LZF)
DEFINE_READER(read_blosc, BLOSC)
DEFINE_READER(read_lz4, LZ4)
DEFINE_READER(read_bitshuffle, BITSHUFFLE)
DEFINE_READER(read_zstd, ZSTD)

/* NULL if we have none. */
static H5Z_func_t reader_of(const sm_hdf5_filter *filter) {
    switch (filter->id) {
    case LZF:
        return read_lzf;
    case BLOSC:
        return read_blosc;
    case LZ4:
        return read_lz4;
    case BITSHUFFLE:
        return read_bitshuffle;
    case ZSTD:
        return read_zstd;
    default:
        return NULL;
    }
}

sm_hdf5_filter sm_hdf5_filter_at(hid_t creation, int index) {
    sm_hdf5_filter filter = {0};
    size_t count = SM_MOST_FILTER_SETTINGS;
    filter.id =
        H5Pget_filter2(creation, (unsigned)index, NULL, &count, filter.settings, 0, NULL, NULL);
    return filter;
}

bool sm_hdf5_can_unpack(const sm_hdf5_filter *filter) {
    return filter->id == H5Z_FILTER_DEFLATE || reader_of(filter);
}

/* A filter that HDF5 has, or finds as a plugin, stays: others in the process may write with it.
 * But bitshuffle's plugins before 0.4 take zstd's blocks for plain ones, and give wrong numbers. */
static bool needs_our_reader(const sm_hdf5_filter *filter) {
    if (filter->id == BITSHUFFLE && filter->settings[CODEC_SETTING] == ZSTD_CODEC)
        return true;
    return reader_of(filter) && H5Zfilter_avail(filter->id) <= 0;
}

void sm_hdf5_provide_filters(hid_t creation) {
    for (int i = 0; i < H5Pget_nfilters(creation); i++) {
        const sm_hdf5_filter filter = sm_hdf5_filter_at(creation, i);
        if (needs_our_reader(&filter))
            H5Zregister(&(H5Z_class2_t){.version = H5Z_CLASS_T_VERS,
                                        .id = filter.id,
                                        .decoder_present = true,
                                        .name = "sysmat's reader",
                                        .filter = reader_of(&filter)});
    }
}

void sm_hdf5_refuse_missing_filter(sm_context *context, hid_t dataset) {
    hid_t creation = H5Dget_create_plist(dataset);
    for (int i = 0; i < H5Pget_nfilters(creation); i++) {
        const int id = sm_hdf5_filter_at(creation, i).id;
        if (H5Zfilter_avail(id) <= 0)
            sm_bad_input(context,
                         "it needs HDF5's %s filter, number %d; %spoint HDF5_PLUGIN_PATH at the "
                         "plugins of PyPI's hdf5plugin",
                         id == BZIP2 ? "bzip2" : "compression", id,
                         id == BZIP2 ? "install Debian's hdf5-filter-plugin, or " : "");
    }
    H5Pclose(creation);
}
