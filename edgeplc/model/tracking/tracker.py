"""Follows a channel as its errors arrive, in bounded time and memory.

The input is joined into blocks of up to 4,096 runs. Each block updates the window by one step of
online EM, and may trigger a refit. When the change detector (csrc/include/api_intake.h) raises an
alarm, the tracker finds the most likely place of the change among its latest runs, forgets all
before it, and learns the rest again. The same blocks go on to a `CycleTracker`.

The state changes only at the end of a block or at a change of channel, and the sequence alone
decides where those fall. Results are read from a copy. So neither how the input is cut nor how
often results are read has any effect on later results.
"""

import math
from collections.abc import Iterator, Sequence
from numbers import Real
from reprlib import repr as short_repr
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from edgeplc._core.intake import ONSET_BITS, Alarm, Intake, Stop
from edgeplc._core.runs import Runs, encode_runs
from edgeplc._errors import InputError
from edgeplc.model.arguments import check_alphabet, checked_states
from edgeplc.model.markov import Model
from edgeplc.model.results import Change, Fit, PeriodicFit
from edgeplc.model.runs import concatenate_runs
from edgeplc.model.sequence import (
    GAP,
    MAX_BITS,
    MAX_SYMBOLS,
    Anchor,
    ErrorSequence,
    anchors_of,
    as_sequence,
    as_symbols,
    checked_anchor,
    from_marked_runs,
    marked_runs,
)
from edgeplc.model.tracking import snapshot as stored
from edgeplc.model.tracking.cycle_tracker import CycleTracker
from edgeplc.model.tracking.online_em import OnlineEM
from edgeplc.model.tracking.refitter import Refitter
from edgeplc.model.tracking.window import Window
from edgeplc.model.validation.verdict import validate_tally

_A_GAP = Runs(np.array([GAP], np.uint8), np.zeros(1, np.int64))
# A half-life this long forgets nothing that a double could show.
_LONGEST_HALF_LIFE_BITS = 1e35
_DONE = int(Stop.DONE)


