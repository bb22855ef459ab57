"""Converts a general Markov matrix A to a Λ that gives each sequence the same probability.

With V the left eigenvectors of each diagonal block of A, and C the diagonal matrix of their row
sums, W = C⁻¹ V and Λ = W A W⁻¹. (The paper prints W = V C⁻¹, whose rows do not sum to 1, and
requires W⁻¹ A W to have no negative entry, where it must be W A W⁻¹.)

If this gives no valid Λ, two remedies are tried. Where an eigenvalue repeats, its eigenvectors are
not unique, so a numerical search looks for a W that leaves no negative entry. And a mode that no
sequence can show is dropped, whatever its eigenvalue, and a copy of another state takes its place.

The work is done on A - I, which keeps 1 - λ accurate.
"""

from itertools import accumulate, pairwise, permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edgeplc._core.markov import Floats, States
from edgeplc._errors import InputError
from edgeplc.model import orders
from edgeplc.model.arguments import within_blocks
from edgeplc.model.closed_forms import leave_probabilities

# Each is relative to the size of the numbers that it is a difference of.
_ROUNDING = 1e-9
_SAME_EIGENVALUE = 1e-11
_MAX_CONDITION = 1e6

_BASIS_TRIES = 40
_BASIS_STEPS = 100


class _NoFormError(Exception):
    """Why a representation has no non-negative block-diagonal form."""


class _Chain(NamedTuple):
    """A in any basis that keeps the symbols apart: `rates` is A - I, `ones` the all-ones column."""

    start: Floats
    rates: Floats
    ones: Floats
    sizes: States

    @property
    def blocks(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise([0, *accumulate(self.sizes)])]

    @property
    def mirrored(self) -> "_Chain":
        return _Chain(self.ones, self.rates.T, self.start, self.sizes)


def block_diagonal_form(general: Floats, stationary: Floats, states: States) -> Floats:
    if not general[within_blocks(states)].any():
        return general
    rates = general.copy()
    np.fill_diagonal(rates, -leave_probabilities(general))
    chain = _Chain(stationary, rates, np.ones(len(rates)), states)
    try:
        return orders.in_standard_order(_diagonalised(chain), states)
    except _NoFormError:
        chain = _observable(_observable(chain).mirrored).mirrored
    try:
        smallest = _diagonalised(chain)
    except _NoFormError as reason:
        raise InputError(f"no equivalent block-diagonal model: {reason}") from None
    seen = [symbol for symbol, size in enumerate(chain.sizes) if size]
    smallest = orders.padded(
        smallest, tuple(filter(None, chain.sizes)), tuple(states[symbol] for symbol in seen)
    )
    return orders.in_standard_order(orders.widened(smallest, seen, states), states)


def _diagonalised(chain: _Chain) -> Floats:
    basis = np.zeros_like(chain.rates)
    eigenspaces: list[range] = []
    for symbol, block in enumerate(chain.blocks):
        row = block.start
        for vectors in _eigenspaces(chain.rates[block, block], symbol):
            eigenspaces.append(range(row, row + len(vectors)))
            basis[eigenspaces[-1], block] = _summing_to_one(vectors, chain.ones[block], symbol)
            row += len(vectors)
    rates = _without_negatives(basis @ chain.rates @ np.linalg.inv(basis), eigenspaces, chain.sizes)
    jumps = np.maximum(rates, 0) * _between_blocks(chain.sizes)
    matrix: Floats = jumps + np.diag(np.maximum(1 - jumps.sum(axis=1), 0))
    return matrix


def _eigenspaces(rates: Floats, symbol: int) -> list[Floats]:
    """For each distinct eigenvalue, from the largest down, its left eigenvectors as rows."""
    if not rates.size:
        return []
    block, scale = f"the block of symbol {symbol}", np.abs(rates).max()
    values, vectors = np.linalg.eig(rates.T)
    ranks = np.argsort(-values.real)
    apart = np.abs(np.diff(values[ranks])) > _SAME_EIGENVALUE * scale
    spaces = []
    for group in np.split(ranks, np.flatnonzero(apart) + 1):
        if group.size == 1:
            spaces.append(vectors.T[group])
        else:
            shifted = rates - values[group].mean().real * np.eye(len(rates))
            spaces.append(np.linalg.svd(shifted.T)[2][-group.size :])
    stacked = np.concatenate(spaces)
    singular = np.linalg.svd(stacked, compute_uv=False)
    residual = np.abs(stacked @ rates - values[ranks, None] * stacked).max()
    if singular[-1] * _MAX_CONDITION < singular[0] or residual > _ROUNDING * scale:
        raise _NoFormError(f"{block} is not diagonalisable: a repeated eigenvalue lacks a vector")
    if np.abs(values.imag).max() > _SAME_EIGENVALUE * scale:
        value = 1 + values[values.imag.argmax()]
        raise _NoFormError(f"{block} has the complex eigenvalue {value:.4g}")
    if values.real.min() < -1 - _ROUNDING:
        raise _NoFormError(f"{block} has the negative eigenvalue {1 + values.real.min():.4g}")
    return [space.real for space in spaces]


