/* The change detector. api_intake.h describes its rule. */
#include <math.h>
#include <string.h>

#include "api_intake.h"

enum {
    MEASURES = 2,
    KEPT_CELLS = DETECTOR_GUARD + DETECTOR_WINDOW,
    MIN_PAST_CELLS = 3,
    /* In a shorter past, pairs have not yet shown their range, so single cells set the limits. */
    PAIRED_PAST_CELLS = 32,
    MEAN_CELLS = 64,
    /* Extremes decay towards the mean, so that one unusual day does not hide changes for ever. */
    EXTREME_CELLS = 1 << 18,
};

static void update_baseline(detector_baseline *baseline, double count, double next_count)
{
    double both_above = fmin(count, next_count), both_below = fmax(count, next_count);
    if (baseline->cells == 0)
        *baseline = (detector_baseline){0, count, count, count, both_above, both_below};
    baseline->cells += 1;
    baseline->mean += (count - baseline->mean) / fmin(baseline->cells, MEAN_CELLS);
    baseline->high = fmax(baseline->high, count);
    baseline->low = fmin(baseline->low, count);
    baseline->pair_high += (baseline->mean - baseline->pair_high) / EXTREME_CELLS;
    baseline->pair_low += (baseline->mean - baseline->pair_low) / EXTREME_CELLS;
    baseline->pair_high = fmax(baseline->pair_high, both_above);
    baseline->pair_low = fmin(baseline->pair_low, both_below);
}

/* The margin allows for chance in small counts and for a short past, and ignores slight drift. */
static int clearly_above(double larger, double smaller, double past_cells)
{
    return larger > (1.25 + 4 / past_cells) * smaller + sqrt(smaller) + 2;
}

static int has_changed(const detector_baseline *baseline, const int64_t *window)
{
    if (baseline->cells < MIN_PAST_CELLS)
        return 0;
    int64_t lowest = window[0], highest = window[0];
    for (int k = 1; k < DETECTOR_WINDOW; k++) {
        lowest = window[k] < lowest ? window[k] : lowest;
        highest = window[k] > highest ? window[k] : highest;
    }
    int paired = baseline->cells >= PAIRED_PAST_CELLS;
    double high = paired ? baseline->pair_high : baseline->high;
    double low = paired ? baseline->pair_low : baseline->low;
    return clearly_above((double)lowest, high, baseline->cells) ||
           clearly_above(low, (double)highest, baseline->cells);
}

static void shift_in_open_cell(detector *self, int index)
{
    detector_level *level = &self->levels[index];
    if (level->known_cells < KEPT_CELLS)
        level->known_cells++;
    for (int m = 0; m < MEASURES; m++) {
        int64_t *cells = level->cells[m];
        memmove(cells, cells + 1, (KEPT_CELLS - 1) * sizeof *cells);
        cells[KEPT_CELLS - 1] = level->open[m];
        if (index + 1 < DETECTOR_LEVELS)
            level[1].open[m] += level->open[m];
        level->open[m] = 0;
        if (level->known_cells == KEPT_CELLS)
            update_baseline(&self->baselines[index][m], (double)cells[0], (double)cells[1]);
    }
}

static int64_t cell_bits(int level)
{
    return (int64_t)DETECTOR_CELL_BITS << level;
}

static void raise_alarm(detector *self, int index, int measure)
{
    /* The change may lie inside the window's first cell. */
    int64_t sure_bits = (DETECTOR_WINDOW - 1) * cell_bits(index);
    self->alarm.level = index;
    self->alarm.measure = measure;
    for (int m = 0; m < MEASURES; m++) {
        int64_t sum = 0;
        for (int k = DETECTOR_GUARD + 1; k < KEPT_CELLS; k++)
            sum += self->levels[index].cells[m][k];
        self->alarm.before[m] = self->baselines[index][m].mean / (double)cell_bits(index);
        self->alarm.after[m] = (double)sum / (double)sure_bits;
    }
    memset(self->baselines, 0, sizeof self->baselines);
    for (int k = 0; k < DETECTOR_LEVELS; k++) {
        int64_t closed_bits = sure_bits - self->bits % cell_bits(k);
        int64_t sure_cells = closed_bits < 0 ? -1 : closed_bits / cell_bits(k);
        if (sure_cells < self->levels[k].known_cells)
            self->levels[k].known_cells = (int)sure_cells;
    }
}

int64_t detector_count(detector *self, int is_error, int is_onset, int64_t bits)
{
    int64_t room = DETECTOR_CELL_BITS - (self->bits & (DETECTOR_CELL_BITS - 1));
    int64_t taken = bits < room ? bits : room;
    self->levels[0].open[DETECTOR_ERRORS] += is_error * taken;
    self->levels[0].open[DETECTOR_ONSETS] += is_onset;
    self->bits += taken;
    return taken;
}

int detector_close_cell(detector *self)
{
    int closed = 0;
    while (closed < DETECTOR_LEVELS && (self->bits & (cell_bits(closed) - 1)) == 0)
        shift_in_open_cell(self, closed++);
    for (int k = 0; k < closed; k++)
        for (int m = 0; m < MEASURES && self->levels[k].known_cells >= DETECTOR_WINDOW; m++)
            if (has_changed(&self->baselines[k][m], self->levels[k].cells[m] + DETECTOR_GUARD)) {
                raise_alarm(self, k, m);
                return 1;
            }
    return 0;
}
