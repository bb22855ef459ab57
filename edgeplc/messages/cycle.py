"""A periodic model as people are shown it, and the words for the zero of any phase.

Where the model's place in the mains cycle is known, it is drawn over the whole mains cycle, as the
noise is. Otherwise it is drawn over its own period, which is then never called the mains cycle.
People are given a mains phase in degrees, and a phase of the model's own period as a share.

The error rate by phase is worked out from the model's closed forms.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edgeplc._core.markov import Floats
from edgeplc._text import counted, order_text
from edgeplc.messages.model_document import PeriodicDocument, quiet_mains_phases
from edgeplc.model.periodic.closed_forms import error_probability_between
from edgeplc.model.periodic.model import PeriodicModel, chain_of
from edgeplc.model.results import PeriodicFit
from edgeplc.noise.phase import PhaseZero

_UNMEASURED_PARTS = 100
# More periods than this in one plot could not be told apart.
_MAX_DRAWN_PERIODS = 24


class RegionFigures(NamedTuple):
    start_phase: float
    bits: float
    error_probability: float


def regions_of(model: PeriodicModel) -> list[RegionFigures]:
    starts = model.edges
    ends = np.append(starts[1:], starts[0] + 1)
    figures = starts, (ends - starts) * model.period_bits, _mean_between(model, starts, ends)
    return [RegionFigures(*row) for row in np.column_stack(figures).tolist()]


def error_probability_in_parts(model: PeriodicModel, parts: int) -> Floats:
    """The mean in equal parts of the cycle, to set beside `measured_by_phase`."""
    bounds = np.arange(parts + 1) / parts
    return _mean_between(model, bounds[:-1], bounds[1:])


def cycle_text(model: PeriodicModel, bit_rate_bps: float | None = None) -> str:
    """Such as "500.02 bits (100.00 Hz), wandering by 0.03%, in 2 regions of 2+1 states"."""
    rate = f" ({bit_rate_bps / model.period_bits:.2f} Hz)" if bit_rate_bps else ""
    wander = f", wandering by {100 * model.wander:.2g}%" if model.wander > 1e-6 else ""
    shape = f"{counted(model.edges.size, 'region')} of {order_text(model.states)} states"
    return f"{model.period_bits:,.2f} bits{rate}{wander}, in {shape}"


def _mean_between(model: PeriodicModel, starts: Floats, ends: Floats) -> Floats:
    return error_probability_between(chain_of(model), starts - model.edges[0], ends - starts)


def zero_note(phase_zero: PhaseZero | None) -> str:
    """Where the phase of the mains cycle counts from, as a sentence."""
    if phase_zero == "zero_crossing":
        return "Phase 0 is the rising zero crossing of the mains voltage."
    return "Phase 0 is arbitrary, because the mains voltage is not seen."


class Curve(NamedTuple):
    #: Ascending shares of the axis: the mains cycle, or else the model's own period.
    phases: Floats
    rates: Floats


class CycleView:
    def __init__(self, periodic: PeriodicFit | PeriodicDocument, bit_rate_bps: float | None = None):
        """Raises InputError if a document's model is not valid."""
        self.model, mains = periodic.model, periodic.mains
        self.mains = mains if mains and mains.periods <= _MAX_DRAWN_PERIODS else None
        self.measured_by_phase = periodic.measured_by_phase
        self.regions = regions_of(self.model)
        self._bit_rate_bps = bit_rate_bps

    @property
    def axis_name(self) -> str:
        return "the mains cycle" if self.mains else "the model's own period"

    @property
    def zero_note(self) -> str:
        if self.mains:
            return zero_note(self.mains.phase_zero)
        return "Phase 0 is arbitrary, and the period's place in the mains cycle is not known."

    @property
    def period_text(self) -> str:
        """It follows "The errors repeat every"."""
        text = cycle_text(self.model, self._bit_rate_bps)
        return (
            f"{text}; a mains cycle holds {counted(self.mains.periods, 'period')}"
            if self.mains
            else text
        )

    @property
    def quiet_text(self) -> str:
        """It follows "The longest quiet window is"."""
        window = self.model.longest_quiet_window()
        text = (
            f"{window.bits:,.0f} bits, {window.bits / self.model.period_bits:.0%} of the period, "
            f"at P_e {window.error_probability:.2g}"
        )
        if not (self.mains and window.bits):
            return text
        start, end = (360 * phase for phase in quiet_mains_phases(self.model, self.mains))
        text += f", from {start:.0f} to {end if end <= 360 else end - 360:.0f} degrees of the mains"
        return text + (
            f", and again every {360 / self.mains.periods:.3g}" * (self.mains.periods > 1)
        )

    def phase_text(self, own_phase: float) -> str:
        first = self.on_axis([own_phase]).min()
        return f"{360 * first:.1f} degrees" if self.mains else f"phase {first:.3f}"

    def on_axis(self, own_phases: ArrayLike) -> Floats:
        """Where the model's own phases fall on the axis, with one row for each of its periods."""
        periods, start = (self.mains.periods, self.mains.start_phase) if self.mains else (1, 0.0)
        cycles = np.arange(periods)[:, None] + np.asarray(own_phases, float)
        phases: Floats = (start + cycles / periods) % 1
        return phases

    def own_rates(self, parts: int | None = None) -> Floats:
        """The model's error rate in equal parts of its period: by default, the measured parts."""
        parts = parts or len(self.measured_by_phase) or _UNMEASURED_PARTS
        return error_probability_in_parts(self.model, parts)

    def curve(self, own_rates: Sequence[float] | Floats) -> Curve:
        """Lays rates in equal parts of the model's period along the whole axis."""
        phases = self.on_axis((np.arange(len(own_rates)) + 0.5) / max(len(own_rates), 1))
        order = phases.argsort(axis=None)
        return Curve(phases.ravel()[order], np.tile(own_rates, len(phases))[order])
