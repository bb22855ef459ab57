#include "api_runs.h"
#include "check.h"

/* Exact allocations, so that the sanitizer sees one byte too many. */
static void runs_expand_to_their_input(size_t count, double change_probability, uint64_t *seed)
{
    uint8_t *sequence = calloc(count ? count : 1, 1);
    for (size_t i = 1; i < count; i++)
        sequence[i] = test_uniform(seed) < change_probability ? (uint8_t)test_random(seed)
                                                              : sequence[i - 1];
    const size_t runs = runs_count(sequence, count);
    uint8_t *symbols = malloc(runs ? runs : 1);
    int64_t *lengths = malloc(runs ? runs * sizeof *lengths : 1);
    CHECK(runs_encode(sequence, count, symbols, lengths) == runs);
    size_t at = 0;
    for (size_t run = 0; run < runs; run++) {
        CHECK(lengths[run] > 0 && (run == 0 || symbols[run] != symbols[run - 1]));
        for (int64_t i = 0; i < lengths[run]; i++)
            CHECK(sequence[at++] == symbols[run]);
    }
    CHECK(at == count);
    free(sequence);
    free(symbols);
    free(lengths);
}

int main(void)
{
    uint64_t seed = 1;
    for (size_t count = 0; count < 300; count++)
        for (double probability = 1; probability > 0.001; probability /= 4)
            runs_expand_to_their_input(count, probability, &seed);
    return 0;
}
