/* The whole C test framework: a check that NDEBUG cannot remove, and seeded random numbers. */
#ifndef EDGEPLC_CHECK_H
#define EDGEPLC_CHECK_H

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define CHECK(condition)                                                         \
    do {                                                                         \
        if (!(condition)) {                                                      \
            fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition); \
            exit(1);                                                             \
        }                                                                        \
    } while (0)

static inline uint32_t test_random(uint64_t *state)
{
    *state = *state * UINT64_C(6364136223846793005) + 1;
    return (uint32_t)(*state >> 32);
}

static inline double test_uniform(uint64_t *state)
{
    return (test_random(state) + 0.5) / 4294967296.0;
}

#endif
