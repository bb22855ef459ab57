"""Gives each symbol its mains phase, and keeps the last seconds of symbols summed in cells.

The phase is the sine's where that is known. Otherwise the cells are searched and followed at fixed
places, a frame apart.

The profile is the error rate, gain and phase of those cells, in equal parts of the mains cycle.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._core import link as core
from edgeplc.link.mains.follower import MainsFollower
from edgeplc.link.mains.search import PHASE_BINS, Cells, Reals, find_mains, last_stretch, phase_bins
from edgeplc.link.results import MainsPhase
from edgeplc.link.sliding_buffer import SlidingBuffer
from edgeplc.noise.phase import PhaseTrack, PhaseZero, Reading, phase_zero

_CELL_RATE_HZ, _FRAME_S = 2000, 0.5
_HISTORY_FRAMES = 16
# The search and the profile are renewed at this interval, and after every frame of the first.
_INTERVAL_FRAMES = 4
# A profile costs as much as a second of receiving, so a full history is folded less often.
_SETTLED_FRAMES = 8
# The line is compared with its mean over this many cycles around, which follows a slow drift.
_REFERENCE_CYCLES = 4
_MIN_GAIN = 1e-5


class MainsProfile(NamedTuple):
    frequency_hz: float
    phase_zero: PhaseZero
    ber: tuple[float, ...]
    gain_db: tuple[float, ...]
    phase_deg: tuple[float, ...]


def fold(
    cells: Cells, cycles: Reals, rate_hz: float, frequency_hz: float, phase_zero: PhaseZero
) -> MainsProfile:
    """`cycles` is the phase at each cell, or NaN for a cell that does not count."""
    cells = np.where(np.isnan(cycles), np.zeros((), cells.dtype), cells)
    bins = phase_bins(np.nan_to_num(cycles))

    def by_phase(values: Reals) -> Reals:
        return np.asarray(np.bincount(bins, values, PHASE_BINS), np.float64)

    ber = by_phase(cells["wrong_bits"]) / np.maximum(2 * by_phase(cells["symbols"]), 1)
    line, weights = _line_against_its_mean(cells, rate_hz / frequency_hz)
    response = (by_phase(line.real) + 1j * by_phase(line.imag)) / (by_phase(weights) + 1e-300)
    gain_db = 20 * np.log10(np.maximum(abs(response), _MIN_GAIN))
    phase_deg = np.angle(response, deg=True)
    columns = (
        ber,
        np.round(gain_db - np.median(gain_db), 2),
        np.round((phase_deg - np.median(phase_deg) + 180) % 360 - 180, 1),
    )
    return MainsProfile(frequency_hz, phase_zero, *(tuple(c.tolist()) for c in columns))


def _line_against_its_mean(
    cells: Cells, cycle_cells: float
) -> tuple[NDArray[np.complex128], Reals]:
    """For each cell, the line over its local mean, times a weight; and that weight."""
    symbols = cells["symbols"]
    counts = np.maximum(symbols, 1)
    variance = np.maximum(cells["line_power"] - abs(cells["line"]) ** 2 / counts, 0) / counts
    # A cell under an impulse counts for little. Ordinary ones all count alike.
    usual = 4 * np.median(variance[symbols > 0]) + 1e-6 * np.median(cells["line_power"] / counts)
    trust = (usual + 1e-300) / (np.maximum(variance, usual) + 1e-300)
    line, weights = cells["line"] * trust, symbols * trust
    # What is left of the carrier offset shows from one cycle to the next.
    lag = round(cycle_cells)
    line *= np.exp(-1j * np.angle(np.vdot(line[:-lag], line[lag:])) / lag * np.arange(line.size))
    length = round(_REFERENCE_CYCLES * cycle_cells)
    mean = _moving_sum(line, length) / (_moving_sum(weights, length) + 1e-300)
    return line * mean.conj(), weights * abs(mean) ** 2


def _moving_sum(values: NDArray[np.inexact], length: int) -> NDArray[np.inexact]:
    """Centred, except near the ends, so that it always covers whole cycles."""
    sums = np.cumsum(np.concatenate(([0], values)))
    return np.pad(sums[length:] - sums[:-length], ((length - 1) // 2, length // 2), "edge")


class MainsMeter:
    """`epochs` numbers each new zero. Times are those of the receiver's input."""

    def __init__(self, symbol_rate_hz: float, epochs: Iterator[int]) -> None:
        self.jumps = 0
        #: For symbols to come: the readings of the sine, and the times at which captures meet.
        self.sine = PhaseTrack()
        self.splices_s: deque[float] = deque()
        self._symbol_rate_hz, self._epochs = symbol_rate_hz, epochs
        #: The phase that each symbol was given, by its number over the symbol rate.
        self._given = PhaseTrack()
        self._cell_symbols = max(round(symbol_rate_hz / _CELL_RATE_HZ), 1)
        self._rate_hz = symbol_rate_hz / self._cell_symbols
        self._frame_cells = max(round(_FRAME_S * self._rate_hz), 1)
        self._frame_symbols = self._frame_cells * self._cell_symbols
        self._cells = SlidingBuffer(core.CELL_TYPE)
        #: The frame of the last symbol, the first that a search may use, and the first unbroken.
        self._frame = self._search_from = self._unbroken_from = 0
        self._follower: MainsFollower | None = None
        self._epoch = 0
        self._profile: tuple[int, MainsProfile | None] = (0, None)

    def add(
        self, start: int, start_s: float, decisions: core.Decisions
    ) -> list[tuple[int, MainsPhase | None]]:
        """Returns the phase at the symbol `start`, and at each later one where it is read anew."""
        end = start + decisions.end - decisions.start
        self._pass_to(start // self._frame_symbols)
        first, filled = divmod(start, self._cell_symbols)
        self._cells.drop_before(first - (_HISTORY_FRAMES + _SETTLED_FRAMES) * self._frame_cells)
        self._make_room(end // self._cell_symbols + 1)
        cells = self._cells.view(first, end // self._cell_symbols + 1)
        self.jumps -= int(cells[0]["jumps"])
        core.sum_cells(decisions, self._cell_symbols, filled, cells)
        self.jumps += int(cells["jumps"].sum())

        rate_hz, frame_symbols = self._symbol_rate_hz, self._frame_symbols
        last_s = start_s + (end - 1 - start) / rate_hz
        # The symbols at which something happens, with the time of that.
        moments_s = {
            symbol: start_s + (symbol - start) / rate_hz
            for symbol in (start, *range((self._frame + 1) * frame_symbols, end, frame_symbols))
        }
        splices = set()
        while self.splices_s and self.splices_s[0] <= last_s:
            splices.add(start + max(int((self.splices_s.popleft() - start_s) * rate_hz), 0))
        for time_s in self.sine.changes(start_s, last_s):
            moments_s[min(start + math.ceil((time_s - start_s) * rate_hz), end - 1)] = time_s

        phases: list[tuple[int, MainsPhase | None]] = []
        for symbol in sorted({*moments_s, *splices}):
            self._pass_to(symbol // frame_symbols)
            time_s = start_s + (symbol - start) / rate_hz
            sine = self.sine.at(max(time_s, moments_s.get(symbol, time_s)))
            if sine or symbol in splices:
                self.lose_phase()
            reading = sine or self.followed_at(symbol)
            self._given.add(symbol / rate_hz, reading)
            if reading or not phases or phases[-1][1]:
                phases.append((symbol, reading and _for_bits(reading, 2 * rate_hz)))
        self._given.forget_before(self._cells.first / self._rate_hz)
        return phases

    def forget_before(self, time_s: float) -> None:
        """No symbol before this time will come."""
        self.sine.forget_before(time_s)
        while len(self.splices_s) > 1 and self.splices_s[1] < time_s:
            self.splices_s.popleft()

    def lose_phase(self) -> None:
        """The symbols to come are not on the same clock as those so far."""
        self._follower = None
        self._search_from = self._unbroken_from = self._frame + 1

    def followed_at(self, symbol: int) -> Reading | None:
        """The phase that the line's noise predicts, in the present frame or a little after it."""
        if self._follower is None:
            return None
        frame_s = self._frame_symbols / self._symbol_rate_hz
        at_frame = Reading(
            self._follower.cycles, self._follower.frame_cycles / frame_s, self._epoch
        )
        return at_frame.after((symbol / self._frame_symbols - self._frame) * frame_s)

    def profile(self) -> MainsProfile | None:
        """From the last few seconds that were measured. It is worked out only when asked for."""
        interval = _SETTLED_FRAMES if self._frame > _HISTORY_FRAMES else _INTERVAL_FRAMES
        end = self._frame - (self._frame % interval if self._frame > interval else 0)
        if end != self._profile[0]:
            self._profile = (end, self._folded(max(end - _HISTORY_FRAMES, 0), end))
        return self._profile[1]

    def _folded(self, first: int, end: int) -> MainsProfile | None:
        """By the phase that the symbols were given. A rhythm too weak to follow may still show."""
        cells, rate_hz = self._frames(first, end).reshape(-1), self._rate_hz
        times_s = (first * self._frame_cells + 0.5 + np.arange(cells.size)) / rate_hz
        given = self._given.over(times_s)
        if given and cells["symbols"] @ np.isfinite(given.cycles) >= self._frame_symbols / 2:
            return fold(cells, given.cycles, rate_hz, given.frequency_hz, phase_zero(given.epoch))
        frames = last_stretch(self._frames(min(max(first, self._unbroken_from), end), end))
        found = find_mains(frames, rate_hz)
        return found and fold(
            frames.ravel(), found.cycles, rate_hz, found.frequency_hz, "arbitrary"
        )

    def _make_room(self, end_cell: int) -> None:
        self._cells.grow_to(end_cell).view("u1").fill(0)

    def _frames(self, first: int, end: int) -> Cells:
        self._make_room(end * self._frame_cells)
        cells = self._cells.view(first * self._frame_cells, end * self._frame_cells)
        return cells.reshape(-1, self._frame_cells)

    def _pass_to(self, frame: int) -> None:
        """Ends the frames before this one."""
        while self._follower and self._frame < frame:
            if not self._follower.follow(self._frames(self._frame, self._frame + 1)):
                self._follower, self._search_from = None, self._frame + 1
            self._frame += 1
        if self._frame + 1 < frame:
            self._search_from = frame
        elif self._frame < frame:
            self._search(frame)
        self._frame = frame

    def _search(self, end: int) -> None:
        waited = end - self._search_from
        if waited > 0 and (waited < _INTERVAL_FRAMES or waited % _INTERVAL_FRAMES == 0):
            cells = self._frames(end - min(waited, _INTERVAL_FRAMES), end)
            # The follower starts from the end of the stretch, so that must be now.
            recent = last_stretch(cells) if last_stretch(cells[-1:]).size else cells[:0]
            if found := find_mains(recent, self._rate_hz):
                self._follower = MainsFollower.start(recent, found, self._rate_hz)
                self._epoch = next(self._epochs) if self._follower else self._epoch


def _for_bits(reading: Reading, bit_rate_bps: float) -> MainsPhase:
    return MainsPhase(reading.cycles, reading.frequency_hz / bit_rate_bps, reading.epoch)
