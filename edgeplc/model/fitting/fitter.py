"""Fits Λ to an error sequence, and chooses its order.

The order with the lowest BIC wins. A binary sequence with few bursts tries all twelve candidates.
Any other tries orders until none is left within one state a symbol of the best so far.
"""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from edgeplc._core.fit import Ascents
from edgeplc._core.markov import States
from edgeplc._core.runs import Runs
from edgeplc._errors import InputError
from edgeplc.model import arguments, orders
from edgeplc.model.fitting.multistart import MultiStart
from edgeplc.model.likelihood import Estimate, Expectation, baum_welch
from edgeplc.model.markov import Model
from edgeplc.model.periodic_fitting.fitter import find_candidate, fit_periodic
from edgeplc.model.results import Fit, OrderScore, PeriodicFit
from edgeplc.model.sequence import (
    MAX_BITS,
    ErrorSequence,
    anchors_of,
    as_sequence,
    flat_runs,
    marked_runs,
)
from edgeplc.model.timeline import BurstTimeline
from edgeplc.model.validation.verdict import supports_model, validate

Method = Literal["quasi-newton", "baum-welch"]

# With more bursts than this, BIC already improves at the orders that lead to the best one, so the
# search can stop early.
_FEW_BURSTS = 2000
# The fractions done when the stationary fit ends before a periodic one, and when all fitting ends.
_STATIONARY_SHARE, _NEARLY_DONE = 0.5, 0.99
_SHORTEST_HINT_BITS = 3


def fit(
    errors: ErrorSequence | ArrayLike,
    states: Sequence[int] | None = None,
    *,
    init: Model | None = None,
    method: Method = "quasi-newton",
    max_iter: int = 2000,
    tol: float = 1e-5,
    progress: Callable[[float], None] | None = None,
    period_bits: float | None = None,
    periodic: bool = True,
) -> Fit:
    """The maximum-likelihood model of `errors`, with its validation. Fits are repeatable.

    errors: an ErrorSequence, an array of symbols, or a list of either as separate segments.
    states: the number of states for each symbol. By default BIC chooses, up to 4+3.
    init: a model to start from, in place of the search from many starts.
    method: "baum-welch" takes the paper's plain steps, and keeps the states of `init` in place.
    max_iter, tol: stop after this many steps, or when a step gains less than `tol` nats.
    progress: called with the fraction done, from 0 to 1.
    period_bits: a period to look for first, known to within 2%. Weaker evidence then suffices.
    periodic: False skips the search for a period.

    The result's `model` is None if the errors are too few to support one. Its `periodic` is None
    unless a periodic model is the better one.
    """
    sequence = as_sequence(errors)
    order = _requested_order(sequence, states, init)
    if method not in get_args(Method):
        raise InputError(f'method must be "quasi-newton" or "baum-welch", not {method!r}')
    if not (isinstance(tol, Real) and 0 <= tol < math.inf):
        raise InputError(f"tol must be a number of nats from 0 up, not {tol!r}")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of the fraction done, not {progress!r}")
    max_iter = arguments.checked_count("max_iter", max_iter, highest=2**31 - 1)
    hint_bits = _checked_hint(period_bits, periodic)

    candidate = None
    if periodic:
        runs, bounds = flat_runs(sequence)
        runs = marked_runs(sequence) if bounds.size > 2 else runs
        candidate = find_candidate(BurstTimeline(runs), anchors_of(sequence), hint_bits)
    stages = _Progress(progress, _STATIONARY_SHARE if candidate else _NEARLY_DONE)
    fitter = _Fitter(sequence, max_iter, float(tol), stages, is_periodic=candidate is not None)
    outcome = fitter.outcome(order, init, method)
    if outcome is None:
        result = _without_model(sequence)
    else:
        model, cycle = Model(outcome.estimate.transition, outcome.states), None
        log_likelihood = fitter.log_likelihood(model)
        if candidate:
            stages.begin_last_stage()
            cycle = fit_periodic(candidate, model, log_likelihood, order, stages.creep)
        result = fitter.result(outcome, model, log_likelihood, cycle)
    if progress is not None:
        progress(1.0)
    return result


