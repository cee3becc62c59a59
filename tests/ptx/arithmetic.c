/* The instructions that touch only registers. */
#include "tests/ptx/machine.h"

#include <fenv.h>
#include <math.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))

static float float_of(uint64_t bits) {
    float value;
    memcpy(&value, &(uint32_t){(uint32_t)bits}, sizeof value);
    return value;
}

static uint64_t bits_of(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static float flushed(float value) {
    return fpclassify(value) == FP_SUBNORMAL ? copysignf(0, value) : value;
}

INLINE float fused_multiply_add(ptx_rounding rounding, float a, float b, float c) {
    static const int modes[] = {FE_TONEAREST, FE_DOWNWARD, FE_UPWARD, FE_TOWARDZERO};
    if (rounding == PTX_NEAREST)
        return fmaf(a, b, c);
    /* Volatile keeps the compiler from moving the sum out from between the changes of mode. */
    volatile float value = a;
    fesetround(modes[rounding]);
    value = fmaf(value, b, c);
    fesetround(FE_TONEAREST);
    return value;
}

static float whole(ptx_rounding rounding, float value) {
    static float (*const functions[])(float) = {nearbyintf, floorf, ceilf, truncf};
    return functions[rounding](value);
}

INLINE float float_result(const ptx_instruction *instruction, float a, float b, float c) {
    switch (instruction->operation) { /* clang-format off */
    case PTX_ADD: return a + b;
    case PTX_SUB: return a - b;
    case PTX_MUL: return a * b;
    case PTX_FMA: return fused_multiply_add(instruction->rounding, a, b, c);
    case PTX_DIV: return a / b;
    case PTX_ABS: return fabsf(a);
    case PTX_NEG: return -a;
    case PTX_MIN: return fminf(a, b);
    case PTX_MAX: return fmaxf(a, b);
    case PTX_SQRT: return sqrtf(a);
    case PTX_RSQRT: return 1 / sqrtf(a);
    case PTX_RCP: return 1 / a;
    case PTX_EX2: return exp2f(a);
    case PTX_LG2: return log2f(a);
    case PTX_COPYSIGN: return copysignf(b, a);
    case PTX_CVT: return instruction->rounds_to_whole ? whole(instruction->rounding, a) : a;
    default: return NAN;
    } /* clang-format on */
}

INLINE uint64_t on_floats(const ptx_instruction *instruction, float a, float b, float c) {
    float result = instruction->flushes_subnormals
                       ? flushed(float_result(instruction, flushed(a), flushed(b), flushed(c)))
                       : float_result(instruction, a, b, c);
    return bits_of(instruction->saturates ? fminf(fmaxf(result, 0), 1) : result);
}

static int order_of_floats(float a, float b) {
    if (isunordered(a, b))
        return PTX_UNORDERED;
    if (a == b)
        return PTX_EQUAL;
    return a < b ? PTX_LESS : PTX_GREATER;
}

static int order_of_integers(ptx_type type, uint64_t a, uint64_t b) {
    if (a == b)
        return PTX_EQUAL;
    bool is_less = type.kind == PTX_SIGNED ? (int64_t)a < (int64_t)b : a < b;
    return is_less ? PTX_LESS : PTX_GREATER;
}

/* A card does not trap a division by zero. */
static uint64_t quotient(ptx_type type, uint64_t a, uint64_t b) {
    if (b == 0)
        return UINT64_MAX;
    if (type.kind != PTX_SIGNED)
        return a / b;
    return b == UINT64_MAX ? -a : (uint64_t)((int64_t)a / (int64_t)b);
}

static uint64_t high_product(ptx_type type, uint64_t a, uint64_t b) {
    if (type.bits < 64)
        return a * b >> type.bits;
    if (type.kind == PTX_SIGNED)
        return (uint64_t)((__int128_t)(int64_t)a * (int64_t)b >> 64);
    return (uint64_t)((__uint128_t)a * b >> 64);
}

static uint64_t shifted_left(uint64_t a, uint32_t count) {
    return count < 64 ? a << count : 0;
}

static uint64_t shifted_right(ptx_type type, uint64_t a, uint32_t count) {
    if (type.kind == PTX_SIGNED)
        return (uint64_t)((int64_t)a >> (count < 63 ? count : 63));
    return count < 64 ? a >> count : 0;
}

static uint64_t extract_field(ptx_type type, uint64_t from, uint8_t position, uint8_t length) {
    if (length == 0)
        return 0;
    ptx_type field = {type.kind, length < 64 ? length : 64};
    return ptx_extend(shifted_right(type, from, position), field);
}

static uint64_t insert_field(uint64_t field, uint64_t into, uint8_t position, uint8_t length) {
    uint64_t mask = shifted_left(shifted_left(1, length) - 1, position);
    return (into & ~mask) | (shifted_left(field, position) & mask);
}

INLINE uint64_t on_integers(const ptx_instruction *instruction, const uint64_t *in) {
    ptx_type type = instruction->source_type;
    uint64_t a = ptx_extend(in[0], type), b = ptx_extend(in[1], type);
    switch (instruction->operation) { /* clang-format off */
    case PTX_ADD: return a + b;
    case PTX_SUB: return a - b;
    case PTX_MUL: return a * b;
    case PTX_MUL_HIGH: return high_product(type, a, b);
    case PTX_MAD: return a * b + in[2];
    case PTX_DIV: return quotient(type, a, b);
    case PTX_REM: return a - b * quotient(type, a, b);
    case PTX_ABS: return (int64_t)a < 0 ? -a : a;
    case PTX_NEG: return -a;
    case PTX_MIN: return order_of_integers(type, a, b) == PTX_LESS ? a : b;
    case PTX_MAX: return order_of_integers(type, a, b) == PTX_LESS ? b : a;
    case PTX_AND: return a & b;
    case PTX_OR: return a | b;
    case PTX_XOR: return a ^ b;
    case PTX_NOT: return ~a;
    case PTX_SHL: return shifted_left(a, (uint32_t)in[1]);
    case PTX_SHR: return shifted_right(type, a, (uint32_t)in[1]);
    case PTX_CLZ: return (uint64_t)(a ? __builtin_clzll(a) - (64 - type.bits) : type.bits);
    case PTX_BFE: return extract_field(type, a, (uint8_t)in[1], (uint8_t)in[2]);
    case PTX_BFI: return insert_field(a, b, (uint8_t)in[2], (uint8_t)in[3]);
    case PTX_SETP: return (order_of_integers(type, a, b) & instruction->comparison) != 0;
    default: break;
    } /* clang-format on */
    if (instruction->type.kind != PTX_FLOAT)
        return ptx_extend(a, instruction->type);
    return bits_of(type.kind == PTX_SIGNED ? (float)(int64_t)a : (float)a);
}

/* It saturates, and takes NaN as 0. */
static uint64_t integer_of(const ptx_instruction *instruction, float value) {
    bool is_signed = instruction->type.kind == PTX_SIGNED;
    int bits = instruction->type.bits - is_signed;
    uint64_t most = UINT64_MAX >> (64 - bits);
    float limit = ldexpf(1, bits);
    value = whole(instruction->rounding, value);
    if (isnan(value) || (value < 0 && !is_signed))
        return 0;
    if (fabsf(value) >= limit)
        return value > 0 ? most : ~most;
    return is_signed ? (uint64_t)(int64_t)value : (uint64_t)value;
}

INLINE uint64_t result_of(const ptx_instruction *instruction, const uint64_t *in) {
    if (instruction->operation == PTX_MOV)
        return in[0];
    if (instruction->operation == PTX_SELP)
        return in[2] & 1 ? in[0] : in[1];
    if (instruction->source_type.kind != PTX_FLOAT)
        return on_integers(instruction, in);
    if (instruction->operation == PTX_SETP)
        return (order_of_floats(float_of(in[0]), float_of(in[1])) & instruction->comparison) != 0;
    if (instruction->type.kind != PTX_FLOAT)
        return integer_of(instruction, float_of(in[0]));
    return on_floats(instruction, float_of(in[0]), float_of(in[1]), float_of(in[2]));
}

INLINE void compute(ptx_operation operation, const ptx_instruction *instruction, ptx_warp *warp,
                    ptx_mask mask) {
    ptx_instruction own = *instruction;
    own.operation = operation;
    uint64_t(*registers)[PTX_WARP] = warp->registers;
    PTX_FOR_EACH (mask) {
        const uint64_t in[] = {
            registers[own.operands[1]][thread], registers[own.operands[2]][thread],
            registers[own.operands[3]][thread], registers[own.operands[4]][thread]};
        registers[own.operands[0]][thread] = result_of(&own, in);
    }
}

/* Each of the commonest operations gets a loop that is compiled for it alone. */
void ptx_compute(const ptx_instruction *instruction, ptx_warp *warp, ptx_mask mask) {
    switch (instruction->operation) { /* clang-format off */
    case PTX_ADD: compute(PTX_ADD, instruction, warp, mask); break;
    case PTX_MUL: compute(PTX_MUL, instruction, warp, mask); break;
    case PTX_FMA: compute(PTX_FMA, instruction, warp, mask); break;
    case PTX_AND: compute(PTX_AND, instruction, warp, mask); break;
    case PTX_SHL: compute(PTX_SHL, instruction, warp, mask); break;
    case PTX_SHR: compute(PTX_SHR, instruction, warp, mask); break;
    case PTX_MOV: compute(PTX_MOV, instruction, warp, mask); break;
    case PTX_SELP: compute(PTX_SELP, instruction, warp, mask); break;
    case PTX_SETP: compute(PTX_SETP, instruction, warp, mask); break;
    default: compute(instruction->operation, instruction, warp, mask);
    } /* clang-format on */
}