def _summing_to_one(vectors: Floats, ones: Floats, symbol: int) -> Floats:
    """Another basis of the same space, in which each vector sums to 1."""
    sums = vectors @ ones
    pivot = np.abs(sums).argmax()
    if abs(sums[pivot]) < _ROUNDING:
        raise _NoFormError(
            f"the block of symbol {symbol} has an eigenvector that sums to 0, so C is singular"
        )
    scaled: Floats = vectors + np.outer(1 - sums, vectors[pivot] / sums[pivot])
    return scaled


def _between_blocks(sizes: States) -> Floats:
    return 1.0 - within_blocks(sizes) - np.eye(sum(sizes))


def _without_negatives(rates: Floats, eigenspaces: list[range], sizes: States) -> Floats:
    """`rates`, or the same in another basis of each eigenspace, with no negative jump."""
    # Each row's jumps as shares of their total.
    weights = _between_blocks(sizes) / np.maximum(-rates.diagonal(), 1e-15)[:, None]
    if (rates * weights).min() > -_ROUNDING:
        return rates
    pairs = [pair for space in eigenspaces for pair in permutations(space, 2)]
    if not pairs:
        i, j = np.unravel_index((rates * weights).argmin(), rates.shape)
        raise _NoFormError(f"W A W^-1 has the negative entry {rates[i, j]:.4g} at [{i}][{j}]")
    # A move adds to one basis vector the difference to another, which keeps its sum.
    moves = np.zeros((len(pairs), *rates.shape))
    for move, (i, j) in zip(moves, pairs, strict=True):
        move[i, j], move[i, i] = 1, -1
    random = np.random.default_rng(0)
    candidate = rates
    for _ in range(_BASIS_TRIES):
        candidate = _descend(candidate, moves, weights)
        if (candidate * weights).min() > -_ROUNDING:
            return candidate
        candidate = _moved(rates, np.tensordot(random.standard_normal(len(moves)), moves, axes=1))
    raise _NoFormError(
        "an eigenvalue repeats, and W A W^-1 has a negative entry for every W that was tried"
    )


def _moved(rates: Floats, change: ArrayLike) -> Floats:
    basis = np.eye(len(rates)) + np.asarray(change)
    moved: Floats = basis @ rates @ np.linalg.inv(basis)
    return moved


def _descend(rates: Floats, moves: Floats, weights: Floats) -> Floats:
    """Levenberg-Marquardt on the negative entries."""
    damping = 1.0
    for _ in range(_BASIS_STEPS):
        shares = rates * weights
        negative = shares < 0
        if shares.min() > -_ROUNDING / 1000 or damping > 1e6:
            break
        slopes = ((moves @ rates - rates @ moves) * weights)[:, negative]
        cost = shares[negative] @ shares[negative]
        normal = slopes @ slopes.T + damping * np.sqrt(cost) * np.eye(len(moves))
        amounts = np.linalg.lstsq(normal, -slopes @ shares[negative], rcond=None)[0]
        change = np.tensordot(amounts, moves, axes=1)
        # A change this small cannot make the basis singular.
        trial = _moved(rates, change / max(1, 1.25 * np.linalg.norm(change, 2)))
        if np.square(np.minimum(trial * weights, 0)).sum() < cost:
            rates, damping = trial, damping / 3
        else:
            damping *= 10
    return rates


def _observable(chain: _Chain) -> _Chain:
    """Without the modes that leave the probability of every future unchanged."""
    blocks = chain.blocks
    bases: list[Floats] = [np.zeros((size, 0)) for size in chain.sizes]
    waiting = [(s, chain.ones[block], 0.0) for s, block in enumerate(blocks)]
    while waiting:
        symbol, vector, noise = waiting.pop(0)
        # Twice, as one projection leaves its own rounding behind.
        for _ in range(2):
            vector = vector - bases[symbol] @ (vector @ bases[symbol])
        length = np.linalg.norm(vector)
        if length > noise and bases[symbol].shape[1] < chain.sizes[symbol]:
            bases[symbol] = np.column_stack((bases[symbol], vector / length))
            for earlier, block in enumerate(blocks):
                rates = chain.rates[block, blocks[symbol]]
                noise = _SAME_EIGENVALUE * np.abs(rates).max(initial=0)
                waiting.append((earlier, rates @ vector / length, noise))
    sizes = tuple(basis.shape[1] for basis in bases)
    onto = np.zeros((sum(chain.sizes), sum(sizes)))
    for block, kept, basis in zip(blocks, chain._replace(sizes=sizes).blocks, bases, strict=True):
        onto[block, kept] = basis
    return _Chain(chain.start @ onto, onto.T @ chain.rates @ onto, chain.ones @ onto, sizes)
