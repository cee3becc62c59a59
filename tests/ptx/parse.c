/* Finds a kernel's text, and turns its lines into instructions. */
#include "tests/ptx/program.h"

#include <ctype.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* What a register holds before it is written: a NaN, and a wild address. */
#define UNWRITTEN UINT64_C(0x7fc0dead7fc0dead)

typedef struct {
    char name[40];
    int number; /* of a register, or of a label's instruction */
} symbol;

typedef struct {
    ptx_kernel *kernel;
    void *symbols; /* a tree for tsearch */
    const char *line;
} parser;

_Noreturn void ptx_stop(const ptx_kernel *kernel, const char *fault, const char *where) {
    fprintf(stderr, "PTX: %s in %s: %s\n", fault, kernel->name, where);
    abort();
}

void *ptx_allocate(size_t count, size_t size) {
    void *memory = calloc(count + 1, size);
    if (!memory)
        abort();
    return memory;
}

static int compare_symbols(const void *a, const void *b) {
    return strcmp(((const symbol *)a)->name, ((const symbol *)b)->name);
}

/* A new one has the number -1. */
static symbol *symbol_named(parser *self, const char *name) {
    symbol *wanted = ptx_allocate(1, sizeof *wanted);
    snprintf(wanted->name, sizeof wanted->name, "%s", name);
    wanted->number = -1;
    symbol **found = tsearch(wanted, &self->symbols, compare_symbols);
    if (!found)
        abort();
    if (*found != wanted)
        free(wanted);
    return *found;
}

static int register_named(parser *self, const char *name, uint64_t first_value) {
    symbol *found = symbol_named(self, name);
    if (found->number < 0) {
        found->number = self->kernel->registers++;
        self->kernel->first_values[found->number] = first_value;
    }
    return found->number;
}

static int constant(parser *self, uint64_t value) {
    char name[24];
    snprintf(name, sizeof name, "%llu", (unsigned long long)value);
    return register_named(self, name, value);
}

/* As %rd12 is. The special registers are not. */
static bool is_plain_register(const char *word) {
    static const char *const prefixes[] = {"%p", "%f", "%r", "%rs", "%rd", "%SPL"};
    size_t length = strcspn(word, "0123456789");
    for (size_t i = 0; i < sizeof prefixes / sizeof *prefixes; i++)
        if (strlen(prefixes[i]) == length && strncmp(word, prefixes[i], length) == 0)
            return word[length + strspn(word + length, "0123456789")] == '\0';
    return false;
}

static int parse_operand(parser *self, const char *word) {
    const char *parameter = strstr(word, "_param_");
    if (parameter)
        return constant(self, strtoull(parameter + 7, NULL, 10) * PTX_PARAMETER_STRIDE);
    if (strcmp(word, "shared") == 0 || strncmp(word, "__local_depot", 13) == 0)
        return constant(self, 0);
    if (strncmp(word, "0f", 2) == 0)
        return constant(self, strtoull(word + 2, NULL, 16));
    if (isdigit((unsigned char)word[0]) || word[0] == '-')
        return constant(self, strtoull(word, NULL, 0));
    if (!is_plain_register(word) && symbol_named(self, word)->number < 0)
        ptx_stop(self->kernel, "an unknown operand", self->line);
    return register_named(self, word, UNWRITTEN);
}

/* `word` is as "[%rd1+8]". */
static void parse_address(parser *self, char *word, ptx_instruction *out) {
    word[strcspn(word, "]")] = '\0';
    char *plus = strchr(word, '+');
    if (plus) {
        out->offset = strtoll(plus + 1, NULL, 0);
        *plus = '\0';
    }
    out->address = parse_operand(self, word + 1);
}

