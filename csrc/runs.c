#include "api_runs.h"

#include <string.h>

/* The end of the run that starts at `at`. Lines are mostly quiet, so step a word at a time. */
static size_t run_end(const uint8_t *sequence, size_t at, size_t count)
{
    const uint8_t symbol = sequence[at];
    const uint64_t repeated = symbol * UINT64_C(0x0101010101010101);
    for (uint64_t word; count - at >= sizeof word; at += sizeof word) {
        memcpy(&word, sequence + at, sizeof word);
        if (word != repeated) {
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
            return at + (size_t)__builtin_ctzll(word ^ repeated) / 8;
#else
            break;
#endif
        }
    }
    while (at < count && sequence[at] == symbol)
        at++;
    return at;
}

size_t runs_count(const uint8_t *sequence, size_t count)
{
    size_t runs = 0;
    for (size_t at = 0; at < count; at = run_end(sequence, at, count))
        runs++;
    return runs;
}

size_t runs_encode(const uint8_t *sequence, size_t count, uint8_t *symbols, int64_t *lengths)
{
    size_t runs = 0;
    for (size_t at = 0, end; at < count; at = end, runs++) {
        end = run_end(sequence, at, count);
        symbols[runs] = sequence[at];
        lengths[runs] = (int64_t)(end - at);
    }
    return runs;
}
