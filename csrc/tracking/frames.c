/* Counts lost frames by runs, so that a quiet line costs almost nothing. */
#include "api_frames.h"

#include <string.h>

#define GAP 255

static void start_block(frames_counter *self)
{
    self->layout = self->next_layout;
    self->is_carried = 0;
    self->bit = self->next_symbol = 0;
    memset(self->wrong, 0, sizeof self->wrong);
}

static void add_blocks(frames_tally *tally, int64_t blocks, const int lost[2])
{
    tally->blocks += blocks;
    tally->lost[0] += blocks * lost[0];
    tally->lost[1] += blocks * lost[1];
    tally->squares += blocks * (lost[0] + lost[1]) * (lost[0] + lost[1]);
}

static void end_block(frames_counter *self)
{
    int lost[2] = {0, 0};
    for (int code = 0; code < 2; code++)
        for (int frame = 0; frame < self->layout.depth; frame++)
            lost[code] += self->wrong[code][frame] > self->layout.max_wrong[code];
    add_blocks(&self->tallies[self->is_carried], 1, lost);
    start_block(self);
}

/* The next `bits` bits, which lie within the open block, are wrong. */
static void mark_wrong(frames_counter *self, int bits)
{
    const frames_layout *layout = &self->layout;
    int first = (int)self->bit / layout->symbol_bits;
    int last = ((int)self->bit + bits - 1) / layout->symbol_bits;
    if (first < self->next_symbol)
        first = (int)self->next_symbol;
    for (int symbol = first; symbol <= last; symbol++) {
        self->wrong[0][symbol % layout->depth]++;
        self->wrong[1][symbol / layout->length]++;
    }
    self->next_symbol = last + 1;
}

static void count_run(frames_counter *self, int is_error, int64_t bits)
{
    while (bits > 0 && self->layout.depth) {
        const frames_layout *layout = &self->layout;
        int64_t block_bits = (int64_t)layout->length * layout->symbol_bits * layout->depth;
        if (self->bit == 0 && bits >= block_bits) {
            int lost = is_error ? layout->depth : 0;
            add_blocks(&self->tallies[0], bits / block_bits, (int[]){lost, lost});
            bits %= block_bits;
            continue;
        }
        int64_t taken = bits < block_bits - self->bit ? bits : block_bits - self->bit;
        if (is_error)
            mark_wrong(self, (int)taken);
        self->bit += taken;
        bits -= taken;
        if (self->bit == block_bits)
            end_block(self);
    }
}

void frames_set_layout(frames_counter *self, const frames_layout *layout)
{
    self->next_layout = *layout;
    memset(self->tallies, 0, sizeof self->tallies);
    if (self->bit)
        self->is_carried = 1;
    else
        start_block(self);
}

void frames_count(frames_counter *self, const uint8_t *symbols, const int64_t *lengths,
                  size_t count)
{
    for (size_t run = 0; run < count; run++) {
        if (symbols[run] == GAP)
            start_block(self);
        else
            count_run(self, symbols[run] != 0, lengths[run]);
    }
}
