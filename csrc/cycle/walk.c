/* Where edges fall between bits, a region holds one bit more in some cycles than in others. The
 * latest cycles are walked exactly. Earlier ones, which only a state that outlasts them remembers,
 * use the mean of the two lengths. With edges on whole bits that is exact too.
 */
#include "cycle/walk.h"

#include <stdlib.h>
#include <string.h>

#include "api_markov.h"

#define DIGIT_BITS 4
#define DIGITS ((1 << DIGIT_BITS) - 1)
/* So many squarings reach past the rarest transition that is not negligible. */
#define MAX_SQUARINGS 300
#define AGREEMENT 1e-12

static double region_bits(const cycle_chain *chain, int region, double period_bits)
{
    return (chain->ends[region] - (region ? chain->ends[region - 1] : 0)) * period_bits;
}

/* How many powers it takes to make up any exponent that the region can need. */
static size_t power_count(const cycle_chain *chain, int region, double longest_bits)
{
    size_t count = 0;
    int64_t most = (int64_t)region_bits(chain, region, longest_bits) + 2;
    for (; most > DIGITS; most >>= DIGIT_BITS)
        count += DIGITS;
    return count + (size_t)most;
}

/* Power i is the one before it times the power that this returns: the unit of a digit's place. */
static size_t unit_before(size_t i)
{
    return (i - 1) / DIGITS * DIGITS;
}

static void fill_powers(matrix_shape shape, double *powers, size_t count)
{
    const size_t size = matrix_size(shape);
    for (size_t i = 1; i < count; i++) {
        double *power = powers + i * size;
        matrix_multiply(shape, shape.states, power - size, powers + unit_before(i) * size, power);
        if (i % DIGITS == 0)
            matrix_normalise(shape, power);
    }
}

static void apply_power(const cycle_walker *walker, int region, int64_t exponent, int rows,
                        double *matrix)
{
    for (size_t unit = 0; exponent; exponent >>= DIGIT_BITS, unit += DIGITS) {
        const size_t digit = (size_t)(exponent & DIGITS);
        if (digit)
            matrix_multiply(walker->shape, rows, matrix,
                            walker->powers[region] + (unit + digit - 1) * matrix_size(walker->shape),
                            matrix);
    }
}

static void find_mean_cycle(const cycle_walker *walker)
{
    const matrix_shape shape = walker->shape;
    double *cycle = walker->mean_cycle, *longer = walker->scratch;
    matrix_identity(shape, cycle);
    for (int region = 0; region < walker->chain->regions; region++) {
        const double bits = region_bits(walker->chain, region, walker->chain->period_bits);
        const double share = bits - floor(bits);
        apply_power(walker, region, (int64_t)bits, shape.states, cycle);
        matrix_multiply(shape, shape.states, cycle, walker->powers[region], longer);
        for (size_t i = 0; i < matrix_size(shape); i++)
            cycle[i] = (1 - share) * cycle[i] + share * longer[i];
    }
    matrix_normalise(shape, cycle);
}

static bool rows_agree(matrix_shape shape, const double *matrix)
{
    for (int i = 1; i < shape.states; i++)
        for (int j = 0; j < shape.states; j++)
            if (fabs(matrix[i * shape.width + j] - matrix[j]) >
                AGREEMENT * matrix[j] + MATRIX_NEGLIGIBLE)
                return false;
    return true;
}

/* Squares the cycle's matrix until it has forgotten its start. It is made to stand still half the
 * time, which keeps the steady state and stops it from oscillating. */
static int find_steady(const cycle_walker *walker)
{
    const matrix_shape shape = walker->shape;
    double *power = walker->scratch, *square = power + matrix_size(shape);
    memcpy(power, walker->mean_cycle, sizeof *power * matrix_size(shape));
    for (int i = 0; i < shape.states; i++)
        power[i * shape.width + i] += 1;
    for (int squaring = 0; squaring < MAX_SQUARINGS; squaring++) {
        matrix_normalise(shape, power);
        memcpy(walker->steady, power, sizeof *power * (size_t)shape.width);
        if (rows_agree(shape, power))
            return CYCLE_DONE;
        matrix_multiply(shape, shape.states, power, power, square);
        memcpy(power, square, sizeof *power * matrix_size(shape));
    }
    return CYCLE_AMBIGUOUS;
}

int walker_open(cycle_walker *walker, const cycle_chain *chain, double longest_bits)
{
    const matrix_shape shape = matrix_shape_of(chain->states);
    const size_t size = matrix_size(shape);
    size_t counts[CYCLE_MAX_REGIONS], total = 4;
    for (int region = 0; region < chain->regions; region++)
        total += counts[region] = power_count(chain, region, fmax(longest_bits, chain->period_bits));
    double *memory = matrix_allocate(total * size);
    if (!memory)
        return CYCLE_NO_MEMORY;
    *walker = (cycle_walker){chain, shape, 1 + (int)ceil(CYCLE_EXACT_BITS / chain->period_bits),
                             .mean_cycle = memory, .steady = memory + size,
                             .scratch = memory + 2 * size};
    memory += 4 * size;
    for (int region = 0; region < chain->regions; memory += counts[region++] * size) {
        walker->powers[region] = memory;
        matrix_load(shape, chain->transitions + region * shape.states * shape.states, memory);
        fill_powers(shape, memory, counts[region]);
    }
    find_mean_cycle(walker);
    return find_steady(walker);
}

