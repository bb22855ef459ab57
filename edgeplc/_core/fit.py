"""The scaled forward/backward pass, and the optimiser that runs on it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._core._native import ffi, lib
from edgeplc._core.buffers import pointer
from edgeplc._core.markov import Floats, States
from edgeplc._core.runs import Runs

MAX_LANES: int = lib.FIT_MAX_LANES
#: The scaled pass is exact for a Λ with no allowed entry below this.
MIN_SCALABLE_ENTRY = 1e-30
# Some tens of milliseconds, after which Python can report progress and notice Ctrl-C.
_WORK_PER_CALL = 3e7


class Limits(NamedTuple):
    plain_steps: int
    max_iterations: int
    tolerance_nats: float


class Ascents(NamedTuple):
    """Several models of one order, and the progress of the optimiser on each."""

    transitions: Floats
    log_likelihoods: Floats
    iterations: NDArray[np.int32]
    converged: NDArray[np.uint8]

    @classmethod
    def starting(cls, transitions: Floats) -> "Ascents":
        count = len(transitions)
        unknown = np.full(count, -np.inf)
        return cls(transitions, unknown, np.zeros(count, np.int32), np.zeros(count, np.uint8))

    @classmethod
    def joined(cls, *parts: "Ascents") -> "Ascents":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def chosen(self, which: slice | NDArray[Any]) -> "Ascents":
        return Ascents._make(values[which] for values in self)

    def ranked(self) -> "Ascents":
        """The best first."""
        return self.chosen(np.argsort(-self.log_likelihoods, kind="stable"))


class Steps:
    """A sequence indexed for fitting. A step is a run of errors and the right bits before it."""

    def __init__(self, runs: Runs, bounds: NDArray[np.int64], *, coarse: bool = False) -> None:
        created = lib.fit_steps_create(
            pointer(runs.symbols), pointer(runs.lengths), pointer(bounds), bounds.size - 1, coarse
        )
        self.handle = _owned(created, lib.fit_steps_destroy)
        self.symbols = int(runs.symbols.max(initial=1)) + 1
        self.count: int = lib.fit_steps_count(self.handle)
        self.distinct: int = lib.fit_steps_distinct(self.handle)

    def work(self, states: States) -> float:
        """Roughly the nanoseconds that one pass takes."""
        width = max(states[1:])
        chain = self.count * (width**2 + 2) if width > 1 else 0
        return chain + self.distinct * (states[0] + 1) * (width**2 + 6) + 150 * sum(states) ** 2


class Pass:
    """Forward/backward at one order, which must cover the sequence's symbols."""

    def __init__(self, steps: Steps, states: States, max_lanes: int = 1) -> None:
        assert len(states) >= steps.symbols
        self._steps = steps
        self._states = states
        created = lib.fit_pass_create(steps.handle, len(states), states, max_lanes)
        self._handle = _owned(created, lib.fit_pass_destroy)

    def expect(self, transition: Floats, start: Floats, counts: Floats | None = None) -> float:
        """The log-likelihood. `counts` receives expected transitions and a row of first states."""
        lib.fit_pass_load(self._handle, 0, pointer(transition), pointer(start))
        lib.fit_pass_run(self._handle, counts is not None)
        out = ffi.NULL if counts is None else pointer(counts)
        return float(lib.fit_pass_read(self._handle, 0, out))

    def climb(self, ascents: Ascents, limits: Limits, on_call: Callable[[], None]) -> Ascents:
        """Raises each model's likelihood. `on_call` runs between the calls into C."""
        result = Ascents._make(np.array(values, order="C") for values in ascents)
        count = len(result.transitions)
        arrays = [pointer(values) for values in result]
        created = lib.fit_climb_create(self._handle, limits, count, *arrays)
        passes = 1 + int(_WORK_PER_CALL / self._steps.work(self._states))
        with _owned(created, lib.fit_climb_destroy) as climb:
            while lib.fit_climb_advance(climb, passes):
                on_call()
        return result


def _owned(created: Any, destroy: Any) -> Any:
    if created == ffi.NULL:
        raise MemoryError
    return ffi.gc(created, destroy)
