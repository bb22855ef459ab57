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
SMALLEST_SCALABLE = 1e-30
# Some tens of milliseconds, after which Python can report progress and notice Ctrl-C.
_WORK_PER_CALL = 3e7


class Limits(NamedTuple):
    plain_steps: int
    max_iterations: int
    tolerance_nats: float


class Summits(NamedTuple):
    """Where each of several ascents ended, the best first."""

    transitions: Floats
    log_likelihoods: Floats
    iterations: NDArray[np.int32]
    converged: NDArray[np.uint8]


class Steps:
    """A sequence indexed for fitting. A step is a run of errors and the right bits before it."""

    def __init__(self, runs: Runs, bounds: NDArray[np.int64], *, coarse: bool = False) -> None:
        created = lib.fit_steps_create(*map(pointer, (*runs, bounds)), bounds.size - 1, coarse)
        self.handle = _owned(created, lib.fit_steps_destroy)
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

    def climb(self, starts: Floats, limits: Limits, on_call: Callable[[], None]) -> Summits:
        """Takes each matrix of `starts` uphill. `on_call` runs between the calls into C."""
        count = len(starts)
        summits = Summits(
            np.array(starts, order="C"),
            np.empty(count),
            np.empty(count, np.int32),
            np.empty(count, np.uint8),
        )
        created = lib.fit_climb_create(self._handle, limits, count, *map(pointer, summits))
        passes = 1 + int(_WORK_PER_CALL / self._steps.work(self._states))
        with _owned(created, lib.fit_climb_destroy) as climb:
            while lib.fit_climb_advance(climb, passes):
                on_call()
        ranks = np.argsort(-summits.log_likelihoods, kind="stable")
        return Summits._make(values[ranks] for values in summits)


def _owned(created: Any, destroy: Any) -> Any:
    if created == ffi.NULL:
        raise MemoryError
    return ffi.gc(created, destroy)
