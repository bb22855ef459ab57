#include "api_intake.h"

enum { GAP = 255 };

static const int64_t MAX_BITS = INT64_C(1) << 53;
/* A run this long fills every cell of every level, so the detector skips the rest of it. */
static const int64_t COUNTED_RUN_BITS = (int64_t)DETECTOR_CELL_BITS << (DETECTOR_LEVELS + 3);

static int check_piece(const intake *self, const uint8_t *symbols, const int64_t *lengths,
                       size_t count)
{
    int64_t room = MAX_BITS - self->bits;
    for (size_t c = 0; c < count; c++) {
        if (symbols[c] == GAP)
            continue;
        if (symbols[c] >= self->alphabet)
            return INTAKE_BAD_SYMBOL;
        if (lengths[c] < 0 || lengths[c] > room)
            return INTAKE_BAD_LENGTH;
        room -= lengths[c];
    }
    return INTAKE_DONE;
}

static int block_is_whole(const intake *self)
{
    size_t runs = self->count - self->block_start;
    return runs >= self->max_runs ||
           (runs >= self->min_runs && self->bits - self->block_start_bit >= self->max_bits);
}

static int open_symbol(const intake *self)
{
    return self->count ? self->symbols[self->count - 1] : GAP;
}

static void open_run(intake *self, uint8_t symbol)
{
    self->symbols[self->count] = symbol;
    self->lengths[self->count++] = 0;
}

/* Lengthens the open run up to bit `length` of the piece's run. Returns 1 if a change stops it. */
static int extend_run(intake *self, int is_error, int is_onset, int64_t length)
{
    int64_t *open_bits = &self->lengths[self->count - 1];
    while (self->next_bit < length) {
        int64_t taken = length - self->next_bit, to_count = COUNTED_RUN_BITS - *open_bits;
        if (to_count > 0) {
            taken = taken < to_count ? taken : to_count;
            taken = detector_count(&self->detector, is_error, is_onset, taken);
        }
        is_onset = 0;
        *open_bits += taken;
        self->next_bit += taken;
        self->bits += taken;
        self->errors += is_error * taken;
        int cell_is_full = to_count > 0 && (self->detector.bits & (DETECTOR_CELL_BITS - 1)) == 0;
        if (cell_is_full && detector_close_cell(&self->detector))
            return 1;
    }
    return 0;
}

int intake_feed(intake *self, const uint8_t *symbols, const int64_t *lengths, size_t count)
{
    if (self->next_run == 0 && self->next_bit == 0) {
        int fault = check_piece(self, symbols, lengths, count);
        if (fault != INTAKE_DONE)
            return fault;
    }
    for (; self->next_run < count; self->next_run++, self->next_bit = 0) {
        uint8_t symbol = symbols[self->next_run];
        int64_t length = lengths[self->next_run];
        int previous = open_symbol(self), is_onset = 0;
        if (symbol == GAP) {
            if (previous != GAP)
                open_run(self, GAP);
            continue;
        }
        if (length == 0)
            continue;
        if (symbol != previous) {
            if (block_is_whole(self))
                return INTAKE_BLOCK;
            is_onset = previous == 0 && self->lengths[self->count - 1] >= DETECTOR_ONSET_BITS;
            open_run(self, symbol);
        }
        if (extend_run(self, symbol != 0, is_onset, length))
            return INTAKE_CHANGE;
    }
    self->next_run = 0;
    return INTAKE_DONE;
}
