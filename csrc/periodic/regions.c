/* Bottom-up segmentation of a cycle. After each merger, the edges beside it move to their best
 * places. Sums over a range of bins come from running sums, so a range costs the same however wide
 * it is. */
#include "api_periodic.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Below this, a difference of running sums is rounding. */
static const double MIN_COUNT = 1e-7;
enum { SWEEPS = 2 };

typedef struct {
    int bins, states, count;
    double *sums;   /* over two turns of the cycle */
    int32_t *edges; /* in cyclic order */
    double *scores; /* of the region that starts at each edge */
    double *losses; /* from taking each edge away */
} cycle;

static int width_of(const cycle *self, int first, int end)
{
    return end > first ? end - first : end - first + self->bins;
}

/* The log-likelihood of the bins from `first` round to `end`, under their own best Λ. */
static double score(const cycle *self, int first, int end)
{
    const int states = self->states, area = states * states;
    const double *low = self->sums + first * area, *high = low + width_of(self, first, end) * area;
    double nats = 0;
    for (int row = 0; row < area; row += states) {
        double total = 0;
        for (int at = row; at < row + states; at++)
            total += high[at] - low[at];
        for (int at = row; at < row + states; at++) {
            const double count = high[at] - low[at];
            if (count > MIN_COUNT)
                nats += count * log(count / total);
        }
    }
    return nats;
}

static int turn(const cycle *self, int index)
{
    return (index + 3 * self->count) % self->count;
}

static int edge(const cycle *self, int index)
{
    return self->edges[turn(self, index)];
}

/* Renews the scores of the regions from `first` to `last`, and the losses at their edges. */
static void rescore(cycle *self, int first, int last)
{
    for (int k = first; k <= last; k++)
        self->scores[turn(self, k)] = score(self, edge(self, k), edge(self, k + 1));
    for (int k = first; k <= last + 1; k++)
        self->losses[turn(self, k)] = self->scores[turn(self, k - 1)] +
                                      self->scores[turn(self, k)] -
                                      score(self, edge(self, k - 1), edge(self, k + 1));
}

/* Moves an edge to its best place between its neighbours: in strides, and then bin by bin. */
static void settle(cycle *self, int index)
{
    const int before = edge(self, index - 1), after = edge(self, index + 1);
    const int width = width_of(self, before, after), stride = 1 + (int)sqrt(width / 4.0);
    int best = width_of(self, before, edge(self, index));
    double best_nats = score(self, before, edge(self, index)) + score(self, edge(self, index), after);
    for (int step = stride, reach = width; reach > 1; reach = step, step = 1) {
        const int centre = best;
        for (int at = centre - (reach - 1) / step * step; at < centre + reach; at += step) {
            if (at < 1 || at >= width || at == centre)
                continue;
            const int bin = (before + at) % self->bins;
            const double nats = score(self, before, bin) + score(self, bin, after);
            if (nats > best_nats) {
                best = at;
                best_nats = nats;
            }
        }
    }
    self->edges[turn(self, index)] = (before + best) % self->bins;
}

static void settle_all(cycle *self, int first, int last)
{
    for (int sweep = 0; sweep < SWEEPS && self->count > 1; sweep++)
        for (int k = first; k <= last; k++)
            settle(self, k);
    rescore(self, first - 1, last);
}

/* Returns the index that the edge after the dropped one now has. */
static int drop_cheapest(cycle *self)
{
    int cheapest = 0;
    double least = self->losses[0];
    for (int k = 1; k < self->count; k++) {
        if (self->losses[k] < least) {
            least = self->losses[k];
            cheapest = k;
        }
    }
    const size_t rest = (size_t)(--self->count - cheapest);
    memmove(self->edges + cheapest, self->edges + cheapest + 1, rest * sizeof *self->edges);
    memmove(self->scores + cheapest, self->scores + cheapest + 1, rest * sizeof *self->scores);
    memmove(self->losses + cheapest, self->losses + cheapest + 1, rest * sizeof *self->losses);
    return cheapest;
}

static void merge_to(cycle *self, int count)
{
    rescore(self, 0, self->count - 1);
    while (self->count > count) {
        const int merged = drop_cheapest(self) - 1;
        rescore(self, merged, merged);
    }
    settle_all(self, 0, self->count - 1);
}

int periodic_merge_regions(const double *by_phase, int bins, int states, const int32_t *edges,
                           int count, int most, int fewest, int32_t *found, double *scores)
{
    const int area = states * states;
    const size_t sums = (size_t)(2 * bins + 1) * (size_t)area;
    cycle self = {.bins = bins, .states = states, .count = count};
    self.sums = calloc(sums + 2 * (size_t)count, sizeof(double));
    self.edges = malloc((size_t)count * sizeof *edges);
    const int has_memory = self.sums && self.edges;
    if (has_memory) {
        self.scores = self.sums + sums;
        self.losses = self.scores + count;
        memcpy(self.edges, edges, (size_t)count * sizeof *edges);
        for (int bin = 0; bin < 2 * bins; bin++)
            for (int at = 0; at < area; at++)
                self.sums[(bin + 1) * area + at] =
                    self.sums[bin * area + at] + by_phase[bin % bins * area + at];
        merge_to(&self, most);
        for (;;) {
            scores[self.count - 1] = 0;
            for (int k = 0; k < self.count; k++) {
                found[(self.count - 1) * most + k] = self.edges[k];
                scores[self.count - 1] += self.scores[k];
            }
            if (self.count <= fewest)
                break;
            const int next = drop_cheapest(&self);
            settle_all(&self, next - 1, next);
        }
    }
    free(self.sums);
    free(self.edges);
    return has_memory;
}
