#include "io/file/text_file.h"

#include "io/file/file.h"

#include <errno.h>
#include <iconv.h>
#include <string.h>
#include <unistd.h>

/* The encoding that the first bytes show, or NULL for one byte a character. */
static const char *wide_encoding(const unsigned char *bytes, size_t count) {
    if (count >= 4 && memcmp(bytes, "\xff\xfe\0\0", 4) == 0)
        return "UTF-32LE";
    if (count >= 4 && memcmp(bytes, "\0\0\xfe\xff", 4) == 0)
        return "UTF-32BE";
    if (count < 2)
        return NULL;
    bool alternates = count >= 4 && !bytes[0] == !bytes[2] && !bytes[1] == !bytes[3];
    if (memcmp(bytes, "\xff\xfe", 2) == 0 || (alternates && bytes[0] && !bytes[1]))
        return "UTF-16LE";
    if (memcmp(bytes, "\xfe\xff", 2) == 0 || (alternates && !bytes[0] && bytes[1]))
        return "UTF-16BE";
    return NULL;
}

/* Returns the length in UTF-8, or SIZE_MAX. */
static size_t convert(const char *encoding, const unsigned char *bytes, size_t count, char *text,
                      bool is_partial) {
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return SIZE_MAX;
    char *in = (char *)bytes, *out = text;
    size_t room = 2 * count;
    bool failed = iconv(converter, &in, &count, &out, &room) == (size_t)-1 &&
                  !(is_partial && errno == EINVAL);
    iconv_close(converter);
    return failed ? SIZE_MAX : (size_t)(out - text);
}

/* False if it meets a character that text does not hold. */
static bool normalize(char *text, size_t length) {
    static const char *const plain[][2] = {
        {"\xef\xbb\xbf", ""}, {"\r\r\n", "\n"},      {"\r\n", "\n"},        {"\r", "\n"},
        {"\xc2\xa0", " "},    {"\xe2\x80\xaf", " "}, {"\xe2\x88\x92", "-"}, {"\xe2\x80\x8b", ""},
        {"\xc3\x97", "x"},    {"\x1a", ""},          {"\f", "\n"}};
    char *out = text;
    text[length] = '\0';
    for (size_t at = 0; at < length;) {
        unsigned char byte = (unsigned char)text[at];
        int match = byte < 0x20 || byte >= 0xc2 ? 0 : SM_COUNT(plain);
        while (match < SM_COUNT(plain) &&
               strncmp(text + at, plain[match][0], strlen(plain[match][0])) != 0)
            match++;
        if (byte == 0)
            return false;
        if (match == SM_COUNT(plain)) {
            *out++ = text[at++];
            continue;
        }
        at += strlen(plain[match][0]);
        if (plain[match][1][0])
            *out++ = plain[match][1][0];
    }
    *out = '\0';
    return true;
}

char *sm_decode_text(sm_context *context, sm_pool *pool, const unsigned char *bytes, size_t count,
                     bool is_partial) {
    const char *encoding = wide_encoding(bytes, count);
    char *text = sm_new(context, pool, (encoding ? 2 : 1) * count + 1, char);
    if (!text)
        return NULL;
    if (encoding)
        count = convert(encoding, bytes, count, text, is_partial);
    else
        memcpy(text, bytes, count);
    if (count != SIZE_MAX && normalize(text, count))
        return text;
    if (!is_partial)
        sm_bad_input(context, "it is not a text file, or is damaged");
    return NULL;
}

char *sm_read_open_text(sm_context *context, sm_pool *pool, int descriptor, int64_t size) {
    sm_pool scratch = {0};
    sm_require_memory(context, 2.0 * (double)size, "reading the text");
    unsigned char *bytes = sm_new(context, &scratch, size, unsigned char);
    char *text = bytes && sm_read_at(context, descriptor, 0, bytes, (size_t)size)
                     ? sm_decode_text(context, pool, bytes, (size_t)size, false)
                     : NULL;
    sm_pool_free(&scratch);
    return text;
}

char *sm_read_text(sm_context *context, sm_pool *pool, const char *path) {
    int64_t size = 0;
    int descriptor = sm_open_input(context, path, &size);
    if (descriptor < 0)
        return NULL;
    char *text = sm_read_open_text(context, pool, descriptor, size);
    close(descriptor);
    return text;
}

char *sm_next_line(sm_lines *lines) {
    char *line = lines->rest;
    if (!line || !*line)
        return NULL;
    lines->rest = strchr(line, '\n');
    if (lines->rest)
        *lines->rest++ = '\0';
    lines->number++;
    return line;
}

int sm_line_numbers(const char *line, double *values, int most) {
    for (int count = 0;; count++) {
        line += strspn(line, " \t");
        if (!*line)
            return count;
        const char *end = NULL;
        double value = sm_to_double(line, &end);
        if (count == most || end == line || (*end && *end != ' ' && *end != '\t'))
            return -1;
        values[count] = value;
        line = end;
    }
}

bool sm_may_be_thousands(const char *start, const char *mark) {
    start += strspn(start, " +-");
    return mark > start && mark - start <= 3 && *start != '0' &&
           strspn(mark + 1, "0123456789") == 3 && mark[4] != 'e' && mark[4] != 'E';
}

bool sm_parse_typed_number(char *text, double *value) {
    char *comma = strchr(text, ',');
    if (comma && !sm_may_be_thousands(text, comma))
        *comma = '.';
    return sm_parse_number(text, value);
}

char *sm_unquote(char *text) {
    text = sm_trim(text);
    size_t length = strlen(text);
    if (length < 2 || !strchr("\"'", text[0]) || text[length - 1] != text[0])
        return text;
    text[length - 1] = '\0';
    return sm_trim(text + 1);
}
