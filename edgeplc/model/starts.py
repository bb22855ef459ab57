"""Matrices to start a fit from, made in batches: arrays of shape (count, states, states)."""

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.markov import Floats, States
from edgeplc._core.runs import Runs
from edgeplc.model.arguments import state_symbols
from edgeplc.model.orders import with_states

# The share of a state's exits that is spread evenly, since the optimiser cannot leave a zero.
_LIFT = 1e-3
_LENGTH_SAMPLES = 4096


class Starts:
    """Draws matrices whose states last about as long as the sequence's runs do."""

    def __init__(self, lengths: list[NDArray[np.int64]], seed: list[int]) -> None:
        """`lengths` holds the `typical_lengths` of each symbol."""
        self._random = np.random.default_rng(seed)
        self._lengths = lengths

    def scattered(self, states: States, count: int) -> Floats:
        """Random matrices, unrelated to any earlier fit."""
        size = sum(states)
        bits = np.concatenate(
            [self._durations(symbol, (count, n)) for symbol, n in enumerate(states)], axis=1
        )
        return _assemble(states, 1 / bits, self._weights(count, size, size))

    def picked(self, leaders: Floats, count: int) -> Floats:
        """Copies of the leaders, half of them of the first."""
        ranks = np.minimum(self._random.geometric(0.5, count), len(leaders)) - 1
        copies: Floats = leaders[ranks]
        return copies

    def variants(self, leaders: Floats, states: States, count: int) -> Floats:
        """About `count` changed copies of the leaders."""
        batches = [lifted(leaders[:1], states)]
        batches.append(self._rewired(self.picked(leaders, count // 3), states))
        crowded = [symbol for symbol, n in enumerate(states) if n > 1]
        for symbol in crowded:
            parents = self.picked(leaders, max(2 * count // (3 * len(crowded)), 1))
            batches.append(self._regrown(parents, states, symbol))
        return np.concatenate(batches)

    def grown(self, parents: Floats, states: States, symbol: int) -> Floats:
        """Each parent with one more state for `symbol`: a state split in two, or a new one."""
        count, size = parents.shape[:2]
        each, new = np.arange(count), sum(states[: symbol + 1])
        source = new - 1 - self._random.integers(states[symbol], size=count)
        origin = np.insert(np.tile(np.arange(size), (count, 1)), new, source, axis=1)
        leave, exits = _take_apart(parents)
        leave = leave[each[:, None], origin]
        exits = exits[each[:, None, None], origin[:, :, None], origin[:, None, :]]

        is_fresh = self._random.random(count) < 0.5
        rarity = np.where(is_fresh, 10 ** self._random.uniform(-2.5, 0, count), 1)
        exits[:, :, new] += is_fresh[:, None] * 0.2
        exits[:, :, new] *= rarity[:, None] * self._factors(1.5, count, size + 1)
        exits[:, new] = np.where(
            is_fresh[:, None],
            self._weights(count, 1, size + 1)[:, 0],
            (exits[:, new] + 0.02) * self._factors(1.5, count, size + 1),
        )
        leave[:, new] = np.where(
            is_fresh,
            1 / self._durations(symbol, (count,)),
            leave[:, new] * self._factors(0.7, count),
        )
        return _assemble(with_states(states, symbol, +1), leave, exits)

    def _regrown(self, parents: Floats, states: States, symbol: int) -> Floats:
        """Each parent with one state of `symbol` taken away and another grown."""
        count, size = parents.shape[:2]
        dropped = sum(states[:symbol]) + self._random.integers(states[symbol], size=count)
        kept = np.arange(size - 1) + (np.arange(size - 1) >= dropped[:, None])
        each = np.arange(count)[:, None]
        leave, exits = _take_apart(parents)
        exits = exits[each[..., None], kept[:, :, None], kept[:, None, :]]
        smaller = with_states(states, symbol, -1)
        return self.grown(_assemble(smaller, leave[each, kept], exits), smaller, symbol)

    def _rewired(self, parents: Floats, states: States) -> Floats:
        """Each parent with about the same state durations, but randomly perturbed jumps."""
        count, size = parents.shape[:2]
        leave, exits = _take_apart(parents)
        exits = (exits + 0.05) * self._factors(2.0, count, size, size)
        return _assemble(states, leave * self._factors(0.3, count, size), exits)

    def _durations(self, symbol: int, shape: tuple[int, ...]) -> Floats:
        """Half are lengths of real runs. The rest are log-uniform, to reach rare long ones."""
        lengths = self._lengths[symbol]
        seen = lengths[self._random.integers(lengths.size, size=shape)]
        spread = float(lengths[-1]) ** self._random.random(shape)
        chosen: Floats = np.where(self._random.random(shape) < 0.5, seen, spread)
        return chosen + self._random.uniform(0.02, 0.5, shape)

    def _weights(self, count: int, rows: int, columns: int) -> Floats:
        """Random jump weights, which range from nearly uniform to nearly deterministic."""
        sharpness = self._random.uniform(0.5, 3, (count, 1, 1))
        return np.exp(sharpness * self._random.standard_normal((count, rows, columns)))

    def _factors(self, spread: float, *shape: int) -> Floats:
        return np.exp(spread * self._random.standard_normal(shape))


def lifted(transitions: Floats, states: States) -> Floats:
    """Nearly the same matrices, but with no entry so near zero that it could not grow again."""
    return _assemble(states, *_take_apart(transitions))


def typical_lengths(runs: Runs, symbol: int) -> NDArray[np.int64]:
    """A sample of the symbol's run lengths, and last the longest."""
    is_symbol = runs.symbols == symbol
    # An odd stride, since the symbols of a binary sequence alternate.
    sampled = slice(None, None, runs.symbols.size // _LENGTH_SAMPLES | 1)
    lengths = runs.lengths[sampled][is_symbol[sampled]]
    longer = runs.lengths[is_symbol & (runs.lengths > lengths.max(initial=0))]
    return np.append(lengths, longer.max(initial=lengths.max(initial=1)))


def _take_apart(transitions: Floats) -> tuple[Floats, Floats]:
    """Each state's chance of leaving, and the shares of where it goes."""
    exits = transitions * (1 - np.eye(transitions.shape[-1]))
    leave = np.maximum(exits.sum(axis=-1), 1e-20)
    return leave, exits / leave[..., None]


def _assemble(states: States, leave: Floats, exits: Floats) -> Floats:
    symbols = state_symbols(states)
    is_jump = symbols[:, None] != symbols
    exits = (exits + 1e-30) * is_jump
    exits = exits / exits.sum(axis=-1, keepdims=True) + is_jump * (_LIFT / symbols.size)
    leave = np.minimum(leave, 1 - _LIFT)[..., None]
    matrices: Floats = exits * (leave / exits.sum(axis=-1, keepdims=True))
    return matrices + (1 - leave) * np.eye(symbols.size)
