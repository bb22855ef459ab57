#include "api_steps.h"
#include "check.h"

/* Exact allocations, so that the sanitizer sees one sample too many. */
static size_t found_on_a_ramp(size_t count, size_t place, float min_size, int64_t *first)
{
    float *samples = malloc(count ? count * sizeof *samples : 1);
    int64_t *places = malloc(count >= STEPS_BLOCK ? count / STEPS_BLOCK * sizeof *places : 1);
    for (size_t n = 0; n < count; n++)
        samples[n] = (float)n / 64 + (n >= place ? 0.5f : 0);
    const size_t found = steps_find(samples, count, min_size, places);
    /* Beside a block's edge, the neighbouring block may name the sample next to the step. */
    *first = -1;
    for (size_t i = 0; i < found; i++) {
        CHECK(places[i] >= (int64_t)place - 1 && places[i] <= (int64_t)place + 1);
        *first = places[i] == (int64_t)place ? places[i] : *first;
    }
    free(samples);
    free(places);
    return found;
}

int main(void)
{
    int64_t at;
    for (size_t count = 0; count < 4 * STEPS_BLOCK; count++)
        CHECK(found_on_a_ramp(count, count + 9, 0, &at) == 0);
    for (size_t place = 2; place < 2 + 3 * STEPS_BLOCK; place++) {
        CHECK(found_on_a_ramp(3 + 3 * STEPS_BLOCK, place, 0.49f, &at) && at == (int64_t)place);
        CHECK(found_on_a_ramp(3 + 3 * STEPS_BLOCK, place, 0.51f, &at) == 0);
    }
    return 0;
}
