"""What a store says about one site, summed in bounded memory."""

import math
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from edgeplc._cautions import Caution
from edgeplc._core.markov import Floats
from edgeplc._core.runs import Runs
from edgeplc._core.tally import Tally
from edgeplc.messages.model_document import ModelDocument
from edgeplc.model.runs import concatenate_runs
from edgeplc.model.sequence import (
    GAP,
    ErrorSequence,
    from_marked_runs,
    marked_runs,
)
from edgeplc.noise.phase import PhaseZero
from edgeplc.report.campaign.noise_history import NoiseHistory
from edgeplc.report.campaign.periods import Period

GAP_MARK = Runs(np.array([GAP], np.uint8), np.zeros(1, np.int64))

_BLOCK_RUNS = 1024
_MAX_WAITING_RUNS = 1 << 18
_MAX_WAITING_PIECES = 1024
MAX_EVENTS = 50_000
MAX_OUTAGES = 10_000

_MAX_STEPS = 4096
# Repeated doubling of this step reaches exactly one hour.
_FIRST_STEP_S = 3600 / 2**22


class RunSample:
    """Tallies every run, and keeps blocks of them at an even spacing, which `halve` doubles."""

    def __init__(self) -> None:
        self.tally = Tally()
        self.kept_runs = 0
        self._waiting: list[Runs] = []
        self._waiting_runs = 0
        self._blocks: list[Runs] = []
        self._blocks_seen = 0
        self._spacing = 1

    @property
    def is_whole(self) -> bool:
        return self._spacing == 1

    def add(self, runs: Runs) -> None:
        """Appends runs that follow the previous ones. The symbol GAP marks a gap."""
        self._waiting.append(runs)
        self._waiting_runs += runs.symbols.size
        if self._waiting_runs >= _MAX_WAITING_RUNS:
            self.flush()
        elif len(self._waiting) >= _MAX_WAITING_PIECES:
            self._waiting = [concatenate_runs(self._waiting)]

    def flush(self) -> None:
        """Brings the tally and the blocks up to date."""
        symbols, lengths = marked_runs(from_marked_runs(concatenate_runs(self._waiting)))
        self._waiting, self._waiting_runs = [], 0
        self.tally.add(Runs(symbols, lengths))
        for first in range(0, symbols.size, _BLOCK_RUNS):
            if self._blocks_seen % self._spacing == 0:
                block = slice(first, first + _BLOCK_RUNS)
                self._blocks.append(Runs(symbols[block].copy(), lengths[block].copy()))
                self.kept_runs += self._blocks[-1].symbols.size
            self._blocks_seen += 1

    def halve(self) -> None:
        self._blocks, self._spacing = self._blocks[::2], 2 * self._spacing
        self.kept_runs = sum(block.symbols.size for block in self._blocks)

    def sequence(self, max_runs: int | None = None) -> ErrorSequence:
        """The blocks that were kept, or about `max_runs` of them, spread evenly."""
        step = max(-(-self.kept_runs // max_runs), 1) if max_runs else 1
        pieces = self._blocks[::step]
        if step * self._spacing > 1:
            pieces = [piece for block in pieces for piece in (block, GAP_MARK)]
        return from_marked_runs(concatenate_runs(pieces))


class Setup(NamedTuple):
    """Errors are pooled only while all of this stays the same."""

    site: str
    profile: str
    source: str
    bit_rate_bps: float


class SiteEvent(NamedTuple):
    time_s: float
    kind: str
    message: str


class Outage(NamedTuple):
    start_s: float
    end_s: float
    #: In line time. A fast replay makes it longer than `end_s - start_s`.
    duration_s: float
    cause: str


@dataclass
class PeriodRecord:
    bits: int = 0
    errors: int = 0
    #: None where the runs have been thinned out, or nothing was measured.
    sample: RunSample | None = None
    #: For a period without runs: the model published nearest to its middle.
    published: ModelDocument | None = None


class RateSteps:
    """Bits and errors in steps of time, which widen so that there are never too many."""

    def __init__(self) -> None:
        self.step_s = _FIRST_STEP_S
        #: By the number of the step since 1970.
        self.bits: Counter[int] = Counter()
        self.errors: Counter[int] = Counter()

    def make_room(self, duration_s: float) -> None:
        while len(self.bits) + duration_s / self.step_s > _MAX_STEPS:
            self._double()

    def widen_to(self, duration_s: float) -> None:
        """For counts that are known only over so long a time."""
        while self.step_s < duration_s or len(self.bits) > _MAX_STEPS:
            self._double()

    def add(self, time_s: float, bits: int, errors: int) -> None:
        step = math.floor(time_s / self.step_s)
        self.bits[step] += bits
        self.errors[step] += errors

    def _double(self) -> None:
        self.step_s *= 2
        self.bits, self.errors = _paired(self.bits), _paired(self.errors)


@dataclass
class MainsSum:
    reports: int = 0
    ber_sums: Floats = field(default_factory=lambda: np.zeros(1))
    frequency_sum_hz: float = 0.0


@dataclass
class SiteRecord:
    setup: Setup
    zone: tzinfo
    periods: dict[Period, PeriodRecord] = field(default_factory=dict)
    rate: RateSteps = field(default_factory=RateSteps)
    #: The newest. `event_counts` has them all.
    events: deque[SiteEvent] = field(default_factory=lambda: deque(maxlen=MAX_EVENTS))
    event_counts: Counter[str] = field(default_factory=Counter)
    #: The longest. `gap_s` has them all.
    outages: list[Outage] = field(default_factory=list)
    outages_left_out: int = 0
    gap_s: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    link_reports: int = 0
    #: The last caution of each kind in the link reports, with its time.
    cautions: dict[str, tuple[float, Caution]] = field(default_factory=dict)
    #: By the zero of phase and the part of the day.
    mains: defaultdict[tuple[PhaseZero, int], MainsSum] = field(
        default_factory=lambda: defaultdict(MainsSum)
    )
    noise: NoiseHistory = field(default_factory=NoiseHistory)

    def add_event(self, event: SiteEvent) -> None:
        self.events.append(event)
        self.event_counts[event.kind] += 1

    def add_outage(self, outage: Outage, *, continues: bool = False) -> None:
        """A long outage arrives in parts. `continues` joins this part to the one before."""
        if self.outages:
            last = self.outages[-1]
            if continues and last.cause == outage.cause:
                duration_s = last.duration_s + outage.duration_s
                self.outages[-1] = last._replace(end_s=outage.end_s, duration_s=duration_s)
                return
        if len(self.outages) >= 2 * MAX_OUTAGES:
            self.outages.sort(key=lambda outage: -outage.duration_s)
            self.outages_left_out += len(self.outages) - MAX_OUTAGES
            del self.outages[MAX_OUTAGES:]
        self.outages.append(outage)


def _paired(counts: Counter[int]) -> Counter[int]:
    pairs: Counter[int] = Counter()
    for step, count in counts.items():
        pairs[step // 2] += count
    return pairs
