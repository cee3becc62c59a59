/* A kernel as the interpreter holds it. */
#ifndef SYSMAT_TESTS_PTX_PROGRAM_H
#define SYSMAT_TESTS_PTX_PROGRAM_H

#include "tests/ptx/ptx.h"

/* Each is an opcode with the modifiers that change its meaning; see `opcodes` in decode.c. */
typedef enum {
    /* clang-format off */
    PTX_ADD, PTX_SUB, PTX_MUL, PTX_MUL_HIGH, PTX_MAD, PTX_DIV, PTX_REM, PTX_ABS, PTX_NEG, PTX_MIN,
    PTX_MAX, PTX_AND, PTX_OR, PTX_XOR, PTX_NOT, PTX_SHL, PTX_SHR, PTX_CLZ, PTX_BFE, PTX_BFI,
    PTX_FMA, PTX_SQRT, PTX_RSQRT, PTX_RCP, PTX_EX2, PTX_LG2, PTX_COPYSIGN,
    PTX_MOV, PTX_SELP, PTX_SETP, PTX_CVT,
    PTX_LOAD, PTX_STORE, PTX_ATOMIC_ADD, PTX_ATOMIC_OR,
    PTX_BRANCH, PTX_BARRIER, PTX_RETURN
    /* clang-format on */
} ptx_operation;

typedef enum { PTX_GLOBAL, PTX_SHARED, PTX_LOCAL, PTX_PARAMETER } ptx_space;
typedef enum { PTX_NEAREST, PTX_DOWN, PTX_UP, PTX_TOWARDS_ZERO } ptx_rounding;
typedef enum { PTX_UNSIGNED, PTX_SIGNED, PTX_FLOAT } ptx_kind;

/* How two values compare. A comparison is the set of outcomes for which it holds. */
enum { PTX_LESS = 1, PTX_EQUAL = 2, PTX_GREATER = 4, PTX_UNORDERED = 8 };

typedef struct {
    ptx_kind kind;
    int bits;
} ptx_type;

/* Operands are numbers of registers. A constant gets a register of its own. */
typedef struct {
    const char *text;
    int64_t offset; /* added to the address */
    ptx_operation operation;
    ptx_type type, source_type; /* they differ only in a conversion */
    ptx_space space;
    ptx_rounding rounding;
    int comparison;
    int vector;      /* the elements that a load or store moves */
    int operands[5]; /* in the order of the text, without the address */
    int address;
    int guard;  /* a predicate, or -1 */
    int target; /* of a branch */
    bool negates_guard, rounds_to_whole, saturates, flushes_subnormals;
} ptx_instruction;

/* The registers that every kernel has. */
enum { PTX_THREAD_INDEX, PTX_BLOCK_INDEX };

/* Parameter n has the addresses from n times this on. */
enum { PTX_PARAMETER_STRIDE = 1 << 16 };

struct ptx_kernel {
    const char *name;
    char *text; /* that the instructions point into */
    ptx_instruction *code;
    uint64_t *first_values; /* of the registers */
    int length, registers, parameter_count;
    size_t parameter_bytes[PTX_MOST_PARAMETERS], local_bytes;
};

/* Fills in what a mnemonic such as "ld.global.v4.f32" says. False if any of it is unknown. */
bool ptx_decode(const char *mnemonic, ptx_instruction *out);

/* Ends the process. */
_Noreturn void ptx_stop(const ptx_kernel *kernel, const char *fault, const char *where);
/* Zeroed. It ends the process if there is no memory. */
void *ptx_allocate(size_t count, size_t size);

#endif
