/* Seeded random cycles through the periodic chain and its estimator, against bit-by-bit sums. */
#include <math.h>
#include <string.h>

#include "api_cycle.h"
#include "api_periodic.h"
#include "check.h"

enum { GAP = 255, ROUNDS = 24, RUNS = 120, MAX_STATES = 9, MAX_REGIONS = 5, BINS = 40 };
enum { AREA = MAX_STATES * MAX_STATES };

typedef struct {
    int32_t states[2];
    int size, regions, period_bits;
    double edges[MAX_REGIONS + 1], transitions[MAX_REGIONS * AREA];
} trial;

static int close_to(double value, double expected)
{
    return fabs(value - expected) <= 1e-9 * (1 + fabs(expected));
}

static double sum_of(const double *values, int count)
{
    double sum = 0;
    for (int i = 0; i < count; i++)
        sum += values[i];
    return sum;
}

static int symbol_of(const trial *t, int state)
{
    return state >= t->states[0];
}

/* Edges lie on whole bits, and bit b at the position b + 0.5. */
static trial random_trial(int round, uint64_t *random)
{
    trial t = {.states = {1 + round % 6, 1 + round % 3}, .regions = 1 + round % MAX_REGIONS};
    t.size = t.states[0] + t.states[1];
    for (int r = 1; r <= t.regions; r++)
        t.edges[r] = t.period_bits += 2 + (int)(test_random(random) % (round % 2 ? 300 : 6));
    for (int r = 1; r <= t.regions; r++)
        t.edges[r] /= t.period_bits;
    for (int i = 0; i < t.regions * t.size; i++) {
        double *row = t.transitions + i * t.size;
        for (int j = 0, from = i % t.size; j < t.size; j++)
            if (j == from || symbol_of(&t, j) != symbol_of(&t, from))
                row[j] = 0.1 + test_uniform(random);
        const double total = sum_of(row, t.size);
        for (int j = 0; j < t.size; j++)
            row[j] /= total;
    }
    return t;
}

static void step_into(const trial *t, int64_t bit, double *row)
{
    int region = 0;
    while (((double)(bit % t->period_bits) + 0.5) / t->period_bits > t->edges[region + 1])
        region++;
    double next[MAX_STATES] = {0};
    for (int i = 0; i < t->size; i++)
        for (int j = 0; j < t->size; j++)
            next[j] += row[i] * t->transitions[(region * t->size + i) * t->size + j];
    memcpy(row, next, sizeof next);
}

static cycle_chain chain_of(const trial *t)
{
    return (cycle_chain){t->size, t->states[0], t->regions, t->period_bits, t->edges + 1,
                         t->transitions};
}

static void check_closed_forms(const trial *t, uint64_t *random)
{
    const cycle_chain chain = chain_of(t);
    const int64_t first = test_random(random) % (uint32_t)t->period_bits, bits = 2 * t->period_bits;
    const double position = (double)first + 0.5;
    double row[MAX_STATES] = {1}, before[MAX_STATES], errors, counted = 0;
    for (int64_t bit = 0; bit < (2 + 1000 / t->period_bits) * t->period_bits + first; bit++)
        step_into(t, bit, row);
    CHECK(cycle_states_before(&chain, position, before) == CYCLE_DONE);
    for (int i = 0; i < t->size; i++)
        CHECK(close_to(before[i], row[i]));
    for (int64_t bit = first; bit < first + bits; bit++) {
        step_into(t, bit, row);
        counted += sum_of(row + t->states[0], t->states[1]);
    }
    CHECK(cycle_expect_errors(&chain, 1, &position, 1, &bits, &errors) == CYCLE_DONE);
    CHECK(close_to(errors, counted));
}

static void check_sampler(const trial *t, uint64_t *random)
{
    const cycle_chain chain = chain_of(t);
    cycle_sampler sampler = {0};
    int64_t pieces[] = {40, 0, 1, 300, 7, 2}, run_bits[5], drawn = 0;
    while (sampler.piece < 6) {
        double uniforms[5];
        uint8_t states[5];
        for (int i = 0; i < 5; i++)
            uniforms[i] = test_random(random) % 9 ? test_uniform(random) : 1;
        const size_t runs = cycle_sample(&sampler, &chain, 6, pieces, 5, uniforms, states, run_bits);
        for (size_t c = 0; c < runs; drawn += run_bits[c++]) {
            CHECK(run_bits[c] > 0 && states[c] < t->size);
            CHECK(!c || symbol_of(t, states[c]) != symbol_of(t, states[c - 1]));
        }
    }
    CHECK(drawn == 350);
}

/* The bit before the runs is right, and in the first state. */
static double log_likelihood_by_bit(const trial *t, const uint8_t *symbols, const int64_t *lengths)
{
    double row[MAX_STATES] = {1}, nats = 0;
    int64_t bit = 0;
    for (int c = 0; c < RUNS; c++)
        for (const int64_t end = bit + lengths[c]; bit < end; bit++) {
            step_into(t, bit, row);
            for (int i = 0; i < t->size; i++)
                row[i] *= symbol_of(t, i) == symbols[c];
            const double total = sum_of(row, t->size);
            for (int i = 0; i < t->size; i++)
                row[i] /= total;
            nats += log(total);
        }
    return nats;
}

static void check_merging(const trial *t, const double *by_phase)
{
    int32_t edges[BINS], found[MAX_REGIONS * MAX_REGIONS];
    double scores[MAX_REGIONS];
    for (int bin = 0; bin < BINS; bin++)
        edges[bin] = bin;
    CHECK(periodic_merge_regions(by_phase, BINS, t->size, edges, BINS, MAX_REGIONS, 1, found, scores));
    for (int r = 0; r < MAX_REGIONS; r++) {
        CHECK(scores[r] >= scores[0] - 1e-6 * fabs(scores[0]));
        for (int k = 0; k <= r; k++)
            CHECK(found[r * MAX_REGIONS + k] >= 0 && found[r * MAX_REGIONS + k] < BINS);
    }
}

