/* The front of a tracker: joins pieces of input into whole runs, and detects a change.
 *
 * The change detector counts two measures, errors and onsets, in cells of DETECTOR_CELL_BITS, and
 * in cells twice as long at each further level. It reports a change when DETECTOR_WINDOW cells in a
 * row all lie clearly above or below the extremes that two cells in a row have reached at that
 * level. It assumes no distribution: a line's own bursts, slow states and periods set the limits.
 *
 * What happens depends only on the sequence, never on where the pieces end.
 */
#ifndef EDGEPLC_API_INTAKE_H
#define EDGEPLC_API_INTAKE_H

#include <stddef.h>
#include <stdint.h>

#define DETECTOR_CELL_BITS 16384
#define DETECTOR_LEVELS 11
#define DETECTOR_WINDOW 8
/* Cells between the window and the baseline, so that the cell with the change is in neither. */
#define DETECTOR_GUARD 3
/* An onset is an error after this many right bits. Onsets show a change in the shape of bursts. */
#define DETECTOR_ONSET_BITS 16

#define DETECTOR_ERRORS 0
#define DETECTOR_ONSETS 1

/* The past of one measure at one level, in counts per cell. */
typedef struct {
    double cells, mean;
    double high, low;
    double pair_high, pair_low; /* the extremes that two cells in a row have both reached */
} detector_baseline;

typedef struct {
    int64_t open[2];
    int64_t cells[2][11]; /* guard, then window, oldest first */
    int known_cells;      /* the newest that are of this channel; -1 if the open one is not */
} detector_level;

typedef struct {
    int level, measure;
    double before[2], after[2]; /* the rate of each measure, per bit */
} detector_alarm;

typedef struct {
    detector_baseline baselines[11][2];
    detector_level levels[11];
    int64_t bits;
    detector_alarm alarm;
} detector;

/* Counts up to `bits` bits of one run, to the end of the open cell at most. Returns their number. */
int64_t detector_count(detector *self, int is_error, int is_onset, int64_t bits);

/* To be called when a cell is full. If the channel has changed, sets `alarm`, forgets the old
 * channel and returns 1. */
int detector_close_cell(detector *self);

/* Why intake_feed returned. */
#define INTAKE_DONE 0
#define INTAKE_BLOCK 1
#define INTAKE_CHANGE 2
#define INTAKE_BAD_SYMBOL 3
#define INTAKE_BAD_LENGTH 4

typedef struct {
    /* The latest runs, of which the last is open. The symbol 255 marks a gap. The caller keeps room
     * for `max_runs` + 1 after `block_start`. */
    uint8_t *symbols;
    int64_t *lengths;
    size_t count;
    /* A block is whole at `max_runs` runs, or at `min_runs` that span `max_bits`. */
    size_t block_start, min_runs, max_runs;
    int64_t block_start_bit, max_bits;
    int alphabet;
    int64_t bits, errors;
    /* Where in the piece to go on. */
    size_t next_run;
    int64_t next_bit;
    detector detector;
} intake;

/* Takes in a piece. After INTAKE_BLOCK, move `block_start` to `count`; after that or
 * INTAKE_CHANGE, call again with the same piece. Nothing of a bad piece is taken. */
int intake_feed(intake *self, const uint8_t *symbols, const int64_t *lengths, size_t count);

#endif
