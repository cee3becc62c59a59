/* From a mnemonic to what it means. Whatever is not listed here is unknown. */
#include "tests/ptx/program.h"

#include <string.h>

typedef struct {
    const char *word;
    int meaning;
} entry;

/* The first that a mnemonic begins with is taken. Integers are extended to 64 bits before they are
 * multiplied, so a wide product is a plain one. Generic and global addresses are the same. */
static const entry opcodes[] = {
    /* clang-format off */
    {"add", PTX_ADD}, {"sub", PTX_SUB}, {"mul.lo", PTX_MUL}, {"mul.wide", PTX_MUL},
    {"mul.hi", PTX_MUL_HIGH}, {"mul", PTX_MUL}, {"mad.lo", PTX_MAD}, {"div", PTX_DIV},
    {"rem", PTX_REM}, {"abs", PTX_ABS}, {"neg", PTX_NEG}, {"min", PTX_MIN}, {"max", PTX_MAX},
    {"and", PTX_AND}, {"or", PTX_OR}, {"xor", PTX_XOR}, {"not", PTX_NOT}, {"shl", PTX_SHL},
    {"shr", PTX_SHR}, {"clz", PTX_CLZ}, {"bfe", PTX_BFE}, {"bfi", PTX_BFI}, {"fma", PTX_FMA},
    {"sqrt", PTX_SQRT}, {"rsqrt", PTX_RSQRT}, {"rcp", PTX_RCP}, {"ex2", PTX_EX2}, {"lg2", PTX_LG2},
    {"copysign", PTX_COPYSIGN}, {"mov", PTX_MOV}, {"cvta.to.global", PTX_MOV},
    {"cvta.global", PTX_MOV}, {"selp", PTX_SELP}, {"setp", PTX_SETP}, {"cvt", PTX_CVT},
    {"ld", PTX_LOAD}, {"st", PTX_STORE}, {"atom.add", PTX_ATOMIC_ADD},
    {"atom.global.add", PTX_ATOMIC_ADD}, {"atom.or", PTX_ATOMIC_OR},
    {"atom.global.or", PTX_ATOMIC_OR}, {"bra.uni", PTX_BRANCH}, {"bra", PTX_BRANCH},
    {"bar.sync", PTX_BARRIER}, {"ret", PTX_RETURN}, {0}};

static const entry spaces[] = {
    {"global.nc", PTX_GLOBAL}, {"global", PTX_GLOBAL}, {"shared", PTX_SHARED}, {"local", PTX_LOCAL},
    {"param", PTX_PARAMETER}, {0}};

static const entry comparisons[] = {
    {"eq", PTX_EQUAL}, {"ne", PTX_LESS | PTX_GREATER}, {"lt", PTX_LESS},
    {"le", PTX_LESS | PTX_EQUAL}, {"gt", PTX_GREATER}, {"ge", PTX_GREATER | PTX_EQUAL},
    {"num", PTX_LESS | PTX_EQUAL | PTX_GREATER}, {"nan", PTX_UNORDERED},
    {"equ", PTX_UNORDERED | PTX_EQUAL}, {"neu", PTX_UNORDERED | PTX_LESS | PTX_GREATER},
    {"ltu", PTX_UNORDERED | PTX_LESS}, {"leu", PTX_UNORDERED | PTX_LESS | PTX_EQUAL},
    {"gtu", PTX_UNORDERED | PTX_GREATER}, {"geu", PTX_UNORDERED | PTX_GREATER | PTX_EQUAL}, {0}};

/* An approximate function is computed exactly. */
static const entry roundings[] = {
    {"rn", PTX_NEAREST}, {"approx", PTX_NEAREST}, {"rm", PTX_DOWN}, {"rp", PTX_UP},
    {"rz", PTX_TOWARDS_ZERO}, {0}};
static const entry roundings_to_whole[] = {
    {"rni", PTX_NEAREST}, {"rmi", PTX_DOWN}, {"rpi", PTX_UP}, {"rzi", PTX_TOWARDS_ZERO}, {0}};

static const entry vectors[] = {{"v2", 2}, {"v4", 4}, {0}};

static const entry unsigned_types[] = {
    {"pred", 1}, {"b8", 8}, {"b16", 16}, {"b32", 32}, {"b64", 64}, {"u8", 8}, {"u16", 16},
    {"u32", 32}, {"u64", 64}, {0}};
static const entry signed_types[] = {{"s8", 8}, {"s16", 16}, {"s32", 32}, {"s64", 64}, {0}};
/* clang-format on */

/* Moves past `word` and its dot, if the text goes on with it. */
static bool take_word(const char **text, const char *word) {
    size_t length = strlen(word);
    if (strncmp(*text, word, length) != 0 || ((*text)[length] != '.' && (*text)[length] != '\0'))
        return false;
    *text += length + ((*text)[length] == '.');
    return true;
}

static int take(const char **text, const entry *table, int otherwise) {
    for (; table->word; table++)
        if (take_word(text, table->word))
            return table->meaning;
    return otherwise;
}

static ptx_type take_type(const char **text, ptx_type otherwise) {
    if (take_word(text, "f32"))
        return (ptx_type){PTX_FLOAT, 32};
    int bits = take(text, signed_types, 0);
    if (bits)
        return (ptx_type){PTX_SIGNED, bits};
    bits = take(text, unsigned_types, 0);
    return bits ? (ptx_type){PTX_UNSIGNED, bits} : otherwise;
}

/* Whether the interpreter has this form of an operation that it knows. */
static bool is_implemented(const ptx_instruction *instruction) {
    ptx_operation operation = instruction->operation;
    bool is_float = instruction->type.kind == PTX_FLOAT;
    if (instruction->type.bits == 0)
        return operation >= PTX_BRANCH;
    if (instruction->saturates && !is_float)
        return false;
    if (operation == PTX_ATOMIC_ADD || operation == PTX_ATOMIC_OR)
        return !is_float;
    return instruction->rounding == PTX_NEAREST || instruction->rounds_to_whole ||
           operation == PTX_FMA;
}

bool ptx_decode(const char *mnemonic, ptx_instruction *out) {
    int operation = take(&mnemonic, opcodes, -1);
    if (operation < 0)
        return false;
    out->operation = (ptx_operation)operation;
    out->space = (ptx_space)take(&mnemonic, spaces, PTX_GLOBAL);
    out->comparison = take(&mnemonic, comparisons, 0);
    int to_whole = take(&mnemonic, roundings_to_whole, -1);
    out->rounds_to_whole = to_whole >= 0;
    out->rounding =
        (ptx_rounding)(to_whole >= 0 ? to_whole : take(&mnemonic, roundings, PTX_NEAREST));
    out->flushes_subnormals = take_word(&mnemonic, "ftz");
    out->saturates = take_word(&mnemonic, "sat");
    out->vector = take(&mnemonic, vectors, 1);
    out->type = take_type(&mnemonic, (ptx_type){0});
    out->source_type = take_type(&mnemonic, out->type);
    return *mnemonic == '\0' && is_implemented(out);
}
