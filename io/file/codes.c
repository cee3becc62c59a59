#include "io/file/codes.h"

#include "io/file/file.h"
#include "sysmat/base/tuning.h"

#include <string.h>

#define MARK "sysmat window:"

sm_codes sm_codes_of(const sm_array *array, int least_bytes) {
    if (array->code_bits == 0)
        return (sm_codes){.bytes = sizeof(float)};
    return (sm_codes){.low = array->window[0],
                      .high = array->window[1],
                      .greatest = (1 << array->code_bits) - 1,
                      .bytes = SM_MAX(array->code_bits / 8, least_bytes)};
}

void sm_encode(sm_context *context, sm_codes coding, const float *values, int64_t count,
               void *codes) {
    const double scale = coding.greatest / (coding.high - coding.low);
#pragma omp parallel for num_threads(sm_threads(context)) if (count > SM_PARALLEL_LENGTH)
    for (int64_t i = 0; i < count; i++) {
        double level = (values[i] - coding.low) * scale;
        level = level > 0 ? level : 0;
        level = level < coding.greatest ? level : coding.greatest;
        /* The level is not negative, so the casts round it. */
        level += 0.5;
        if (coding.bytes == 1)
            ((uint8_t *)codes)[i] = (uint8_t)level;
        else
            ((uint16_t *)codes)[i] = (uint16_t)level;
    }
}

bool sm_write_values(sm_context *context, int descriptor, int64_t offset, sm_codes coding,
                     const float *values, int64_t count) {
    enum { MOST_AT_ONCE = 1 << 24 };
    if (coding.greatest == 0)
        return sm_write_at(context, descriptor, offset, values, (size_t)count * sizeof(float),
                           true);
    sm_pool scratch = {0};
    char *codes = sm_new(context, &scratch, SM_MIN(count, MOST_AT_ONCE) * coding.bytes, char);
    for (int64_t done = 0; done < count && sm_ok(context) && codes; done += MOST_AT_ONCE) {
        int64_t length = SM_MIN(count - done, MOST_AT_ONCE);
        sm_encode(context, coding, values + done, length, codes);
        sm_write_at(context, descriptor, offset + done * coding.bytes, codes,
                    (size_t)(length * coding.bytes), true);
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}

sm_label sm_window_line(sm_codes coding) {
    sm_label line = {""};
    if (coding.greatest > 0)
        sm_snprintf(line.text, sizeof line.text, MARK " %s %s %d", sm_number_label(coding.low).text,
                    sm_number_label(coding.high).text, coding.greatest);
    return line;
}

sm_codes sm_find_window_line(const void *bytes, size_t count) {
    const char *start = memmem(bytes, count, MARK, strlen(MARK));
    if (!start)
        return (sm_codes){0};
    sm_label line = {""};
    memcpy(line.text, start,
           SM_MIN(count - (size_t)(start - (const char *)bytes), sizeof line.text - 1));
    const char *at = line.text + strlen(MARK);
    double low = sm_to_double(at, &at);
    double high = sm_to_double(at, &at);
    double greatest = sm_to_double(at, &at);
    if (!(low < high) || !isfinite(high - low) || (greatest != UINT8_MAX && greatest != UINT16_MAX))
        return (sm_codes){0};
    return (sm_codes){.low = low, .high = high, .greatest = (int)greatest};
}

void sm_decode(sm_codes coding, sm_array *array) {
    if (coding.greatest == 0)
        return;
    const double step = sm_code_step(coding);
    const int64_t count = sm_array_count(array);
    for (int64_t i = 0; i < count; i++) {
        double value = coding.low + step * sm_array_at(array, i);
        if (array->precise)
            array->precise[i] = value;
        else
            array->values[i] = (float)value;
    }
}
