#include "io/array_file.h"

/* Where a format can be written in both ways, codes and large arrays take the one that threads
 * share. */
static bool is_laid_out(const sm_format *format, const sm_array *array, const char *path) {
    enum { LARGE = 1 << 22 };
    if (!format->write_dense)
        return true;
    if (!format->lay_out || sm_ends_with(path, ".gz"))
        return false;
    return array->code_bits > 0 || sm_array_count(array) >= LARGE;
}

static void lay_out_and_fill(sm_context *context, const sm_format *format, sm_output *output,
                             const char *path, const sm_array *array) {
    int64_t offset = format->lay_out(context, output, path, array);
    if (sm_ok(context) && fflush(output->stream) != 0)
        sm_set_errno_error(context, "write it");
    sm_write_values(context, fileno(output->stream), offset,
                    sm_codes_of(array, format->least_code_bytes), array->values,
                    sm_array_count(array));
}

bool sm_write_array_file(sm_context *context, const sm_format *format, const sm_array *array,
                         const char *path) {
    sm_output output = {0};
    if (sm_output_open(context, &output, path) && is_laid_out(format, array, path))
        lay_out_and_fill(context, format, &output, path, array);
    else if (sm_ok(context))
        format->write_dense(context, &output, path, array);
    return sm_output_close(context, &output);
}
