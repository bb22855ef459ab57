/* The scaled pass in every width of lanes against the pass in logarithms, on random models. */
#include "api_fit.h"
#include "api_markov.h"
#include "check.h"

#include <math.h>
#include <string.h>

#define AREA (MARKOV_MAX_STATES * MARKOV_MAX_STATES)
#define MAX_RUNS 120

typedef struct {
    markov_order order;
    int32_t states[MARKOV_MAX_SYMBOLS];
    uint8_t symbols[MAX_RUNS];
    int64_t lengths[MAX_RUNS], bounds[MAX_RUNS + 1];
    size_t segments;
} problem;

static int below(uint64_t *seed, int limit)
{
    return (int)(test_random(seed) % (uint32_t)limit);
}

static problem random_problem(uint64_t *seed, int symbols, int most_states, double longest)
{
    problem made = {.order.symbols = symbols};
    for (int s = 0; s < symbols; s++) {
        made.states[s] = 1 + below(seed, most_states);
        made.order.first[s + 1] = made.order.states += made.states[s];
    }
    const int runs = 1 + below(seed, MAX_RUNS);
    for (int run = 0, symbol = below(seed, symbols); run < runs; run++) {
        made.symbols[run] = (uint8_t)symbol;
        made.lengths[run] = (int64_t)pow(longest, pow(test_uniform(seed), 3));
        const int ends = run == runs - 1 || below(seed, 12) == 0;
        if (ends)
            made.bounds[++made.segments] = run + 1;
        symbol = (symbol + (ends ? below(seed, symbols) : 1 + below(seed, symbols - 1))) % symbols;
    }
    return made;
}

/* Jumps are spread over `decades`, down to the 1e-30 that the scaled pass allows. */
static void random_matrix(uint64_t *seed, const markov_order *order, double decades, double *matrix)
{
    const int states = order->states;
    for (int s = 0; s < order->symbols; s++) {
        for (int i = order->first[s]; i < order->first[s + 1]; i++) {
            double leave = 0;
            for (int j = 0; j < states; j++) {
                const int same = j >= order->first[s] && j < order->first[s + 1];
                const double jump = pow(10, -decades * test_uniform(seed)) / states;
                leave += matrix[i * states + j] = same ? 0 : jump;
            }
            matrix[i * states + i] = 1 - leave;
        }
    }
}

static int near(double found, double expected)
{
    return fabs(found - expected) <= 1e-8 * (1 + fabs(expected));
}

static double exactly(const problem *given, const double *matrix, double *counts)
{
    double start[MARKOV_MAX_STATES];
    markov_stationary(given->order.states, matrix, start);
    return markov_expect_exactly(&given->order, matrix, start, given->symbols, given->lengths,
                                 given->bounds, given->segments, counts);
}

static fit_steps *steps_of(const problem *given, int coarse)
{
    return fit_steps_create(given->symbols, given->lengths, given->bounds, given->segments, coarse);
}

static void lanes_agree_with_logarithms(uint64_t *seed, const problem *given, int max_lanes,
                                        double decades)
{
    static double matrices[FIT_MAX_LANES][AREA];
    static double counts[AREA + MARKOV_MAX_STATES], expected[AREA + MARKOV_MAX_STATES];
    const int states = given->order.states;
    fit_steps *steps = steps_of(given, 0);
    fit_pass *pass = fit_pass_create(steps, given->order.symbols, given->states, max_lanes);
    for (int lane = 0; lane < fit_pass_lanes(pass); lane++) {
        double start[MARKOV_MAX_STATES];
        random_matrix(seed, &given->order, decades, matrices[lane]);
        markov_stationary(states, matrices[lane], start);
        fit_pass_load(pass, lane, matrices[lane], start);
    }
    fit_pass_run(pass, 1);
    for (int lane = 0; lane < fit_pass_lanes(pass); lane++) {
        CHECK(near(fit_pass_read(pass, lane, counts), exactly(given, matrices[lane], expected)));
        for (int i = 0; i < (states + 1) * states; i++)
            CHECK(near(counts[i], expected[i]));
    }
    fit_pass_destroy(pass);
    fit_steps_destroy(steps);
}

