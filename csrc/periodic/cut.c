#include "api_periodic.h"

#include <math.h>

enum { GAP = 255, HASH_BITS = 13 };

static const double MAX_COUNTED_CYCLES = 64;

typedef struct {
    const periodic_clock *clock;
    const double *edges;
    int regions;
    size_t piece;
    int passed; /* the edges up to the last phase that was read */
} dial;

/* Where a bit lies in the cycle. */
typedef struct {
    double phase, rate;
    double to_edge; /* in cycles */
    int64_t to_next_piece;
    int region;
} reading;

/* Bits must be asked for in rising order. */
static inline reading read_dial(dial *self, int64_t bit)
{
    const periodic_clock *clock = self->clock;
    while (self->piece + 1 < clock->count && clock->starts[self->piece + 1] <= bit)
        self->piece++;
    const size_t k = self->piece;
    double phase = clock->phases[k] + clock->rates[k] * (double)(bit - clock->starts[k]);
    phase -= (double)(int64_t)phase;
    phase += phase < 0;
    int passed = self->passed && self->edges[self->passed - 1] <= phase ? self->passed : 0;
    while (passed < self->regions && self->edges[passed] <= phase)
        passed++;
    self->passed = passed;
    const double edge = passed < self->regions ? self->edges[passed] : self->edges[0] + 1;
    return (reading){phase, clock->rates[k], edge - phase,
                     k + 1 < clock->count ? clock->starts[k + 1] - bit : INT64_MAX,
                     (passed ? passed : self->regions) - 1};
}

static void share_out(const dial *self, double bits, double *stays)
{
    for (int r = 0; r < self->regions; r++) {
        const double end = r + 1 < self->regions ? self->edges[r + 1] : self->edges[0] + 1;
        stays[r] += bits * (end - self->edges[r]);
    }
}

/* Counts the bits from `bit` up to `end` by region, and returns the cycles that they span. */
static double count_by_region(dial *self, int64_t bit, int64_t end, double *stays)
{
    double span = 0;
    while (bit < end) {
        const reading at = read_dial(self, bit);
        int64_t taken = end - bit < at.to_next_piece ? end - bit : at.to_next_piece;
        const double cycles = (double)taken * at.rate;
        if (cycles > MAX_COUNTED_CYCLES) {
            taken = (int64_t)((floor(cycles) - 1) / at.rate + 0.5);
            share_out(self, (double)taken, stays);
        } else {
            if (cycles > at.to_edge) {
                const double to_edge = at.to_edge / at.rate;
                const int64_t whole = (int64_t)to_edge;
                const int64_t inside = whole + (!whole || (double)whole < to_edge);
                taken = inside < taken ? inside : taken;
            }
            stays[at.region] += (double)taken;
        }
        span += (double)taken * at.rate;
        bit += taken;
    }
    return span;
}

static int has_parts(const periodic_cut *cut, int32_t kind, int32_t first, int32_t end)
{
    int32_t own = kind ? cut->kind_ends[kind - 1] : 0;
    if (cut->kind_ends[kind] - own != end - first)
        return 0;
    for (; first < end; first++, own++)
        if (cut->part_regions[own] != cut->part_regions[first] ||
            cut->part_stays[own] != cut->part_stays[first])
            return 0;
    return 1;
}

/* The kind of a run whose parts lie from `first` to `end`, after those of all kinds. `recent` holds
 * kinds by their hash, counted from 1. A kind that another has pushed out is simply made again. */
static int32_t kind_of(periodic_cut *cut, int32_t *recent, uint8_t symbol, int32_t first,
                       int32_t end)
{
    uint64_t hash = symbol;
    for (int32_t part = first; part < end; part++) {
        const uint64_t stays = (uint64_t)(int64_t)cut->part_stays[part];
        hash = (hash + (stays << 16) + 256u * cut->part_regions[part]) * 0x9E3779B97F4A7C15u;
    }
    int32_t *slot = recent + (hash >> (64 - HASH_BITS));
    const int32_t known = *slot - 1;
    if (known < 0 || cut->kind_symbols[known] != symbol || !has_parts(cut, known, first, end)) {
        cut->kind_symbols[cut->kind_count] = symbol;
        cut->kind_runs[cut->kind_count] = 0;
        cut->kind_ends[cut->kind_count] = end;
        *slot = (int32_t)++cut->kind_count;
    }
    cut->kind_runs[*slot - 1]++;
    return *slot - 1;
}

void periodic_cut_runs(periodic_cut *cut, const int64_t *lengths, int64_t first_bit,
                       const periodic_clock *clock, const double *edges, int regions)
{
    dial self = {clock, edges, regions, 0, 0};
    double stays[PERIODIC_MAX_REGIONS] = {0};
    int32_t recent[1 << HASH_BITS] = {0};
    int64_t bit = first_bit;
    cut->kind_count = 0;
    for (size_t c = 0; c < cut->count; bit += lengths[c++]) {
        if (cut->symbols[c] == GAP)
            continue;
        const reading at = read_dial(&self, bit);
        const double onward = (double)(lengths[c] - 1);
        const int32_t first = cut->kind_count ? cut->kind_ends[cut->kind_count - 1] : 0;
        int32_t end = first;
        cut->entry_regions[c] = (uint8_t)at.region;
        cut->entry_phases[c] = at.phase;
        if (lengths[c] <= at.to_next_piece && onward * at.rate < at.to_edge) {
            cut->spans[c] = (onward + 1) * at.rate;
            cut->part_regions[end] = (uint8_t)at.region;
            cut->part_stays[end++] = onward;
        } else {
            cut->spans[c] = at.rate + count_by_region(&self, bit + 1, bit + lengths[c], stays);
            for (int r = 0; r < regions; r++) {
                cut->part_regions[end] = (uint8_t)r;
                cut->part_stays[end] = stays[r];
                end += stays[r] > 0;
                stays[r] = 0;
            }
        }
        cut->kinds[c] = kind_of(cut, recent, cut->symbols[c], first, end);
    }
}
