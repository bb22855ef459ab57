/* Estimating a periodic Λ: following the phase, and forward/backward by regions of the cycle.
 *
 * Time counts bits from the start of the runs. The symbol 255 marks a gap, whose length counts as
 * time. Phases are in cycles. Matrices are as in api_markov.h, one for each region.
 */
#ifndef EDGEPLC_API_PERIODIC_H
#define EDGEPLC_API_PERIODIC_H

#include <stddef.h>
#include <stdint.h>

/* The grid of `periodic_coarse_path`: phases in a cycle, and the most that it moves in a block. */
#define PERIODIC_GRID 64
#define PERIODIC_MAX_SHIFT 16
#define PERIODIC_MAX_REGIONS 64

/* From starts[k] on, bit t has the phase phases[k] + rates[k] (t - starts[k]). Rates are above 0. */
typedef struct {
    const int64_t *starts;
    const double *phases, *rates;
    size_t count;
} periodic_clock;

/* Writes the time of each run of errors that follows a right bit, and a weight: the share of
 * `calm_bits` that was right before it, up to 1. Returns their number, at most count / 2. */
size_t periodic_events(const uint8_t *symbols, const int64_t *lengths, size_t count,
                       double calm_bits, double *times, double *weights);

/* The phases at times in rising order. */
void periodic_phases(const periodic_clock *clock, const double *times, size_t count,
                     double *phases);

/* Adds up the events in each piece of the clock: their weights, and each weight times the nearest
 * to its phase of `bins` slopes. `bins` is a power of 2, and times are in rising order. */
void periodic_pulls(const periodic_clock *clock, const double *times, const double *weights,
                    size_t count, const double *slopes, size_t bins, double *piece_weights,
                    double *pulls);

/* Writes the errors of each cycle that has any, with a run in the cycle where it starts. Stretch k
 * starts at the time firsts[k], the first at 0, and only its cycles from lows[k] to below highs[k]
 * count. Returns the number written, at most `count`. */
size_t periodic_errors_by_cycle(const periodic_clock *clock, const uint8_t *symbols,
                                const int64_t *lengths, size_t count, const double *firsts,
                                const double *lows, const double *highs, size_t stretches,
                                double *errors);

/* Shares each weight between the two of `bins` sums that lie around (place - origin) / width. The
 * first sum follows the last, and places outside them all are left out. */
void periodic_spread(const double *places, const double *weights, size_t count, double origin,
                     double width, size_t bins, double *sums);

/* The best path of a phase offset through `blocks` blocks (Viterbi). `scores` holds the nats of
 * each offset in each block. From block to block the offset moves by a shift. A change of the shift
 * costs `turn_nats` a step, and a jump to any offset in block b costs jump_nats[b].
 * Returns the path's nats, or NaN if memory ran out. */
double periodic_coarse_path(const float *scores, const float *jump_nats, size_t blocks,
                            float turn_nats, int32_t *offsets, int32_t *shifts, uint8_t *jumped);

/* Smooths measured phases under a frequency that takes a random walk, whose step is chosen by
 * likelihood (Kalman; Rauch, Tung and Striebel). A precision is 1 / variance, and may be 0.
 * `phases` holds a guess, which is used where `breaks` is set, and receives the result.
 * Returns the smoother's degrees of freedom, or NaN if memory ran out. */
double periodic_smooth(const double *times, const double *measured, const double *precisions,
                       const uint8_t *breaks, size_t count, double *phases, double *rates);

/* Runs, cut at the edges of the regions. A part is a run's stays within one region. Runs with the
 * same symbol and parts mostly share a kind, whose powers of λ a pass then computes only once. */
typedef struct {
    size_t count;
    const uint8_t *symbols;
    /* For each run: the region and phase of its first bit, its span in cycles, and its kind. */
    uint8_t *entry_regions;
    double *entry_phases, *spans;
    int32_t *kinds;
    /* With room for a kind for each run: its symbol, its runs, and the end of its parts. */
    uint8_t *kind_symbols;
    int32_t *kind_runs, *kind_ends;
    /* With room for a part for each run and region, fewer than 2³¹ in all. */
    uint8_t *part_regions;
    double *part_stays;
    size_t kind_count;
} periodic_cut;

/* Fills `cut`, whose count and symbols are given. Where a run holds over 64 cycles of one piece of
 * the clock, whole cycles are shared out by the regions' widths instead of being counted. */
void periodic_cut_runs(periodic_cut *cut, const int64_t *lengths, int64_t first_bit,
                       const periodic_clock *clock, const double *edges, int regions);

/* The last run's symbol, or -1 at the start of a segment, and the posterior of its state. */
typedef struct {
    int symbol;
    double belief[8];
} periodic_filter;

/* Forward/backward. The step into a bit uses the Λ of that bit's region, and a segment starts from
 * the stationary vector of that Λ. Every allowed entry must be at least 1e-30.
 *
 * Returns the log-likelihood, or NaN if memory ran out, and moves `filter` to the end. Unless NULL,
 * `counts` gains the expected transitions in each region, and `by_phase` those in each of `bins`
 * equal parts of the cycle; `by_phase` needs `counts`. */
double periodic_expect(const periodic_cut *cut, int alphabet, const int32_t *states, int regions,
                       const double *transitions, periodic_filter *filter, double *counts, int bins,
                       double *by_phase);

/* Merges the `count` regions that start at the bins `edges`, a pair at a time, down to `fewest`.
 * For each number of regions r from `most` down, row r - 1 of `found` receives the edges, in `most`
 * columns, and scores[r - 1] the log-likelihood of the counts. Returns 0 if memory ran out. */
int periodic_merge_regions(const double *by_phase, int bins, int states, const int32_t *edges,
                           int count, int most, int fewest, int32_t *found, double *scores);

#endif
