/* Counts the frames that two codes would lose in a stream of errors.
 *
 * The stream is cut into blocks of `depth` frames. The first code interleaves them symbol by symbol,
 * and the second sends them one after another. A gap discards the open block.
 *
 * What happens depends only on the sequence, never on where the pieces end.
 */
#ifndef EDGEPLC_API_FRAMES_H
#define EDGEPLC_API_FRAMES_H

#include <stddef.h>
#include <stdint.h>

#define FRAMES_MAX_DEPTH 8

/* A frame is lost if more than `max_wrong` of its symbols are wrong, which is below `length`. */
typedef struct {
    int length, symbol_bits;
    int depth; /* 0 to count nothing */
    int max_wrong[2];
} frames_layout;

typedef struct {
    int64_t blocks;
    int64_t lost[2];
    int64_t squares; /* of each block's losses, both codes together */
} frames_tally;

/* All zero is a counter that counts nothing. */
typedef struct {
    /* That of the open block, and that of the blocks after it. */
    frames_layout layout, next_layout;
    /* Whether the open block began before the last frames_set_layout. */
    int is_carried;
    /* Of the blocks that began after that call, and of the one that began before it. */
    frames_tally tallies[2];
    int64_t bit, next_symbol; /* in the open block; earlier symbols have been counted */
    int wrong[2][8];
} frames_counter;

/* Takes effect at the next start of a block, which may be now. Clears the tallies. */
void frames_set_layout(frames_counter *self, const frames_layout *layout);

/* The symbol 255 marks a gap, and any other but 0 an error. No length may be negative. */
void frames_count(frames_counter *self, const uint8_t *symbols, const int64_t *lengths,
                  size_t count);

#endif
