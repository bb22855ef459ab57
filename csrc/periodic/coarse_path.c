/* The forward sweep keeps every block's best values, and the way back is found from those. It thus
 * needs only maxima of whole rows, which the compiler turns into vector code. */
#include "api_periodic.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { GRID = PERIODIC_GRID, SHIFTS = 2 * PERIODIC_MAX_SHIFT + 1 };

typedef struct {
    float nats[SHIFTS][GRID];
} layer;

static void raise_row(float *restrict row, const float *restrict other, float cost)
{
    for (int at = 0; at < GRID; at++)
        row[at] = other[at] - cost > row[at] ? other[at] - cost : row[at];
}

static float highest(const float *row)
{
    float best[4] = {row[0], row[1], row[2], row[3]};
    for (int at = 4; at < GRID; at += 4)
        for (int lane = 0; lane < 4; lane++)
            best[lane] = row[at + lane] > best[lane] ? row[at + lane] : best[lane];
    return fmaxf(fmaxf(best[0], best[1]), fmaxf(best[2], best[3]));
}

/* Returns what was taken off all values to keep them near 0, where floats are accurate. */
static float advance(const layer *before, const float *restrict scores, float jump_nats,
                     float turn_nats, layer *restrict after)
{
    layer turned = *before;
    for (int s = 1; s < SHIFTS; s++)
        raise_row(turned.nats[s], turned.nats[s - 1], turn_nats);
    for (int s = SHIFTS - 1; s-- > 0;)
        raise_row(turned.nats[s], turned.nats[s + 1], turn_nats);
    const float level = highest(turned.nats[PERIODIC_MAX_SHIFT]);
    for (int s = 0; s < SHIFTS; s++) {
        const float jumping = highest(turned.nats[s]) - jump_nats;
        float twice[2 * GRID];
        memcpy(twice, turned.nats[s], sizeof turned.nats[s]);
        memcpy(twice + GRID, turned.nats[s], sizeof turned.nats[s]);
        const float *moved = twice + (GRID + PERIODIC_MAX_SHIFT - s) % GRID;
        for (int at = 0; at < GRID; at++)
            after->nats[s][at] = (moved[at] > jumping ? moved[at] : jumping) + scores[at] - level;
    }
    return level;
}

/* Moves `shift` and `offset` to the state in `before` from which they were reached. An offset of
 * -1 stands for any. Returns whether that took a jump. */
static int step_back(const layer *before, float jump_nats, float turn_nats, int *shift, int *offset)
{
    const int from = *offset < 0 ? -1 : (*offset + GRID + PERIODIC_MAX_SHIFT - *shift) % GRID;
    const int to_shift = *shift;
    float best = -INFINITY;
    int jumped = 0;
    for (int s = 0; s < SHIFTS; s++) {
        const float *row = before->nats[s], turning = turn_nats * (float)abs(s - to_shift);
        const float top = highest(row);
        const int jumps = from < 0 || top - jump_nats > row[from];
        const float nats = (jumps ? top - jump_nats : row[from]) - turning;
        if (nats > best) {
            best = nats;
            jumped = jumps;
            *shift = s;
        }
    }
    *offset = from;
    if (jumped) {
        const float *row = before->nats[*shift];
        *offset = 0;
        for (int at = 1; at < GRID; at++)
            *offset = row[at] > row[*offset] ? at : *offset;
    }
    return jumped;
}

double periodic_coarse_path(const float *scores, const float *jump_nats, size_t blocks,
                            float turn_nats, int32_t *offsets, int32_t *shifts, uint8_t *jumped)
{
    layer *layers = malloc((blocks + 1) * sizeof *layers);
    if (!layers)
        return NAN;
    /* Where nothing else decides, the guide's own frequency wins. */
    for (int s = 0; s < SHIFTS; s++)
        for (int at = 0; at < GRID; at++)
            layers[0].nats[s][at] = -0.1f * turn_nats * (float)abs(s - PERIODIC_MAX_SHIFT);
    double nats = 0;
    for (size_t b = 0; b < blocks; b++)
        nats += advance(layers + b, scores + b * GRID, jump_nats[b], turn_nats, layers + b + 1);
    int shift = 0, offset = -1;
    step_back(layers + blocks, 0, 0, &shift, &offset);
    nats += layers[blocks].nats[shift][offset];
    for (size_t b = blocks; b-- > 0;) {
        offsets[b] = offset;
        shifts[b] = shift - PERIODIC_MAX_SHIFT;
        jumped[b] = (uint8_t)step_back(layers + b, jump_nats[b], turn_nats, &shift, &offset);
    }
    free(layers);
    return nats;
}
