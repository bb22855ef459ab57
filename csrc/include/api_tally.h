/* Counts that describe a sequence of runs without a model, in fixed memory.
 *
 * The symbol 255 marks a gap. With forgetting, a bit's weight falls by exp(-rate) for each bit that
 * follows it; `entry_weights[c]` is the weight where run c starts and `bit_weights[c]` the summed
 * weight of its bits.
 */
#ifndef EDGEPLC_API_TALLY_H
#define EDGEPLC_API_TALLY_H

#include <stddef.h>
#include <stdint.h>

#define TALLY_SYMBOLS 8
/* Lengths from 1 to 7 have a bin each, and longer ones four bins an octave, up to 2^53. */
#define TALLY_LENGTH_BINS 211
#define TALLY_OCTAVES 54
#define TALLY_BATCHES 64

/* Nothing but weighted sums: to forget is to scale the whole as one array. */
typedef struct {
    double symbol_bits[8];
    double steps[8][8]; /* from one bit's symbol to the next one's */
    /* Error-free runs, then error runs. A segment's first run is left out: its start is unknown. */
    double ended[2][211];
    double cut_short[2][211]; /* by a gap or the end, under the last bin that they outlasted */
    /* Consecutive error-free runs, by octave: the shorter of the pair, and half of each. */
    double pair_shorter[54];
    double pair_each[54];
    /* Equal stretches of the sequence, oldest first. The first also holds all that is older. */
    double batch_bits[64];
    double batch_errors[64];
} tally_sums;

typedef struct {
    int64_t batch_width_bits; /* at least 1 */
    int64_t batch_filled_bits;
    int batch;
    int previous_symbol; /* -1 at the start of a segment */
    int previous_octave; /* of the last whole error-free run, or -1 */
} tally_cursor;

/* Adds runs. Without forgetting the weights are NULL. `ends_segment` cuts the last run short. */
void tally_runs(tally_sums *sums, tally_cursor *cursor, const uint8_t *symbols,
                const int64_t *lengths, size_t count, int ends_segment, double rate,
                const double *entry_weights, const double *bit_weights);

#endif
