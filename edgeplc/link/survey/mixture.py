"""Fits a signal as a mixture of a few shapes, whose gains change with time.

The gains are least-squares fits over a long window. Where that leaves clearly more than a short
one would, the best of three short windows is taken: before, around or after the moment. So a
switching load is followed up to its edge. The symbols at the edge itself fit neither side.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from edgeplc.link.survey.band import HALF_WIDTH, power_of
from edgeplc.link.survey.figures import Baseband, Reals
from edgeplc.link.survey.pattern_filter import BLOCK

#: The symbols that share their gains.
CELL = 4
_BLOCK_CELLS = BLOCK // CELL
# A window reaches this far to each side.
_LONG_BLOCKS, _SHORT_CELLS = 8, 3
_SHORT_SYMBOLS = (2 * _SHORT_CELLS + 1) * CELL
_SHORT_DEGREES = 2 * HALF_WIDTH * _SHORT_SYMBOLS
# A short fit must gain this many times the noise of one degree of freedom, beyond one a shape.
_SIGNIFICANCE = 10
# The window around a moment also follows a smooth change, so it is preferred by this factor.
_CENTRE_BONUS = 0.75
# The filters spread an edge over this many cells to each side.
_EDGE_CELLS = 2
# A step under this many times the noise leaves nothing to speak of. What is this many times the
# step's power at an edge is not the step's doing.
_MIN_STEP, _MAX_FROM_A_STEP = 3.0, 2.0


class Mixture(NamedTuple):
    #: Of the shape (cells, shapes).
    gains: Baseband
    residual: Baseband
    #: For each cell, 0 at an edge of the line, and otherwise 1.
    kept: Reals
    #: For each cell, the share of the noise's power that the fit has taken with it.
    absorbed: Reals


def cell_sums(values: NDArray[Any], symbols: int = CELL) -> NDArray[Any]:
    return np.asarray(np.einsum("pcs->c", values.reshape(2, -1, symbols)))


def trust_in(residual: Baseband) -> Reals:
    """For each cell, 1 unless it lies under an impulse."""
    power = cell_sums(power_of(residual))
    usual = 4 * np.median(power) + 1e-300
    return np.asarray(usual / np.maximum(power, usual))


def fit_mixture(signal: Baseband, shapes: Iterable[Baseband], trust: Reals) -> Mixture:
    """`shapes` are signals of power 1 that are nearly orthogonal."""
    cells = np.stack([_in_cells(shape) for shape in shapes], axis=1)
    count, values, conjugates = cells.shape[1], _in_cells(signal), cells.conj()
    grams = np.einsum("cis,cjs->cij", conjugates, cells)
    projections = np.einsum("cis,cs->ci", conjugates, values)
    del conjugates, signal

    def over_long_windows(terms: Baseband) -> Baseband:
        rows = terms.reshape(-1, _BLOCK_CELLS, *terms.shape[1:])
        blocks = np.einsum("bc,bc...->b...", trust.reshape(-1, _BLOCK_CELLS), rows)
        return _window_sums(blocks, _LONG_BLOCKS)

    gains = _solve(over_long_windows(grams), over_long_windows(projections))
    gains = np.repeat(gains, _BLOCK_CELLS, axis=0)
    residual = values - np.einsum("ci,cis->cs", gains, cells)
    kept: Reals = np.ones(len(gains))
    absorbed: Reals = np.zeros(len(gains))
    left = _window_sums(power_of(residual).sum(axis=1), _SHORT_CELLS)
    rough = _window_sums(np.einsum("cis,cs->ci", cells, residual.conj()).conj(), _SHORT_CELLS)
    min_share = (count + _SIGNIFICANCE) / (_SHORT_DEGREES + _SIGNIFICANCE)
    # This costs no solving, and errs by less than the factor.
    tried = np.flatnonzero(power_of(rough).sum(axis=1) / _SHORT_SYMBOLS > min_share * left)
    if tried.size:
        sums = _window_sums(projections, _SHORT_CELLS)[tried]
        fitted = _solve(_window_sums(grams, _SHORT_CELLS)[tried], sums)
        energy = _window_sums(power_of(values).sum(axis=1), _SHORT_CELLS)[tried]
        still_left = np.maximum(energy - (sums.conj() * fitted).real.sum(axis=1), 0)
        is_better = still_left < (1 - min_share) * left[tried]
        windows, is_short = gains.copy(), np.zeros(len(gains), bool)
        better = tried[is_better]
        windows[better], left[better] = fitted[is_better], still_left[is_better]
        is_short[better] = True
        best = _best_windows(left)
        gains = np.where(is_short[best, None], windows[best], gains)
        absorbed = is_short[best] * count / _SHORT_DEGREES
        residual = values - np.einsum("ci,cis->cs", gains, cells)
        kept = _away_from_edges(windows, left / (2 * _SHORT_SYMBOLS), residual)
    residual = residual.reshape(-1, 2, CELL).swapaxes(0, 1).reshape(2, -1)
    return Mixture(gains, residual, kept, absorbed)


def _in_cells(signal: Baseband) -> Baseband:
    return signal.reshape(2, -1, CELL).swapaxes(0, 1).reshape(-1, 2 * CELL)


def _window_sums(terms: NDArray[Any], reach: int) -> NDArray[Any]:
    """Near an end, the window is the first or last whole one."""
    width = min(2 * reach + 1, len(terms))
    sums = np.cumsum(np.concatenate((np.zeros_like(terms[:1]), terms)), axis=0)
    starts = np.clip(np.arange(len(terms)) - reach, 0, len(terms) - width)
    return np.asarray((sums[width:] - sums[:-width])[starts])


def _solve(grams: Baseband, projections: Baseband) -> Baseband:
    ridge = 1e-9 * np.eye(grams.shape[1])
    return np.asarray(np.linalg.solve(grams + ridge, projections[..., None])[..., 0], complex)


def _shifted(count: int, cells: int) -> NDArray[np.intp]:
    return np.clip(np.arange(count) + cells, 0, count - 1)


def _best_windows(left: Reals) -> NDArray[np.intp]:
    choices = np.array([_shifted(left.size, side * _SHORT_CELLS) for side in (0, -1, 1)])
    scores = left[choices] * np.array([[_CENTRE_BONUS], [1], [1]])
    return np.asarray(choices[scores.argmin(axis=0), np.arange(left.size)])


def _away_from_edges(windows: Baseband, noise: Reals, residual: Baseband) -> Reals:
    """An edge is where the windows before and after a cell differ most, against their noise."""
    before, after = (_shifted(noise.size, side * (_SHORT_CELLS + 1)) for side in (-1, 1))
    steps = power_of(windows[before] - windows[after]).sum(axis=1)
    clarity = 2 * steps / (noise[before] + noise[after] + 1e-300)

    def greatest(values: Reals, reach: int) -> Reals:
        return np.asarray(sliding_window_view(np.pad(values, reach), 2 * reach + 1).max(axis=1))

    is_edge = (clarity > _MIN_STEP) & (clarity == greatest(clarity, _SHORT_CELLS))
    is_edge &= greatest(power_of(residual).mean(axis=1), _EDGE_CELLS) < _MAX_FROM_A_STEP * steps
    return 1 - greatest(is_edge.astype(float), _EDGE_CELLS)
