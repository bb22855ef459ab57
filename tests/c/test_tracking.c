/* Seeded random runs, with gaps and huge lengths, through all that a tracker calls. */
#include <math.h>
#include <string.h>

#include "api_intake.h"
#include "api_online.h"
#include "api_tally.h"
#include "check.h"

enum { GAP = 255, RUNS = 300, ROUNDS = 12 };

typedef struct {
    int alphabet;
    uint8_t symbols[RUNS];
    int64_t lengths[RUNS];
    double entry_weights[RUNS], bit_weights[RUNS];
    double bits, errors, weighted_bits;
} trial;

static int close_to(double value, double expected)
{
    return fabs(value - expected) <= 1e-9 * (1 + fabs(expected));
}

static double sum_of(const double *values, size_t count)
{
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += values[i];
    return sum;
}

static void draw(trial *t, uint64_t *random, double rate)
{
    t->alphabet = 2 + test_random(random) % 7;
    double octaves = 1 + test_random(random) % 18;
    for (int c = 0; c < RUNS; c++) {
        do
            t->symbols[c] = test_random(random) % 30 ? test_random(random) % t->alphabet : GAP;
        while (c && t->symbols[c] == t->symbols[c - 1]);
        t->lengths[c] = c == RUNS / 2 ? INT64_C(1) << 40 : exp2(octaves * test_uniform(random));
        t->lengths[c] *= t->symbols[c] != GAP;
    }
    t->bits = t->errors = t->weighted_bits = 0;
    for (int c = RUNS; c-- > 0;) {
        double length = (double)t->lengths[c];
        t->bit_weights[c] = exp(-rate * t->bits) * -expm1(-rate * length) / rate;
        t->bits += length;
        t->entry_weights[c] = exp(-rate * t->bits);
        t->errors += t->symbols[c] ? length : 0;
        t->weighted_bits += t->bit_weights[c];
    }
}

static void test_the_tally_holds_every_bit(const trial *t, double rate)
{
    tally_sums sums = {0};
    tally_cursor cursor = {1, 0, 0, -1, -1};
    tally_runs(&sums, &cursor, t->symbols, t->lengths, RUNS, 1, 0, NULL, NULL);
    CHECK(sum_of(sums.symbol_bits, TALLY_SYMBOLS) == t->bits);
    CHECK(sum_of(sums.batch_bits, TALLY_BATCHES) == t->bits);
    CHECK(sum_of(sums.batch_errors, TALLY_BATCHES) == t->errors);
    CHECK(cursor.batch >= TALLY_BATCHES / 2);

    sums = (tally_sums){0};
    cursor = (tally_cursor){1, 0, 0, -1, -1};
    tally_runs(&sums, &cursor, t->symbols, t->lengths, RUNS, 0, rate, t->entry_weights,
               t->bit_weights);
    CHECK(close_to(sum_of(sums.batch_bits, TALLY_BATCHES), t->weighted_bits));
}

/* Whatever the model, the expected counts between two symbols are the counted ones. */
static void test_expected_counts_add_up(const trial *t, uint64_t *random, double rate)
{
    static double flows[64 * 64], counts[64 * 64], scratch[RUNS * ONLINE_SCRATCH_PER_RUN];
    int32_t states[8];
    int symbol_of[64], size = 0, widest = 1 + test_random(random) % 8;
    for (int s = 0; s < t->alphabet; s++) {
        states[s] = 1 + test_random(random) % widest;
        for (int i = 0; i < states[s]; i++)
            symbol_of[size++] = s;
    }
    for (int k = 0; k < size * size; k++)
        flows[k] = pow(10, 24 * test_uniform(random) - 9);
    memset(counts, 0, sizeof counts);
    online_filter filter = {.symbol = -1};
    double entropy = 0;
    for (int c = 0; c < RUNS; c += RUNS / 3)
        entropy += online_expect(t->alphabet, states, flows, &filter, t->symbols + c,
                                 t->lengths + c, RUNS / 3, t->entry_weights + c,
                                 t->bit_weights + c, scratch, counts);
    CHECK(isfinite(entropy));

    tally_sums sums = {0};
    tally_cursor cursor = {1, 0, 0, -1, -1};
    tally_runs(&sums, &cursor, t->symbols, t->lengths, RUNS, 0, rate, t->entry_weights,
               t->bit_weights);
    double by_symbol[8][8] = {{0}};
    for (int k = 0; k < size * size; k++)
        by_symbol[symbol_of[k / size]][symbol_of[k % size]] += counts[k];
    for (int k = 0; k < 64; k++)
        CHECK(close_to(by_symbol[k / 8][k % 8], sums.steps[k / 8][k % 8]));
}

/* Returns a digest of where the piece was stopped, and why. */
static uint64_t feed(intake *in, const uint8_t *symbols, const int64_t *lengths, size_t count,
                     uint64_t digest)
{
    for (int stop; (stop = intake_feed(in, symbols, lengths, count)) != INTAKE_DONE;) {
        CHECK(stop == INTAKE_BLOCK || stop == INTAKE_CHANGE);
        digest = digest * 31 + (uint64_t)in->bits * 4 + (uint64_t)stop;
        if (stop == INTAKE_BLOCK)
            in->block_start = in->count;
    }
    return digest;
}

static void test_the_intake_ignores_cuts(const trial *t, uint64_t *random)
{
    uint8_t symbols[2][RUNS];
    int64_t lengths[2][RUNS];
    intake whole = {.symbols = symbols[0], .lengths = lengths[0], .alphabet = t->alphabet,
                    .min_runs = 16, .max_runs = 16};
    intake cut = whole;
    cut.symbols = symbols[1];
    cut.lengths = lengths[1];
    uint64_t digest = 0;
    for (int c = 0; c < RUNS; c++) {
        int64_t first = (int64_t)(test_uniform(random) * (double)t->lengths[c]);
        int64_t rest = t->lengths[c] - first;
        digest = feed(&cut, &t->symbols[c], &first, 1, digest);
        digest = feed(&cut, &t->symbols[c], &rest, 1, digest);
    }
    CHECK(feed(&whole, t->symbols, t->lengths, RUNS, 0) == digest);
    CHECK((double)whole.bits == t->bits && (double)whole.errors == t->errors);
    CHECK(cut.count == whole.count);
    CHECK(!memcmp(lengths[0], lengths[1], whole.count * sizeof(int64_t)));
    CHECK(!memcmp(whole.detector.baselines, cut.detector.baselines,
                  sizeof whole.detector.baselines));
}

int main(void)
{
    static trial t;
    uint64_t random = 1;
    for (int round = 0; round < ROUNDS; round++) {
        double rate = pow(10, -14 * test_uniform(&random));
        draw(&t, &random, rate);
        test_the_tally_holds_every_bit(&t, rate);
        test_expected_counts_add_up(&t, &random, rate);
        test_the_intake_ignores_cuts(&t, &random);
    }
    return 0;
}
