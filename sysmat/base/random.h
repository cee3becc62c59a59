/* Seeded random numbers that are the same on every machine. */
#ifndef SYSMAT_RANDOM_H
#define SYSMAT_RANDOM_H

#include <stdint.h>

/* The SplitMix64 finaliser: a bijection whose outputs look independent. */
static inline uint64_t sm_scramble(uint64_t value) {
    value += 0x9e3779b97f4a7c15U;
    value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9U;
    value = (value ^ value >> 27) * 0x94d049bb133111ebU;
    return value ^ value >> 31;
}

typedef struct {
    uint64_t state;
} sm_random;

/* Streams of one seed are independent, so each bin or event can have its own on any thread. */
static inline sm_random sm_random_stream(uint64_t seed, uint64_t stream) {
    return (sm_random){sm_scramble(sm_scramble(seed) + stream)};
}

static inline uint64_t sm_random_bits(sm_random *random) {
    return sm_scramble(random->state++);
}

/* In the open interval (0, 1). */
static inline double sm_random_uniform(sm_random *random) {
    return ((double)(sm_random_bits(random) >> 12) + 0.5) * 0x1p-52;
}

double sm_random_normal(sm_random *random);
double sm_random_poisson(sm_random *random, double mean);

#endif