class Tracker:
    """A model of the recent past of a stream of errors.

    With `states` None or "auto" the order follows the data. A bit's weight halves with every
    `half_life_bits` that follow it; `math.inf` forgets only at a change of channel.
    """

    _half_life_bits: float
    _rate: float

    def __init__(
        self,
        states: Sequence[int] | Literal["auto"] | None = None,
        half_life_bits: float = 1e7,
    ) -> None:
        is_auto = states is None or (isinstance(states, str) and states == "auto")
        self._states = None if is_auto else checked_states(states)  # type: ignore[arg-type]
        self._intake = Intake(len(self._states) if self._states else MAX_SYMBOLS)
        self._window = Window(OnlineEM.blank(self._states or (1, 1)))
        self._refitter = Refitter(change_order=is_auto)
        self._cycles = CycleTracker(self._states)
        self._present: tuple[Window, Model | None] | None = None
        self._present_cycles: CycleTracker | None = None
        self.half_life_bits = half_life_bits

    @property
    def half_life_bits(self) -> float:
        return self._half_life_bits

    @half_life_bits.setter
    def half_life_bits(self, bits: float) -> None:
        if isinstance(bits, bool) or not isinstance(bits, Real) or not bits >= 1:
            raise InputError(f"half_life_bits must be a number from 1 up, not {short_repr(bits)}")
        self._half_life_bits = float(bits) if bits < _LONGEST_HALF_LIFE_BITS else math.inf
        self._rate = math.log(2) / min(self._half_life_bits, _LONGEST_HALF_LIFE_BITS)
        self._present = None

    @property
    def model(self) -> Model | None:
        """None while the remembered errors are too few to support a model."""
        return self._now()[1]

    @property
    def periodic(self) -> PeriodicFit | None:
        """None unless the remembered errors support a periodic model, and it is the better one."""
        window, model = self._now()
        return None if model is None else self._cycles_now().fit(window)

    def update(self, bits: ErrorSequence | Runs | ArrayLike) -> tuple[Change, ...]:
        """Goes on with the sequence, and returns the changes of channel that were detected."""
        if isinstance(bits, Runs):
            return self._feed(bits)
        if isinstance(bits, np.ndarray):
            return self._feed(encode_runs(as_symbols(bits)))
        sequence = as_sequence(bits)
        runs, anchors = marked_runs(sequence), anchors_of(sequence)
        if not anchors:
            return self._feed(runs)
        if self._states:
            check_alphabet(sequence, self._states)
        # Gaps take no time here, as in `Anchor.bit`.
        runs = Runs(runs.symbols, np.where(runs.symbols == GAP, 0, runs.lengths))
        changes: list[Change] = []
        for anchor, piece in zip((None, *anchors), _split_at(runs, anchors), strict=True):
            if anchor is not None:
                note_mains(self, *anchor[1:])
            changes += self._feed(piece)
        return tuple(changes)

    def _feed(self, runs: Runs) -> tuple[Change, ...]:
        """The runs are contiguous arrays, in which the symbol GAP marks gaps."""
        self._present = None
        stop = self._intake.feed(runs)
        return () if stop == _DONE else self._resume(runs, stop)

    def gap(self) -> None:
        """Ends the segment: the next bit does not follow the last. Nothing is forgotten."""
        self._feed(_A_GAP)

    def estimate(self) -> Fit:
        """The model, and its validation over what is remembered."""
        window, model = self._now()
        two_state = log_likelihood = None
        if model is not None:
            two_state = window.two_state_log_likelihood()
            log_likelihood = two_state + window.em.gain_over_two_state_nats()
        latest, periodic = self._intake.recent, self.periodic
        return Fit(
            model=model,
            log_likelihood=log_likelihood,
            iterations=self._refitter.iterations if model else 0,
            converged=self._refitter.converged and model is not None,
            bits=self._intake.bits,
            errors=self._intake.errors,
            effective_bits=min(window.tally.bits, float(self._intake.bits)),
            validation=validate_tally(
                window.tally, latest, model, log_likelihood, two_state, periodic
            ),
            periodic=periodic,
        )

    def snapshot(self) -> bytes:
        """A few kilobytes from which `restore` goes on, as after a gap."""
        (window, _), cycles = self._now(), self._cycles_now()
        run_symbols, run_lengths = stored.pack_runs(_ended(self._intake.recent))
        return stored.encode(
            stored.Snapshot(
                fixed_states=self._states,
                half_life_bits=self._half_life_bits,
                bits=self._intake.bits,
                errors=self._intake.errors,
                states=window.em.states,
                counts=stored.pack_sums(window.em.counts),
                entropy=window.em.entropy,
                iterations=self._refitter.iterations,
                converged=self._refitter.converged,
                tally=stored.pack_sums(window.tally.sums),
                batch_place=window.tally.place,
                habits=stored.pack_sums(self._intake.baselines),
                run_symbols=run_symbols,
                run_lengths=run_lengths,
                cycle=stored.pack_cycle(cycles.window, cycles.placement),
            )
        )

    @classmethod
    def restore(cls, data: bytes) -> "Tracker":
        """Raises InputError if the bytes are not a whole snapshot."""
        saved = stored.decode(data)
        tracker = cls(saved.fixed_states, saved.half_life_bits)
        tracker._window = _restored_window(saved)
        tracker._cycles.restart(stored.unpack_cycle(saved), saved.bits)
        intake, refitter = tracker._intake, tracker._refitter
        intake.baselines[:] = stored.unpack_sums(saved.habits, intake.baselines.size)
        intake.set_counts(saved.bits, saved.errors)
        intake.set_recent(stored.unpack_runs(saved))
        refitter.restart(tracker._window.tally.runs)
        refitter.iterations, refitter.converged = saved.iterations, saved.converged
        tracker._start_block()
        return tracker

    def _resume(self, runs: Runs, stop: int) -> tuple[Change, ...]:
        changes = []
        try:
            while stop != Stop.DONE:
                if stop == Stop.BLOCK:
                    self._absorb(self._intake.block, self._intake.bits)
                    self._start_block()
                elif stop == Stop.CHANGE:
                    changes.append(self._start_afresh())
                else:
                    raise self._refusal(runs, stop)
                stop = self._intake.feed(runs)
        finally:
            # After an interrupt, the next piece must not be entered in the middle.
            self._intake.abandon_piece()
        return tuple(changes)

    def _refusal(self, runs: Runs, stop: int) -> InputError:
        if stop == Stop.BAD_LENGTH:
            return InputError(f"each run needs a length from 0 up, and all at most {MAX_BITS} bits")
        check_alphabet(from_marked_runs(runs), self._states or (1,) * MAX_SYMBOLS)
        return InputError("a run has a symbol that the tracker's states do not cover")

    def _absorb(self, runs: Runs, end_bit: int) -> None:
        if runs.symbols.size:
            window, is_periodic = self._window, self._cycles.window is not None
            self._refitter.consider(window, *window.add(runs, self._rate), is_periodic=is_periodic)
            self._cycles.add(runs, end_bit, window, self._rate)

    def _start_block(self, still_open: int = 0) -> None:
        """Blocks are short beside the window, so that EM takes several steps in a half-life."""
        runs = self._window.tally.runs / 2
        self._intake.start_block(runs, self._half_life_bits, still_open=still_open)

    def _start_afresh(self) -> Change:
        alarm, recent = self._intake.alarm, self._intake.recent
        first, age_bits = _locate_change(recent, alarm)
        self._window.em.restart()
        self._window = Window(self._window.em)
        self._refitter.restart()
        gaps = np.flatnonzero(recent.symbols[:first] == GAP)
        segment_bits = int(recent.lengths[gaps[-1] if gaps.size else 0 :].sum())
        self._cycles.restart(None, self._intake.bits - segment_bits)
        end_bit = self._intake.bits - int(recent.lengths[-1])
        self._absorb(Runs(recent.symbols[first:-1], recent.lengths[first:-1]), end_bit)
        self._intake.set_recent(Runs(recent.symbols[first:], recent.lengths[first:]))
        self._start_block(still_open=1)
        return Change(self._intake.bits - age_bits, *alarm.error_probabilities)

    def _now(self) -> tuple[Window, Model | None]:
        """The window as it would be if the sequence ended here."""
        if self._present is None:
            window = self._window.copy()
            if self._intake.block.symbols.size:
                window.add(_ended(self._intake.block), self._rate)
            self._present, self._present_cycles = (window, window.model()), None
        return self._present

    def _cycles_now(self) -> CycleTracker:
        """The periodic side as it would be if the sequence ended here."""
        window, _ = self._now()
        if self._present_cycles is None:
            intake = self._intake
            self._present_cycles = self._cycles.ended(intake.block, intake.bits, window, self._rate)
        return self._present_cycles