void walker_close(cycle_walker *walker)
{
    free(walker->mean_cycle);
}

static int64_t next_piece(const cycle_chain *chain, const cycle_place *place, int64_t bits)
{
    return place_holds(chain, place, bits) ? bits : (int64_t)ceil(place_room(chain, place));
}

static void walk_exactly(const cycle_walker *walker, cycle_place *place, int64_t bits, int rows,
                         double *matrix)
{
    while (bits > 0) {
        const int64_t piece = next_piece(walker->chain, place, bits);
        apply_power(walker, place->region, piece, rows, matrix);
        place_move(walker->chain, place, piece);
        bits -= piece;
    }
}

void walker_advance(const cycle_walker *walker, cycle_place *place, int64_t bits, int rows,
                    double *matrix)
{
    const double period = place->period_bits;
    if ((double)bits > (walker->exact_cycles + 3) * period) {
        const int64_t first = (int64_t)ceil(period - place->position);
        walk_exactly(walker, place, first, rows, matrix);
        const int64_t cycles = (int64_t)((double)(bits - first) / period) - walker->exact_cycles;
        const int64_t middle = (int64_t)ceil((double)cycles * period - place->position);
        matrix_advance(walker->shape, rows, matrix, walker->mean_cycle, cycles, walker->scratch);
        place_move(walker->chain, place, middle);
        bits -= first + middle;
    }
    walk_exactly(walker, place, bits, rows, matrix);
}

cycle_place walker_start(const cycle_walker *walker, double period_bits, double position,
                         double *row)
{
    const double behind = position + walker->exact_cycles * period_bits;
    cycle_place earlier = {period_bits, behind - floor(behind), 0}, place = {period_bits, position, 0};
    place_move(walker->chain, &earlier, 0);
    place_move(walker->chain, &place, 0);
    memcpy(row, walker->steady, sizeof *row * (size_t)walker->shape.width);
    walk_exactly(walker, &earlier, (int64_t)behind, 1, row);
    return place;
}

int cycle_states_before(const cycle_chain *chain, double position, double *states)
{
    cycle_walker walker;
    const int status = walker_open(&walker, chain, 0);
    if (status == CYCLE_NO_MEMORY)
        return status;
    double row[MARKOV_MAX_STATES];
    walker_start(&walker, chain->period_bits, position, row);
    memcpy(states, row, sizeof *row * (size_t)chain->states);
    walker_close(&walker);
    return status;
}

static double dot(int count, const double *a, const double *b)
{
    double sum = 0;
    for (int i = 0; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

/* For each power of a region's matrix, the errors expected in that many steps from each state. */
static void fill_errors(const cycle_walker *walker, int region, size_t count, double *errors)
{
    const int states = walker->shape.states, width = walker->shape.width;
    const int good = walker->chain->good;
    const double *powers = walker->powers[region];
    for (int state = 0; state < states; state++)
        errors[state] = row_sum(powers + state * width + good, states - good);
    for (size_t i = 1; i < count; i++)
        for (int state = 0; state < states; state++) {
            const size_t before = (i - 1) * (size_t)states + (size_t)state;
            errors[before + (size_t)states] =
                errors[before] +
                dot(states, powers + before * (size_t)width, errors + unit_before(i) * (size_t)states);
        }
}

static double count_errors(const cycle_walker *walker, double *const *errors, cycle_place *place,
                           int64_t bits, double *row)
{
    const int states = walker->shape.states;
    double sum = 0;
    while (bits > 0) {
        const int64_t piece = next_piece(walker->chain, place, bits);
        for (int shift = 0; piece >> shift; shift += DIGIT_BITS) {
            const int digit = (int)(piece >> shift & DIGITS);
            if (digit) {
                const int index = shift / DIGIT_BITS * DIGITS + digit - 1;
                sum += dot(states, row, errors[place->region] + index * states);
                apply_power(walker, place->region, (int64_t)digit << shift, 1, row);
            }
        }
        place_move(walker->chain, place, piece);
        bits -= piece;
    }
    return sum;
}

int cycle_expect_errors(const cycle_chain *chain, size_t starts, const double *positions,
                        size_t stretches, const int64_t *bits, double *errors)
{
    size_t total = 0;
    for (int region = 0; region < chain->regions; region++)
        total += power_count(chain, region, chain->period_bits);
    double *memory = matrix_allocate(total * (size_t)chain->states);
    cycle_walker walker;
    if (!memory || walker_open(&walker, chain, 0) == CYCLE_NO_MEMORY) {
        free(memory);
        return CYCLE_NO_MEMORY;
    }
    double *by_power[CYCLE_MAX_REGIONS], *next = memory, row[MARKOV_MAX_STATES];
    for (int region = 0; region < chain->regions; region++) {
        const size_t count = power_count(chain, region, chain->period_bits);
        fill_errors(&walker, region, count, by_power[region] = next);
        next += count * (size_t)chain->states;
    }
    for (size_t start = 0; start < starts; start++) {
        cycle_place place = walker_start(&walker, chain->period_bits, positions[start], row);
        for (size_t i = start * stretches; i < (start + 1) * stretches; i++)
            errors[i] = count_errors(&walker, by_power, &place, bits[i], row);
    }
    walker_close(&walker);
    free(memory);
    return CYCLE_DONE;
}
