"""What the receiver reports.

Every bit time is in exactly one `Measured` or `Gap`, in order. Only the last few of a stream that
ends while locked are in neither: too little follows them to decide them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, NamedTuple

from edgeplc._cautions import Caution
from edgeplc._core.runs import Runs
from edgeplc.noise.phase import PhaseZero

Modulation = Literal["bpsk", "qpsk", "8psk", "16qam"]
BITS_PER_SYMBOL: Mapping[Modulation, int] = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4}


class MainsPhase(NamedTuple):
    """The phase of the mains at one bit."""

    #: Not wrapped. Within one epoch it is continuous, across gaps too.
    cycles: float
    #: For each QPSK bit, up to the end of the piece.
    cycles_per_bit: float
    #: `SINE_EPOCH` if the sine gives the phase. Otherwise earlier bits have shown it, the zero is
    #: arbitrary, and the epoch grows whenever that zero was lost.
    epoch: int

    def after(self, bits: int) -> "MainsPhase":
        return self._replace(cycles=self.cycles + bits * self.cycles_per_bit)


@dataclass(frozen=True)
class Measured:
    """Final decisions. They continue the previous `Measured` unless a `Gap` came between."""

    #: Sample time since the first sample, lost samples included.
    start_s: float
    #: QPSK bits.
    bits: int
    #: Always "qpsk", which is measured; the others are derived from the same symbols.
    runs: Mapping[Modulation, Runs]
    #: At the first bit. None while the line does not show the mains.
    mains: MainsPhase | None = None


@dataclass(frozen=True)
class Gap:
    """QPSK bit times that were not measured. A long gap comes in pieces."""

    start_s: float
    bits: int
    #: The receiver's own are "acquiring" (before the first lock), "outage" and "invalid_samples"
    #: (NaN or infinite). The others are those given to `Receiver.skip`.
    cause: str


Piece = Measured | Gap


@dataclass(frozen=True, kw_only=True)
class LinkStatus:
    """The receiver now. A figure that is not being measured is None.

    Every field of the type `int` is a counter, which runs from the start.
    """

    locked: bool = False
    #: Es/N0 at the decisions, between impulses.
    snr_db: float | None = None
    carrier_offset_hz: float | None = None
    clock_offset_ppm: float | None = None
    level_dbfs: float | None = None
    spectrum_inverted: bool | None = None
    clipped_samples: int = 0
    errored_seconds: int = 0
    unavailable_seconds: int = 0
    #: Sudden steps of the line's gain or phase, of at least 1 dB or 7°, in measured bits.
    jumps: int = 0
    mains_hz: float | None = None
    phase_zero: PhaseZero = "arbitrary"
    #: The recent error rate in equal parts of the mains cycle, from `phase_zero`.
    ber_by_mains_phase: tuple[float, ...] | None = None
    #: The line's gain and phase in the same parts, each against its median.
    gain_db_by_mains_phase: tuple[float, ...] | None = None
    phase_deg_by_mains_phase: tuple[float, ...] | None = None
    cautions: tuple[Caution, ...] = ()

    def counters(self) -> dict[str, Any]:
        return {
            field.name: getattr(self, field.name) for field in fields(self) if field.type is int
        }

    def counted_on_from(self, earlier: "LinkStatus") -> "LinkStatus":
        """This status, with the counts of an earlier receiver added to its own."""
        totals = {name: getattr(self, name) + count for name, count in earlier.counters().items()}
        return replace(self, **totals)