class _Outcome(NamedTuple):
    states: States
    estimate: Estimate
    scores: tuple[OrderScore, ...] = ()


class _Progress:
    """The fraction done of a job whose stages have known sizes but unknown lengths."""

    def __init__(self, callback: Callable[[float], None] | None, end: float) -> None:
        """All stages but the last are over at `end`."""
        self._callback = callback
        self._done, self._stage_end, self._end = 0.0, end, end

    def begin_stage(self, share_of_rest: float) -> None:
        self._stage_end = self._done + (self._end - self._done) * share_of_rest

    def begin_last_stage(self) -> None:
        self._stage_end = self._end = _NEARLY_DONE

    def end_stage(self) -> None:
        self.reach(self._stage_end)

    def creep(self) -> None:
        self.reach(self._done + (self._stage_end - self._done) / 20)

    def reach(self, fraction: float) -> None:
        self._done = max(self._done, min(fraction, self._end))
        if self._callback is not None:
            self._callback(self._done)


class _Fitter:
    """One sequence's fit. The search sees only the symbols that occur, numbered from 0."""

    def __init__(
        self,
        sequence: ErrorSequence,
        max_iter: int,
        tol: float,
        progress: _Progress,
        *,
        is_periodic: bool,
    ) -> None:
        self._sequence = sequence
        self._limits = max_iter, tol
        self._progress = progress
        runs, bounds = flat_runs(sequence)
        alphabet = range(int(runs.symbols.max()) + 1)
        self._seen = [symbol for symbol in alphabet if (runs.symbols == symbol).any()]
        self._shows_transitions = len(self._seen) > 1 and sequence.bits >= bounds.size
        settings = bounds, max_iter, tol, progress.creep
        self._search = self._compact = MultiStart(runs, *settings, is_periodic=is_periodic)
        if 1 < len(self._seen) < len(alphabet):
            numbers = np.searchsorted(self._seen, alphabet).astype(np.uint8)
            compact_runs = Runs(numbers[runs.symbols], runs.lengths)
            self._compact = MultiStart(compact_runs, *settings, is_periodic=is_periodic)

    def outcome(self, states: States | None, init: Model | None, method: Method) -> _Outcome | None:
        if init is not None and method == "baum-welch":
            return _Outcome(init.states, self._plain_steps(init))
        if not self._shows_transitions or (states is None and not supports_model(self._sequence)):
            return None
        if init is not None:
            found = _Outcome(
                init.states, _first(self._search.refined(init.transition, init.states))
            )
        else:
            found = self._chosen_order() if states is None else self._given_order(states)
        estimate = found.estimate
        if method == "baum-welch":
            estimate = self._plain_steps(Model(estimate.transition, found.states))
        transition = orders.in_standard_order(estimate.transition, found.states)
        return found._replace(estimate=estimate._replace(transition=transition))

    def log_likelihood(self, model: Model) -> float:
        return self._expectation(model.states)(model.transition, model.stationary)

    def result(
        self, outcome: _Outcome, model: Model, log_likelihood: float, periodic: PeriodicFit | None
    ) -> Fit:
        two_state = self._compact.one_state_log_likelihood()
        return Fit(
            model=model,
            log_likelihood=log_likelihood,
            iterations=outcome.estimate.iterations,
            converged=outcome.estimate.converged,
            bits=self._sequence.bits,
            errors=self._sequence.errors,
            effective_bits=float(self._sequence.bits),
            validation=validate(self._sequence, model, log_likelihood, two_state, periodic),
            orders=outcome.scores or (self._score(model.states, log_likelihood),),
            periodic=periodic,
        )

    def _given_order(self, states: States) -> _Outcome:
        compact = tuple(states[symbol] for symbol in self._seen)
        waiting = orders.lineage(compact)
        while waiting:
            self._search_next(waiting)
        return _Outcome(states, self._widened(self._compact.best(compact), states))

    def _chosen_order(self) -> _Outcome:
        """Tries every candidate or, where that is costly, those up to one state above the best."""
        waiting = orders.candidate_orders(len(self._seen))
        is_cheap = self._compact.steps.count < _FEW_BURSTS and len(self._seen) == 2
        reach = orders.MAX_CHOSEN_GOOD if is_cheap else 1
        scores: dict[States, OrderScore] = {}
        best = waiting[0]
        while near := [order for order in waiting if max(np.subtract(order, best)) <= reach]:
            waiting.sort(key=lambda order: order != near[0])
            tried = self._search_next(waiting)
            scores[tried] = self._compact_score(tried, self._compact.contender(tried))
            best = min(scores, key=lambda order: scores[order].bic)
        ascent = self._compact.best(best)
        scores[best] = self._compact_score(best, ascent)
        states = scores[best].states
        return _Outcome(states, self._widened(ascent, states), tuple(scores.values()))

    def _search_next(self, waiting: list[States]) -> States:
        work = [self._compact.steps.work(order) for order in waiting]
        self._progress.begin_stage(work[0] / sum(work))
        self._compact.leaders(waiting[0])
        self._progress.end_stage()
        return waiting.pop(0)

    def _compact_score(self, compact: States, ascent: Ascents) -> OrderScore:
        counts = dict(zip(self._seen, compact, strict=True))
        states = tuple(counts.get(symbol, 1) for symbol in range(self._seen[-1] + 1))
        return self._score(states, ascent.log_likelihoods[0])

    def _widened(self, ascent: Ascents, states: States) -> Estimate:
        estimate = _first(ascent)
        if len(states) == len(self._seen):
            return estimate
        return estimate._replace(transition=orders.widened(estimate.transition, self._seen, states))

    def _score(self, states: States, log_likelihood: float) -> OrderScore:
        compact = tuple(states[symbol] for symbol in self._seen)
        bic = orders.bic(compact, float(log_likelihood), self._sequence.bits)
        return OrderScore(states=states, log_likelihood=float(log_likelihood), bic=bic)

    def _expectation(self, states: States) -> Expectation:
        return Expectation(self._sequence, states, self._search.steps)

    def _plain_steps(self, init: Model) -> Estimate:
        expect = self._expectation(init.states)
        return baum_welch(
            expect, init.transition, init.stationary, *self._limits, self._progress.reach
        )