/* A harsh sequence has a gap, and a run too long for 32 bits. */
static void check_estimator(const trial *t, int is_harsh, uint64_t *random)
{
    static uint8_t symbols[RUNS], regions[RUNS], kind_symbols[RUNS], part_regions[RUNS * MAX_REGIONS];
    static int32_t kinds[RUNS], kind_runs[RUNS], kind_ends[RUNS];
    static double phases[RUNS], spans[RUNS], part_stays[RUNS * MAX_REGIONS];
    int64_t lengths[RUNS];
    double steps = 0;
    for (int c = 0; c < RUNS; c++) {
        symbols[c] = is_harsh && c == 50 ? GAP : c % 2 == 0;
        lengths[c] = is_harsh && c == 9 ? INT64_C(1) << 36 : 1 + test_random(random) % 20;
        steps += symbols[c] == GAP ? -1 : (double)lengths[c];
    }
    const int64_t start = 0;
    const double rate = 1.0 / t->period_bits, phase = rate / 2;
    const periodic_clock clock = {&start, &phase, &rate, 1};
    periodic_cut cut = {RUNS, symbols, regions, phases, spans, kinds, kind_symbols, kind_runs,
                        kind_ends, part_regions, part_stays, 0};
    periodic_cut_runs(&cut, lengths, 0, &clock, t->edges, t->regions);
    periodic_filter filter = {0, {1}};
    double counts[MAX_REGIONS * AREA] = {0}, by_phase[BINS * AREA] = {0};
    const double nats = periodic_expect(&cut, 2, t->states, t->regions, t->transitions, &filter,
                                        counts, BINS, by_phase);
    CHECK(is_harsh ? isfinite(nats) : close_to(nats, log_likelihood_by_bit(t, symbols, lengths)));
    CHECK(close_to(sum_of(counts, MAX_REGIONS * AREA), steps));
    CHECK(close_to(sum_of(by_phase, BINS * AREA), steps));
    check_merging(t, by_phase);
}

/* A phase that slips steadily is found on the grid, and then by the smoother. */
static void check_following(int shift)
{
    enum { BLOCKS = 30 };
    float scores[BLOCKS * PERIODIC_GRID] = {0}, jump_nats[BLOCKS];
    int32_t offsets[BLOCKS], shifts[BLOCKS];
    uint8_t jumped[BLOCKS], breaks[BLOCKS] = {1};
    double times[BLOCKS], measured[BLOCKS], precisions[BLOCKS], phases[BLOCKS] = {0}, rates[BLOCKS];
    for (int b = 0; b < BLOCKS; b++) {
        scores[b * PERIODIC_GRID + (b * shift & (PERIODIC_GRID - 1))] = 10;
        jump_nats[b] = b ? 20 : 0;
        times[b] = 32 * b;
        measured[b] = (double)(b * shift) / PERIODIC_GRID;
        precisions[b] = b % 7 == 3 ? 0 : 1e6;
    }
    CHECK(periodic_coarse_path(scores, jump_nats, BLOCKS, 3, offsets, shifts, jumped) > 0);
    CHECK(periodic_smooth(times, measured, precisions, breaks, BLOCKS, phases, rates) > 0);
    for (int b = 1; b < BLOCKS; b++) {
        CHECK(offsets[b] == (b * shift & (PERIODIC_GRID - 1)) && shifts[b] == shift && !jumped[b]);
        CHECK(fabs(phases[b] - measured[b]) < 1e-4);
    }
}

static void check_events(void)
{
    const uint8_t symbols[] = {1, 0, 1, GAP, 0, 1, 2};
    const int64_t lengths[] = {1, 2, 1, 5, 20, 1, 1};
    double times[3], weights[3], sums[3] = {0};
    CHECK(periodic_events(symbols, lengths, 7, 8, times, weights) == 2);
    CHECK(times[0] == 3 && weights[0] == 0.25 && times[1] == 29 && weights[1] == 1);
    periodic_spread(times, weights, 2, 4, 10, 3, sums);
    CHECK(close_to(sums[0], 0.5) && sums[1] == 0 && close_to(sums[2], 0.5));

    const int64_t starts[] = {0, 10};
    const double phases[] = {-0.5, 0.5}, rates[] = {0.1, 0.1}, slopes[] = {1, 2, 3, 4};
    const periodic_clock clock = {starts, phases, rates, 2};
    double piece_weights[2] = {0}, pulls[2] = {0}, errors[7];
    periodic_pulls(&clock, times, weights, 2, slopes, 4, piece_weights, pulls);
    CHECK(piece_weights[0] == 0.25 && pulls[0] == 1 && piece_weights[1] == 1 && pulls[1] == 3);
    const double firsts[] = {0, 9}, lows[] = {0, 1}, highs[] = {0, 3};
    CHECK(periodic_errors_by_cycle(&clock, symbols, lengths, 7, firsts, lows, highs, 2, errors) == 1);
    CHECK(errors[0] == 2);
}

int main(void)
{
    uint64_t random = 1;
    for (int round = 0; round < ROUNDS; round++) {
        const trial t = random_trial(round, &random);
        check_closed_forms(&t, &random);
        check_sampler(&t, &random);
        check_estimator(&t, 0, &random);
        check_estimator(&t, 1, &random);
    }
    for (int shift = -PERIODIC_MAX_SHIFT; shift <= PERIODIC_MAX_SHIFT; shift += 8)
        check_following(shift);
    check_events();
    return 0;
}
