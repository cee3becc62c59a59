#include "io/file/numbers.h"

#include "io/file/file.h"

#include <string.h>

bool sm_type_is_readable(sm_number_type type) {
    bool is_word = type.size == 2 || type.size == 4 || type.size == 8;
    if (type.kind == 'f')
        return is_word || type.size == (int)sizeof(long double);
    return (type.kind == 'i' || type.kind == 'u') && (is_word || type.size == 1);
}

static double from_half(uint16_t bits) {
    int exponent = bits >> 10 & 31, fraction = bits & 1023;
    double size = exponent == 31 ? (fraction ? NAN : INFINITY)
                  : exponent     ? ldexp(1024 + fraction, exponent - 25)
                                 : ldexp(fraction, -24);
    return bits >> 15 ? -size : size;
}

double sm_number_at(sm_number_type type, const void *bytes, int64_t index) {
    const unsigned char *from = (const unsigned char *)bytes + index * type.size;
    union {
        unsigned char bytes[sizeof(long double)];
        uint16_t u16;
        uint32_t u32;
        uint64_t u64;
        float f32;
        double f64;
        long double wide;
    } number = {{0}};
    if (!type.is_swapped && type.size == 8)
        memcpy(number.bytes, from, 8);
    else if (!type.is_swapped && type.size == 4)
        memcpy(number.bytes, from, 4);
    else
        for (int i = 0; i < type.size; i++)
            number.bytes[i] = from[type.is_swapped ? type.size - 1 - i : i];
    bool is_real = type.kind == 'f', is_signed = type.kind == 'i';
    switch (type.size) {
    case 1:
        return is_signed ? (int8_t)number.bytes[0] : number.bytes[0];
    case 2:
        return is_real ? from_half(number.u16) : is_signed ? (int16_t)number.u16 : number.u16;
    case 4:
        return is_real ? number.f32 : is_signed ? (double)(int32_t)number.u32 : (double)number.u32;
    case 8:
        return is_real ? number.f64 : is_signed ? (double)(int64_t)number.u64 : (double)number.u64;
    default:
        return (double)number.wide;
    }
}

/* What detectors write. */
static void store_words(float *to, bool is_signed, bool is_swapped, const unsigned char *bytes,
                        int64_t count) {
    const int sign = is_signed ? 0x8000 : 0, turn = is_swapped ? 8 : 0;
    for (int64_t i = 0; i < count; i++) {
        uint16_t word = 0;
        memcpy(&word, bytes + 2 * i, sizeof word);
        to[i] = (float)((((word << turn | word >> turn) & 0xffff) ^ sign) - sign);
    }
}

#define STORE_ALL(stored_type)                                                                     \
    for (int64_t i = 0; i < count; i++) {                                                          \
        stored_type number;                                                                        \
        memcpy(&number, bytes + i * (int64_t)sizeof number, sizeof number);                        \
        to[i] = (float)number;                                                                     \
    }

/* The other common types, in loops that can be vectorised. Returns false for the rest. */
static bool store_common(float *to, sm_number_type type, const unsigned char *bytes,
                         int64_t count) {
    if (type.kind == 'u' && type.size == 1)
        STORE_ALL(uint8_t)
    else if (type.kind == 'u' && type.size == 4 && !type.is_swapped)
        STORE_ALL(uint32_t)
    else if (type.kind == 'i' && type.size == 4 && !type.is_swapped)
        STORE_ALL(int32_t)
    else if (type.kind == 'f' && type.size == 8 && !type.is_swapped)
        STORE_ALL(double)
    else
        return false;
    return true;
}

void sm_array_store(sm_array *array, int64_t at, sm_number_type type, const void *bytes,
                    int64_t count) {
    if (array->precise)
        for (int64_t i = 0; i < count; i++)
            array->precise[at + i] = sm_number_at(type, bytes, i);
    else if (type.kind == 'f' && type.size == sizeof(float) && !type.is_swapped)
        memcpy(array->values + at, bytes, (size_t)count * sizeof(float));
    else if (type.kind != 'f' && type.size == 2)
        store_words(array->values + at, type.kind == 'i', type.is_swapped, bytes, count);
    else if (!store_common(array->values + at, type, bytes, count))
        for (int64_t i = 0; i < count; i++)
            array->values[at + i] = (float)sm_number_at(type, bytes, i);
}

bool sm_array_fill(sm_context *context, sm_array *array, sm_number_type type, sm_byte_reader *read,
                   void *source) {
    unsigned char bytes[1 << 16];
    int64_t count = sm_array_count(array), piece = (int64_t)sizeof bytes / type.size;
    for (int64_t at = 0; at < count && sm_ok(context); at += piece)
        if (read(context, source, bytes, (size_t)(SM_MIN(piece, count - at) * type.size)))
            sm_array_store(array, at, type, bytes, SM_MIN(piece, count - at));
    return sm_ok(context);
}

bool sm_read_on(sm_context *context, void *cursor, void *bytes, size_t count) {
    sm_file_cursor *at = cursor;
    at->offset += (int64_t)count;
    return sm_read_at(context, at->descriptor, at->offset - (int64_t)count, bytes, count);
}

bool sm_read_numbers(sm_context *context, sm_file_cursor from, sm_number_type type, int64_t count,
                     sm_array *array, int64_t at) {
    if (!array->precise && type.kind == 'f' && type.size == sizeof(float) && !type.is_swapped)
        return sm_read_on(context, &from, array->values + at, (size_t)count * sizeof(float));
    unsigned char bytes[1 << 15];
    const int64_t piece = (int64_t)sizeof bytes / type.size;
    for (int64_t done = 0; done < count; done += piece) {
        int64_t some = SM_MIN(piece, count - done);
        if (!sm_read_on(context, &from, bytes, (size_t)(some * type.size)))
            return false;
        sm_array_store(array, at + done, type, bytes, some);
    }
    return sm_ok(context);
}

bool sm_check_claim(sm_context *context, int rank, const int64_t *shape, int size,
                    int64_t available, bool is_compressed) {
    /* Deflate shrinks by at most 1032 times, and TIFF's LZW by under 3000. */
    double room = is_compressed ? 4096.0 * (double)available + (1 << 20) : (double)available;
    double bytes = size;
    for (int axis = 0; axis < rank; axis++)
        bytes *= (double)shape[axis];
    if (bytes > room)
        return sm_bad_input(context,
                            "the file is cut short or damaged: %s values need %s, and it "
                            "holds %s",
                            sm_shape_label(rank, shape).text, sm_bytes_label(bytes).text,
                            sm_bytes_label((double)SM_MAX(available, 0)).text);
    return sm_ok(context);
}
