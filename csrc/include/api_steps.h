/* Places where real samples may step from one value to another within a single sample. */
#ifndef EDGEPLC_API_STEPS_H
#define EDGEPLC_API_STEPS_H

#include <stddef.h>
#include <stdint.h>

#define STEPS_BLOCK 64

/* The third difference x[n+1] - 3 x[n] + 3 x[n-1] - x[n-2] removes a slow waveform, and turns a
 * step of size s just before x[n] into the three values s, -2 s and s.
 *
 * For each whole block of STEPS_BLOCK samples from n = 2 on, it writes the n of the largest third
 * difference, if that holds a quarter of the block's energy and stands for a step of more than
 * `min_size`. A clean step holds two thirds. Returns how many it wrote, which is at most
 * `count / STEPS_BLOCK`. */
size_t steps_find(const float *samples, size_t count, float min_size, int64_t *places);

#endif
