#include "api_tally.h"

#include <math.h>
#include <string.h>

enum { GAP = 255, LAST_BATCH = TALLY_BATCHES - 1 };

/* Batches stop widening once together they span four half-lives. */
static const double BATCH_SPAN_NEPERS = 2.77;

static int octave_of(int64_t length)
{
    return 63 - __builtin_clzll((unsigned long long)length);
}

/* log2 of the width of the length's bin. */
static int bin_shift(int64_t length)
{
    return octave_of(length | 4) - 2;
}

static int bin_of(int64_t length)
{
    int shift = bin_shift(length);
    return 4 * shift + (int)(length >> shift) - 1;
}

/* A run that is cut inside a bin counts as having outlasted it by the share that it covered. */
static void add_cut_short(double *cut_short, int64_t length, double weight)
{
    int64_t width = INT64_C(1) << bin_shift(length);
    double covered = (double)(length & (width - 1)) / (double)width;
    int bin = bin_of(length);
    cut_short[bin] += weight * covered;
    if (bin > 0)
        cut_short[bin - 1] += weight * (1 - covered);
}

static void add_pair(tally_sums *sums, tally_cursor *cursor, int64_t length, double weight)
{
    int octave = octave_of(length), previous = cursor->previous_octave;
    if (previous >= 0) {
        sums->pair_shorter[octave < previous ? octave : previous] += weight;
        sums->pair_each[octave] += weight / 2;
        sums->pair_each[previous] += weight / 2;
    }
    cursor->previous_octave = octave;
}

static void merge_pairs(double *batches)
{
    for (int b = 0; b < TALLY_BATCHES; b++)
        batches[b] = b < TALLY_BATCHES / 2 ? batches[2 * b] + batches[2 * b + 1] : 0;
}

static void merge_oldest(double *batches)
{
    batches[1] += batches[0];
    memmove(batches, batches + 1, LAST_BATCH * sizeof *batches);
    batches[LAST_BATCH] = 0;
}

static int spans_the_memory(const tally_cursor *cursor, double rate)
{
    return (double)cursor->batch_width_bits * TALLY_BATCHES * rate >= BATCH_SPAN_NEPERS;
}

static void open_batch(tally_sums *sums, tally_cursor *cursor, double rate)
{
    cursor->batch_filled_bits = 0;
    if (cursor->batch < LAST_BATCH) {
        cursor->batch++;
    } else if (spans_the_memory(cursor, rate)) {
        merge_oldest(sums->batch_bits);
        merge_oldest(sums->batch_errors);
    } else {
        merge_pairs(sums->batch_bits);
        merge_pairs(sums->batch_errors);
        cursor->batch = TALLY_BATCHES / 2;
        cursor->batch_width_bits *= 2;
    }
}

static void add_to_batch(tally_sums *sums, int batch, int is_error, double weight)
{
    sums->batch_bits[batch] += weight;
    sums->batch_errors[batch] += weight * is_error;
}

/* For a run that does not fit in the open batch. */
static void spread_over_batches(tally_sums *sums, tally_cursor *cursor, int is_error,
                                int64_t length, double rate, double exit_weight)
{
    while (length > 0) {
        if (cursor->batch_filled_bits == cursor->batch_width_bits)
            open_batch(sums, cursor, rate);
        int64_t room = cursor->batch_width_bits - cursor->batch_filled_bits;
        int64_t taken = length < room ? length : room;
        cursor->batch_filled_bits += taken;
        /* All but the end of a very long run is bound for the oldest batch: add it in one step. */
        if (spans_the_memory(cursor, rate) && length / TALLY_BATCHES > 2 * cursor->batch_width_bits)
            taken = length - TALLY_BATCHES * cursor->batch_width_bits;
        length -= taken;
        double weight = (double)taken;
        if (rate > 0)
            weight = exit_weight * exp(-rate * (double)length) * -expm1(-rate * weight) / rate;
        add_to_batch(sums, cursor->batch, is_error, weight);
    }
}

void tally_runs(tally_sums *sums, tally_cursor *cursor, const uint8_t *symbols,
                const int64_t *lengths, size_t count, int ends_segment, double rate,
                const double *entry_weights, const double *bit_weights)
{
    for (size_t c = 0; c < count; c++) {
        int symbol = symbols[c], is_error = symbol != 0;
        if (symbol == GAP) {
            cursor->previous_symbol = cursor->previous_octave = -1;
            continue;
        }
        int64_t length = lengths[c];
        double entry = 1, leaving = 1, bits = (double)length, stays = bits - 1;
        if (entry_weights) {
            entry = entry_weights[c];
            stays *= bit_weights[c] / bits;
            bits = bit_weights[c];
            leaving = entry + rate * bits;
        }
        sums->symbol_bits[symbol] += bits;
        sums->steps[symbol][symbol] += stays;
        if (cursor->previous_symbol >= 0) {
            sums->steps[cursor->previous_symbol][symbol] += entry;
            if (c + 1 < count ? symbols[c + 1] == GAP : ends_segment) {
                add_cut_short(sums->cut_short[is_error], length, leaving);
            } else {
                sums->ended[is_error][bin_of(length)] += leaving;
                if (!is_error)
                    add_pair(sums, cursor, length, leaving);
            }
        }
        cursor->previous_symbol = symbol;
        if (length <= cursor->batch_width_bits - cursor->batch_filled_bits) {
            cursor->batch_filled_bits += length;
            add_to_batch(sums, cursor->batch, is_error, bits);
        } else {
            spread_over_batches(sums, cursor, is_error, length, rate, leaving);
        }
    }
}