static void climbs_go_uphill(uint64_t *seed, const problem *given, int max_lanes)
{
    enum { COUNT = 5 };
    const int area = given->order.states * given->order.states;
    double *matrices = malloc(sizeof *matrices * COUNT * (size_t)area), before[COUNT], after[COUNT];
    int32_t iterations[COUNT] = {0};
    uint8_t converged[COUNT];
    for (int i = 0; i < COUNT; i++) {
        random_matrix(seed, &given->order, 6, matrices + i * area);
        before[i] = exactly(given, matrices + i * area, NULL);
    }
    fit_steps *steps = steps_of(given, 0);
    fit_pass *pass = fit_pass_create(steps, given->order.symbols, given->states, max_lanes);
    const fit_limits limits = {2, 12, 1e-4};
    fit_climb *climb =
        fit_climb_create(pass, limits, COUNT, matrices, after, iterations, converged);
    while (fit_climb_advance(climb, 3))
        continue;
    for (int i = 0; i < COUNT; i++) {
        CHECK(after[i] > before[i] && near(after[i], exactly(given, matrices + i * area, NULL)));
        CHECK(converged[i] == (iterations[i] < limits.max_iterations));
    }
    fit_climb_destroy(climb);
    fit_pass_destroy(pass);
    fit_steps_destroy(steps);
    free(matrices);
}

/* Enough distinct lengths to make the tables grow. */
static void equal_steps_are_counted_once(void)
{
    enum { BURSTS = 3000 };
    static uint8_t symbols[4 * BURSTS];
    static int64_t lengths[4 * BURSTS];
    const int64_t bounds[] = {0, 4 * BURSTS};
    for (int run = 0; run < 4 * BURSTS; run++) {
        symbols[run] = run % 2;
        lengths[run] = run % 2 ? 1 : 1 + run / 2 % BURSTS;
    }
    fit_steps *exact = fit_steps_create(symbols, lengths, bounds, 1, 0);
    fit_steps *coarse = fit_steps_create(symbols, lengths, bounds, 1, 1);
    CHECK(fit_steps_count(exact) == 2 * BURSTS + 1 && fit_steps_count(coarse) == 2 * BURSTS + 1);
    /* The first and last steps touch an edge, and so differ from all others. */
    CHECK(fit_steps_distinct(exact) == BURSTS + 2 && fit_steps_distinct(coarse) < 200);
    fit_steps_destroy(exact);
    fit_steps_destroy(coarse);
}

static void samples_have_the_length_asked_for(uint64_t *seed, const markov_order *order)
{
    static double matrix[AREA];
    double start[MARKOV_MAX_STATES];
    random_matrix(seed, order, 2, matrix);
    markov_stationary(order->states, matrix, start);
    markov_sampler sampler = {{*seed, 1, 2, 3}, 500, -1};
    int64_t bits = 0, lengths[7];
    uint8_t symbols[7], previous = 255;
    while (sampler.bits_left) {
        const size_t runs = markov_sample(&sampler, order, matrix, start, 7, symbols, lengths);
        for (size_t run = 0; run < runs; previous = symbols[run++]) {
            CHECK(lengths[run] > 0 && symbols[run] < order->symbols && symbols[run] != previous);
            bits += lengths[run];
        }
    }
    CHECK(bits == 500);
}

int main(void)
{
    uint64_t seed = 1;
    equal_steps_are_counted_once();
    for (int round = 0; round < 48; round++) {
        const int lanes = 1 << round % 4, symbols = round % 3 ? 2 : 2 + below(&seed, 7);
        const problem any = random_problem(&seed, symbols, round < 12 ? 8 : 4, 1e4);
        lanes_agree_with_logarithms(&seed, &any, lanes, round % 5 ? 3 : 28);
        samples_have_the_length_asked_for(&seed, &any.order);
        const problem small = random_problem(&seed, 2 + round % 2, 3, round % 3 ? 100 : 1e12);
        if (round < 16)
            climbs_go_uphill(&seed, &small, lanes);
    }
    return 0;
}
