#include "api_steps.h"

#include <math.h>

#define LANES 4

static inline float third_difference(const float *at)
{
    return (at[1] - at[-2]) - 3 * (at[0] - at[-1]);
}

size_t steps_find(const float *samples, size_t count, float min_size, int64_t *places)
{
    size_t found = 0;
    for (size_t first = 2; first + STEPS_BLOCK < count; first += STEPS_BLOCK) {
        /* Sums that are kept apart let the compiler use vectors. */
        float squares[STEPS_BLOCK], sums[LANES] = {0}, peaks[LANES] = {0};
        for (size_t n = 0; n < STEPS_BLOCK; n++) {
            const float difference = third_difference(samples + first + n);
            squares[n] = difference * difference;
        }
        for (size_t n = 0; n < STEPS_BLOCK; n += LANES) {
            for (size_t lane = 0; lane < LANES; lane++) {
                sums[lane] += squares[n + lane];
                peaks[lane] = squares[n + lane] > peaks[lane] ? squares[n + lane] : peaks[lane];
            }
        }
        float energy = 0, peak = 0;
        for (size_t lane = 0; lane < LANES; lane++) {
            energy += sums[lane];
            peak = peaks[lane] > peak ? peaks[lane] : peak;
        }
        if (4 * peak > energy && sqrtf(peak) > 2 * min_size) {
            size_t n = 0;
            while (squares[n] != peak)
                n++;
            places[found++] = (int64_t)(first + n);
        }
    }
    return found;
}
