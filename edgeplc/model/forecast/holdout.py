"""Scores the parts of a stored sequence by models that have not seen them.

A file is cut into quarters, and each of the last three is predicted by a model fitted afresh to all
before it. Only the order, and a hint of the period, come from the fit to the whole.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from edgeplc._core.runs import Runs
from edgeplc._core.tally import FrameCounter, FrameLayout, FrameTally
from edgeplc.model.fitting.fitter import fit
from edgeplc.model.fitting.local_search import LocalSearch
from edgeplc.model.forecast import outlook
from edgeplc.model.forecast.outlook import Batches, Outlook
from edgeplc.model.forecast.reference import (
    DEPTHS,
    MIN_FRAMES,
    SHAPES,
    FrameShape,
    PredictedLosses,
    predict,
)
from edgeplc.model.forecast.score import Forecast, ScoreSums
from edgeplc.model.forecast.scorekeeper import A_GAP
from edgeplc.model.markov import ErrorModel, Model
from edgeplc.model.results import Fit
from edgeplc.model.runs import concatenate_runs
from edgeplc.model.sequence import GAP, ErrorSequence, flat_runs, from_marked_runs, marked_runs
from edgeplc.model.tracking.online_em import OnlineEM
from edgeplc.model.validation.verdict import supports_model

QUARTERS = ("the first quarter", "the second quarter", "the third quarter", "the last quarter")
_BATCHES_IN_A_PART = 8
# Earlier models are fitted to an even sample of about this many runs, which fixes P_e to about 1%.
_FITTED_RUNS, _FITTED_PERIODIC_RUNS = 1 << 16, 1 << 14
# The phase must be found anew in each piece of that sample, which takes this many cycles.
_MIN_CYCLES_IN_A_PIECE = 16


@dataclass(frozen=True)
class PartScore:
    name: str
    frames: int
    #: None where the earlier errors were too few for a model.
    predicted_frame_error_rate: float | None
    counted_frame_error_rate: float
    #: The share of frames that the same codes lost in the earlier errors.
    earlier_frame_error_rate: float
    has_drifted: bool


@dataclass(frozen=True)
class Holdout:
    verdict: Outlook
    #: The verdict's cause, in plain ASCII.
    reason: str
    #: None where no part had a model before it.
    forecast: Forecast | None
    parts: tuple[PartScore, ...]


class _Trial(NamedTuple):
    name: str
    earlier: Sequence[Runs]
    later: Sequence[Runs]
    model: ErrorModel
    #: The share of `earlier` that the model was fitted to. If it is 0, the model only chooses the
    #: reference codes, and is not scored.
    fitted_share: float


def hold_out(errors: ErrorSequence, whole: Fit) -> Holdout | None:
    """Scores each quarter after the first by a model of the errors before it.

    `whole` is the fit to all the errors. Returns None if that has no model, or if no frame fits
    between the gaps.
    """
    if whole.model is None:
        return None
    batches, trials = _batches(errors, len(QUARTERS) * _BATCHES_IN_A_PART), []
    for part, name in enumerate(QUARTERS[1:], 1):
        start = part * _BATCHES_IN_A_PART
        earlier, later = batches[:start], batches[start : start + _BATCHES_IN_A_PART]
        model, share = _refit(earlier, whole, whole.model)
        trials.append(_Trial(name, earlier, later, model, share))
    return _score_trials(trials, _frame_shape([errors], len(QUARTERS)), len(trials))


def hold_out_in_turn(parts: Sequence[tuple[str, ErrorSequence, Fit]]) -> Holdout | None:
    """Scores each named part by the fit to the one before it."""

    def trials() -> Iterator[_Trial]:
        for (_, earlier, before), (name, later, after) in pairwise(parts):
            if model := before.best.model or after.best.model:
                halves = (_batches(each, _BATCHES_IN_A_PART) for each in (earlier, later))
                yield _Trial(name, next(halves), next(halves), model, float(bool(before.model)))

    return _score_trials(
        trials(), _frame_shape([errors for _, errors, _ in parts], len(parts)), len(parts) - 1
    )


def _frame_shape(sequences: Sequence[ErrorSequence], parts: int) -> FrameShape:
    """The longest frame that fits between the gaps often enough, or else the shortest frame."""
    flat = (flat_runs(each) for each in sequences if each.bits)
    segments = [np.add.reduceat(runs.lengths, bounds[:-1]) for runs, bounds in flat]
    for shape in SHAPES:
        blocks = sum(int((bits // (shape.bits * DEPTHS[0])).sum()) for bits in segments)
        if blocks * DEPTHS[0] >= MIN_FRAMES * parts:
            break
    return shape


def _batches(errors: ErrorSequence, count: int) -> list[Runs]:
    """Cuts the errors into `count` stretches with equally many measured bits, keeping the gaps."""
    runs = marked_runs(errors)
    runs.lengths[runs.symbols == GAP] = 0
    return _cut(runs, [errors.bits * index // count for index in range(1, count)])


def _cut(runs: Runs, at_bits: Sequence[int]) -> list[Runs]:
    """Cuts the runs at these bits. A cut at the very end of a run leaves a run of length 0."""
    ends, pieces = runs.lengths.cumsum(), []
    first, done_bits = 0, 0
    for bit in (*at_bits, int(ends[-1])):
        last = int(ends.searchsorted(bit))
        lengths = np.diff(np.minimum(ends[first : last + 1], bit), prepend=done_bits)
        pieces.append(Runs(runs.symbols[first : last + 1], lengths))
        first, done_bits = last, bit
    return pieces


def _refit(earlier: Sequence[Runs], whole: Fit, stationary: Model) -> tuple[ErrorModel, float]:
    """A model of the earlier batches, and the share of them that it was fitted to."""
    period_bits = whole.periodic.model.period_bits if whole.periodic else None
    batch_bits = max(int(earlier[0].lengths.sum()), 1)
    max_runs = _FITTED_PERIODIC_RUNS if period_bits else _FITTED_RUNS
    share = max_runs / sum(batch.symbols.size for batch in earlier)
    share = min(max(share, _MIN_CYCLES_IN_A_PIECE * (period_bits or 1) / batch_bits), 1.0)
    if share < 1:
        heads = (_cut(batch, [int(share * (batch_bits - 1))])[0] for batch in earlier)
        earlier = list(chain.from_iterable((head, A_GAP) for head in heads))
    sample = from_marked_runs(concatenate_runs(list(earlier)))
    if not supports_model(sample):
        return stationary, 0.0
    states = (whole.best.model or stationary).states
    # The tracker's short search, from starts that know nothing of the later errors.
    search = LocalSearch(sample, len(states), seed=1)
    found = search.near(OnlineEM.blank(states).transition(), states, change_order=False)
    connected = OnlineEM.starting_from(found.transition, states, sample.bits).transition()
    model = Model(connected, states)
    cycle = fit(sample, init=model, period_bits=period_bits).periodic if period_bits else None
    return cycle.model if cycle else model, share


def _score_trials(trials: Iterable[_Trial], shape: FrameShape, comparisons: int) -> Holdout | None:
    total: ScoreSums | None = None
    parts: list[PartScore] = []
    # The variance of the difference between counted and predicted losses, divided by the loss rate.
    noise_frames = 0.0
    doubt: str | None = None
    for trial in trials:
        predicted = predict(trial.model, shape)
        earlier, earlier_tally = _count_losses(trial.earlier, predicted.layout)
        later, tally = _count_losses(trial.later, predicted.layout)
        if not (earlier_tally.blocks and tally.blocks):
            continue
        dispersion = max(
            outlook.dispersion_index(earlier, later),
            _dispersion_in_blocks(predicted, earlier_tally, tally),
        )
        frames, rate = tally.blocks * predicted.layout.depth, None
        if trial.fitted_share:
            total = total or ScoreSums(predicted.layout)
            total.add(predicted, tally)
            rate = sum(predicted.frame_error_rates) / 2
            # A model is about as uncertain as a count of the frames that it was fitted to.
            fitted_frames = trial.fitted_share * float(earlier.frames.sum())
            effective_frames = frames / dispersion / (1 + frames / fitted_frames)
            noise_frames += frames**2 / effective_frames
            if outlook.is_doubtful(rate, later.rate, effective_frames, comparisons):
                doubt = doubt or _doubt_reason(trial.name, rate, later.rate)
        drifted = outlook.has_drifted(earlier, later, dispersion, comparisons)
        parts.append(PartScore(trial.name, frames, rate, later.rate, earlier.rate, drifted))
    if not parts:
        return None
    forecast = total.forecast() if total else None
    verdict, reason = _verdict(parts, forecast, noise_frames)
    if verdict == "holds" and doubt:
        verdict, reason = "unsure", doubt
    return Holdout(verdict, reason, forecast, tuple(parts))


def _verdict(
    parts: Sequence[PartScore], forecast: Forecast | None, noise_frames: float
) -> tuple[Outlook, str]:
    if drifted := [part for part in parts if part.has_drifted]:
        worst = max(
            drifted, key=lambda p: abs(p.counted_frame_error_rate - p.earlier_frame_error_rate)
        )
        return _drift_verdict(
            worst.name, worst.earlier_frame_error_rate, worst.counted_frame_error_rate
        )
    if forecast is None:
        return "unsure", "The earlier errors are too few for a model that could predict the later."
    effective_frames = forecast.frames**2 / noise_frames
    verdict, reason = outlook.judge(forecast, effective_frames)
    # A drift that is too slow to show in any one part still shows in the total.
    scored = [part for part in parts if part.predicted_frame_error_rate is not None]
    earlier = sum(part.frames * part.earlier_frame_error_rate for part in scored) / forecast.frames
    rates = earlier, forecast.counted_frame_error_rate
    # Two counts of twice as many frames differ by chance as much as this total does.
    frames = np.array([2 * effective_frames])
    before, after = (Batches(frames, rate * frames) for rate in rates)
    if verdict == "misses" and outlook.has_drifted(before, after, dispersion=1, comparisons=1):
        return _drift_verdict("its later parts", *rates)
    return verdict, reason


def _drift_verdict(where: str, earlier_rate: float, later_rate: float) -> tuple[Outlook, str]:
    how_often = outlook.times_as_often(earlier_rate, later_rate)
    return "drifts", (
        f"The line drifts too much to predict: in {where}, frames were lost {how_often} before."
    )


def _doubt_reason(where: str, predicted: float, counted: float) -> str:
    how_often = outlook.times_as_often(predicted, counted)
    return f"The total was predicted, but in {where}, frames were lost {how_often} predicted."


def _count_losses(batches: Sequence[Runs], layout: FrameLayout) -> tuple[Batches, FrameTally]:
    counter, totals = FrameCounter(), []
    counter.set_layout(layout)
    for batch in batches:
        counter.count(batch)
        tally = counter.tallies[0]
        totals.append((tally.blocks * layout.depth, sum(tally.lost) / 2))
    return Batches(*np.diff(totals, axis=0, prepend=0).T), tally


def _dispersion_in_blocks(predicted: PredictedLosses, *tallies: FrameTally) -> float:
    sums = ScoreSums(predicted.layout)
    for tally in tallies:
        sums.add(predicted, tally)
    return sums.dispersion_index
