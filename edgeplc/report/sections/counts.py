"""The statistics that the plots show. Their cost grows with the runs, not with the bits."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.markov import Floats
from edgeplc._core.runs import Runs
from edgeplc._core.tally import Tally
from edgeplc.model.markov import Model
from edgeplc.model.runs import concatenate_runs
from edgeplc.model.sequence import GAP, ErrorSequence, flat_runs, marked_runs
from edgeplc.model.validation.goodness_of_fit import RunDistribution

Counts = NDArray[np.int64]

# Bounds the memory of the arrays that counting needs.
_CHUNK_RUNS = 1 << 16


def memoryless(error_probability: float) -> Model:
    return Model([[1 - error_probability, error_probability]] * 2, (1, 1))


def log_spaced(highest: float, points: int) -> Counts:
    """Whole numbers from 1 to `highest`."""
    return np.unique(np.geomspace(1, max(highest, 1), points).round().astype(np.int64))


def tally_of(sequence: ErrorSequence) -> Tally:
    tally = Tally()
    tally.add(marked_runs(sequence))
    return tally


def measured_efrd(tally: Tally) -> tuple[Floats, Floats] | None:
    """The lengths m and Pr(0^m | 1), as validation measures it. None if no burst ever ends."""
    after_error = tally.steps[1:]
    if not after_error[:, 0].any():
        return None
    runs = RunDistribution.of(tally, of_errors=False)
    efrd = runs.survival * after_error[:, 0].sum() / after_error.sum()
    # No run was seen to reach the last edge.
    seen = slice(max(runs.at_risk.size, 1))
    return runs.edges_bits[seen], efrd[seen]


def burst_lengths(sequence: ErrorSequence) -> Counts:
    """The length of each unbroken run of errors, whatever its symbols."""
    (symbols, lengths), bounds = flat_runs(sequence)
    is_error = symbols != 0
    starts = is_error.copy()
    starts[1:] &= ~is_error[:-1]
    starts[bounds[:-1]] = is_error[bounds[:-1]]
    return np.add.reduceat(lengths[is_error], np.flatnonzero(starts[is_error]))


def model_burst_survival(model: Model, lengths_bits: Counts) -> Floats:
    """The probability that a burst is at least so long."""
    good = model.states[0]
    entries = model.stationary[:good] @ model.transition[:good, good:]
    within = model.transition[good:, good:]
    reached = [entries @ np.linalg.matrix_power(within, m - 1) for m in lengths_bits.tolist()]
    survival: Floats = np.sum(reached, axis=1) / max(float(entries.sum()), 1e-300)
    return survival


def bits_before(runs: Runs, chosen: NDArray[np.bool_], positions: Counts) -> Counts:
    """How many bits of the chosen runs lie before each position."""
    before, start = np.zeros_like(positions), 0
    for chunk in _chunks(runs):
        lengths, counted = runs.lengths[chunk], chosen[chunk]
        ends = np.cumsum(lengths)
        within = np.clip(positions - start, 0, ends[-1])
        at = ends.searchsorted(within)
        before += np.cumsum(lengths * counted)[at] - counted[at] * (ends[at] - within)
        start += int(ends[-1])
    return before


def rate_along(sequence: ErrorSequence, steps: int) -> tuple[Counts, Counts, Counts]:
    """The edges of equal steps, gaps included, and the bits measured and errors in each."""
    runs = marked_runs(sequence)
    total = sequence.bits + sequence.gap_bits
    steps = min(steps, total)
    edges = np.array([total * step // steps for step in range(steps + 1)], np.int64)
    measured = runs.symbols != GAP
    bits = bits_before(runs, measured, edges)
    return edges, np.diff(bits), np.diff(bits_before(runs, measured & (runs.symbols != 0), edges))


def block_errors(sequence: ErrorSequence, block_bits: int) -> Counts:
    """The number of blocks with k errors. Whole blocks are laid from each segment's start."""
    blocks = np.zeros(block_bits + 1, np.int64)
    # The right bits and the errors of a block that the last chunk left open.
    left_open = Runs(np.array([0, 1], np.uint8), np.zeros(2, np.int64))
    for chunk in _within_whole_blocks(sequence, block_bits):
        runs = concatenate_runs([left_open, chunk])
        is_error, ends = runs.symbols != 0, np.cumsum(runs.lengths)
        whole, rest = divmod(int(ends[-1]), block_bits)
        # Any block without an edge between runs inside it is all right or all wrong.
        mixed = np.unique(ends[ends % block_bits > 0] // block_bits)
        starts = mixed[mixed < whole] * block_bits
        errors = bits_before(runs, is_error, starts + block_bits) - bits_before(
            runs, is_error, starts
        )
        in_whole, in_all = bits_before(runs, is_error, ends[-1] - np.array([rest, 0]))
        all_wrong = (in_whole - errors.sum()) // block_bits
        blocks += np.bincount(errors, minlength=blocks.size)
        blocks[[0, -1]] += whole - errors.size - all_wrong, all_wrong
        left_open.lengths[:] = rest - (in_all - in_whole), in_all - in_whole
    return blocks


def _within_whole_blocks(sequence: ErrorSequence, block_bits: int) -> Iterator[Runs]:
    """Cuts each segment down to whole blocks, so that the blocks lie end to end."""
    runs, bounds = flat_runs(sequence)
    segment_bits = np.add.reduceat(runs.lengths, bounds[:-1])
    last_ends = np.cumsum(segment_bits) - segment_bits % block_bits
    start = 0
    for chunk in _chunks(runs):
        lengths = runs.lengths[chunk]
        segments = bounds.searchsorted(chunk.start + np.arange(lengths.size), "right") - 1
        starts = start + np.cumsum(lengths) - lengths
        yield Runs(runs.symbols[chunk], np.clip(last_ends[segments] - starts, 0, lengths))
        start += int(lengths.sum())


def _chunks(runs: Runs) -> Iterator[slice]:
    return (slice(first, first + _CHUNK_RUNS) for first in range(0, runs.lengths.size, _CHUNK_RUNS))