static void parse_instruction(parser *self, ptx_instruction *out) {
    static const char gaps[] = " \t,;{}";
    char words[512], *rest = NULL;
    snprintf(words, sizeof words, "%s", self->line = out->text);
    char *word = strtok_r(words, gaps, &rest);
    out->guard = -1;
    if (word && word[0] == '@') {
        out->negates_guard = word[1] == '!';
        out->guard = parse_operand(self, word + 1 + out->negates_guard);
        word = strtok_r(NULL, gaps, &rest);
    }
    /* Braces that hold no vector pack or unpack a register. */
    if (!word || !ptx_decode(word, out) || (out->vector == 1 && strchr(out->text, '{')))
        ptx_stop(self->kernel, "an unknown instruction", out->text);
    for (size_t count = 0; (word = strtok_r(NULL, gaps, &rest));) {
        if (word[0] == '[')
            parse_address(self, word, out);
        else if (out->operation == PTX_BRANCH)
            out->target = symbol_named(self, word)->number;
        else if (count < sizeof out->operands / sizeof *out->operands)
            out->operands[count++] = parse_operand(self, word);
    }
    if (out->target < 0)
        ptx_stop(self->kernel, "an unknown label", out->text);
}

/* The bytes of a declaration such as ".param .u64 a" or ".local .align 4 .b8 b[100]". */
static size_t declared_bytes(const char *line) {
    const char *length = strchr(line, '[');
    if (length)
        return strtoul(length + 1, NULL, 10);
    return strstr(line, "64 ") ? 8 : 4;
}

/* Takes note of the declarations and labels, and gives each instruction its text. */
static void split_lines(parser *self) {
    ptx_kernel *kernel = self->kernel;
    char *rest = NULL;
    for (char *line = strtok_r(kernel->text, "\n", &rest); line;
         line = strtok_r(NULL, "\n", &rest)) {
        line += strspn(line, " \t");
        if (strncmp(line, ".param", 6) == 0 && kernel->parameter_count < PTX_MOST_PARAMETERS) {
            kernel->parameter_bytes[kernel->parameter_count++] = declared_bytes(line);
        } else if (strncmp(line, ".local", 6) == 0) {
            kernel->local_bytes = declared_bytes(line);
        } else if (line[0] == '$') {
            line[strcspn(line, ":")] = '\0';
            symbol_named(self, line)->number = kernel->length;
        } else if (line[0] == '@' || isalpha((unsigned char)line[0])) {
            kernel->code[kernel->length++].text = line;
        }
    }
}

/* A copy of the kernel's text, from ".entry" to the end of its body. */
static char *find_text(const ptx_kernel *kernel, const char *path) {
    FILE *file = fopen(path, "rb");
    long size = file && fseek(file, 0, SEEK_END) == 0 ? ftell(file) : -1;
    if (size < 0 || fseek(file, 0, SEEK_SET) != 0)
        ptx_stop(kernel, "an unreadable file", path);
    char *bytes = ptx_allocate((size_t)size, 1), head[128];
    size_t length = fread(bytes, 1, (size_t)size, file);
    fclose(file);
    snprintf(head, sizeof head, ".entry _Z%zu%s", strlen(kernel->name), kernel->name);
    const char *start = memmem(bytes, length, head, strlen(head));
    const char *end = start ? strstr(start, "\n}") : NULL;
    if (!end)
        ptx_stop(kernel, "no code", path);
    char *text = memcpy(ptx_allocate((size_t)(end - start), 1), start, (size_t)(end - start));
    free(bytes);
    return text;
}

ptx_kernel *ptx_read_kernel(const char *path, const char *name) {
    ptx_kernel *kernel = ptx_allocate(1, sizeof *kernel);
    kernel->name = name;
    kernel->text = find_text(kernel, path);
    size_t lines = 1;
    for (const char *at = kernel->text; *at; at++)
        lines += *at == '\n';
    kernel->code = ptx_allocate(lines, sizeof *kernel->code);
    kernel->first_values = ptx_allocate(strlen(kernel->text), sizeof *kernel->first_values);
    parser self = {.kernel = kernel};
    register_named(&self, "%tid.x", 0);
    register_named(&self, "%ctaid.x", 0);
    split_lines(&self);
    for (int i = 0; i < kernel->length; i++)
        parse_instruction(&self, &kernel->code[i]);
    kernel->code[kernel->length] =
        (ptx_instruction){.text = "the end", .operation = PTX_RETURN, .guard = -1};
    tdestroy(self.symbols, free);
    return kernel;
}

void ptx_free_kernel(ptx_kernel *kernel) {
    if (!kernel)
        return;
    free(kernel->text);
    free(kernel->code);
    free(kernel->first_values);
    free(kernel);
}
