#include <string.h>

#include "api_frames.h"
#include "check.h"

enum { RUNS = 400 };

/* The largest layouts and the smallest, against a count made symbol by symbol. */
static void runs_count_as_their_bits(frames_layout layout, uint64_t *seed)
{
    const int64_t block_bits = layout.length * layout.symbol_bits * layout.depth;
    frames_counter counter = {0};
    frames_set_layout(&counter, &layout);
    int64_t bit = 0, lost[2] = {0, 0};
    int wrong[2][FRAMES_MAX_DEPTH] = {{0}}, is_wrong = 0;
    for (int run = 0; run < RUNS; run++) {
        const uint8_t symbol = run % 2;
        const int64_t longest = run % 37 ? (symbol ? 9 : 400) : 3 * block_bits;
        const int64_t length = (int64_t)(test_uniform(seed) * (double)longest);
        frames_count(&counter, &symbol, &length, 1);
        for (int64_t left = length; left > 0; left--) {
            const int64_t index = bit % block_bits / layout.symbol_bits;
            is_wrong |= symbol;
            if (++bit % layout.symbol_bits == 0) {
                wrong[0][index % layout.depth] += is_wrong;
                wrong[1][index / layout.length] += is_wrong;
                is_wrong = 0;
            }
            if (bit % block_bits == 0) {
                for (int k = 0; k < 2 * layout.depth; k++)
                    lost[k % 2] += wrong[k % 2][k / 2] > layout.max_wrong[k % 2];
                memset(wrong, 0, sizeof wrong);
            }
        }
    }
    CHECK(counter.tallies[0].blocks == bit / block_bits);
    CHECK(counter.tallies[0].lost[0] == lost[0] && counter.tallies[0].lost[1] == lost[1]);
}

int main(void)
{
    uint64_t seed = 1;
    for (int depth = 1; depth <= FRAMES_MAX_DEPTH; depth++) {
        runs_count_as_their_bits((frames_layout){255, 8, depth, {16, 12}}, &seed);
        runs_count_as_their_bits((frames_layout){15, 1, depth, {0, 14}}, &seed);
    }
    return 0;
}