def note_mains(
    tracker: Tracker,
    cycles: float,
    cycles_per_bit: float,
    epoch: int,
    from_zero_crossing: bool = False,
) -> None:
    """Tells a tracker the phase of the mains at its next bit, as a receiver has measured it."""
    anchor = Anchor(tracker._intake.bits, cycles, cycles_per_bit, epoch, from_zero_crossing)
    starts_segment = bool((tracker._intake.recent.symbols[-1:] == GAP).all())
    tracker._cycles.note_mains(checked_anchor(anchor), starts_segment=starts_segment)


def totals(tracker: Tracker) -> tuple[int, int]:
    """The bits and errors of `estimate`, without its cost."""
    return tracker._intake.bits, tracker._intake.errors


def _locate_change(recent: Runs, alarm: Alarm) -> tuple[int, int]:
    """The most likely first run of the new channel, and the age of the change in bits."""
    symbols, lengths = recent
    min_age, likely_age, max_age = alarm.ages_bits
    ages = lengths[::-1].cumsum()[::-1]
    if ages[0] < min_age:
        return 0, likely_age
    is_error = (symbols != 0) & (symbols != GAP)
    events = lengths * is_error
    if alarm.by_onsets:
        follows_calm = (symbols[:-1] == 0) & (lengths[:-1] >= ONSET_BITS)
        events = is_error & np.concatenate(([False], follows_calm))
    # A rate of zero would let one stray error decide.
    before, after = (min(rate + 0.5 / max_age, 0.999) for rate in alarm.rates)
    per_bit = math.log1p(-after) - math.log1p(-before)
    log_ratios = events[::-1].cumsum()[::-1] * (math.log(after / before) - per_bit) + ages * per_bit
    possible = np.flatnonzero((ages >= min_age) & (ages - lengths < max_age))
    first = int(possible[log_ratios[possible].argmax()])
    return first, int(ages[first])


def _split_at(runs: Runs, anchors: Sequence[Anchor]) -> Iterator[Runs]:
    """The runs before the first anchor, and from each anchor on. A gap precedes its anchor."""
    ends, low, done = runs.lengths.cumsum(), 0, 0
    for stop in (*(anchor.bit for anchor in anchors), int(ends[-1])):
        high = int(ends.searchsorted(stop, "right"))
        lengths = np.diff(ends[low : high + 1].clip(max=stop), prepend=done)
        yield Runs(runs.symbols[low : high + 1], lengths)
        low, done = high, stop


def _ended(runs: Runs) -> Runs:
    return runs if (runs.symbols[-1:] == GAP).all() else concatenate_runs([runs, _A_GAP])


def _restored_window(saved: stored.Snapshot) -> Window:
    states = checked_states(saved.states)
    stored.require(saved.fixed_states in (None, states), "its orders disagree")
    stored.require(saved.errors <= saved.bits, "the errors outnumber the bits")
    counts = stored.unpack_sums(saved.counts, sum(states) ** 2).reshape(sum(states), -1)
    tally = stored.unpack_tally(saved.tally, saved.batch_place)
    return Window(OnlineEM(states, counts, saved.entropy), tally)