def _requested_order(
    sequence: ErrorSequence, states: Sequence[int] | None, init: Model | None
) -> States | None:
    if not sequence.bits:
        raise InputError("the sequence has no measured bits")
    order = None if states is None else arguments.checked_states(states)
    if init is not None:
        if not isinstance(init, Model):
            raise InputError(f"init must be a Model, not {type(init).__name__}")
        if order not in (None, init.states):
            raise InputError(f"states {order} differ from the states {init.states} of init")
        order = init.states
    if order is not None:
        arguments.check_alphabet(sequence, order)
    return order


def _checked_hint(period_bits: float | None, periodic: bool) -> float | None:
    if not isinstance(periodic, bool | np.bool_):
        raise InputError(f"periodic must be True or False, not {periodic!r}")
    if period_bits is None:
        return None
    if not (isinstance(period_bits, Real) and _SHORTEST_HINT_BITS <= period_bits <= MAX_BITS):
        raise InputError(
            f"period_bits must be a number from {_SHORTEST_HINT_BITS} up, not {period_bits!r}"
        )
    if not periodic:
        raise InputError("period_bits is given, but the search for a period is turned off")
    return float(period_bits)


def _first(ascents: Ascents) -> Estimate:
    return Estimate(ascents.transitions[0], int(ascents.iterations[0]), bool(ascents.converged[0]))


def _without_model(sequence: ErrorSequence) -> Fit:
    return Fit(
        model=None,
        log_likelihood=None,
        iterations=0,
        converged=False,
        bits=sequence.bits,
        errors=sequence.errors,
        effective_bits=float(sequence.bits),
        validation=validate(sequence, None, None, None),
    )
