"""What a fit, or a tracker, says about a sequence."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from edgeplc.noise.phase import PhaseZero

if TYPE_CHECKING:
    from edgeplc.model.markov import Model
    from edgeplc.model.periodic.model import PeriodicModel

Verdict = Literal["good fit", "poor fit", "too few errors"]


@dataclass(frozen=True, kw_only=True)
class Validation:
    """How well a model describes its data. What needs a model is None where there is none."""

    verdict: Verdict
    #: The verdict's cause, as one sentence of plain ASCII.
    reason: str
    measured_error_probability: float
    #: 95% confidence, allowing for bursts.
    error_probability_interval: tuple[float, float]
    #: The largest difference between measured and model Pr(0^m | 1).
    run_distance: float | None = None
    gain_over_memoryless_nats: float | None = None
    gain_over_two_state_nats: float | None = None
    #: Measured Pr(0^m | 1) at the m of `efrd_lengths_bits`.
    efrd_lengths_bits: tuple[int, ...] = ()
    measured_efrd: tuple[float, ...] = ()


@dataclass(frozen=True, kw_only=True)
class OrderScore:
    """One order that was tried. The lowest BIC wins."""

    states: tuple[int, ...]
    log_likelihood: float
    bic: float


@dataclass(frozen=True, kw_only=True)
class MainsPlacement:
    """Where a periodic model lies in the mains cycle.

    The model's phase p falls at the mains phases `start_phase + (p + k) / periods`, for whole k.
    """

    #: How many of the model's periods make one mains cycle.
    periods: int
    #: The first mains phase, as a share of the whole cycle, at which the model's phase is 0.
    start_phase: float
    #: Whether mains phase 0 is the rising zero crossing, or wherever the clock began to count.
    phase_zero: PhaseZero


@dataclass(frozen=True, kw_only=True)
class PeriodicFit:
    """A model that follows a cycle, with a verdict of its own."""

    model: "PeriodicModel"
    log_likelihood: float
    validation: Validation
    #: The measured error rate in equal parts of the cycle, from the model's phase 0.
    measured_by_phase: tuple[float, ...] = ()
    #: None unless the mains phase is known and the period is a whole fraction of the mains cycle.
    mains: MainsPlacement | None = None


@dataclass(frozen=True, kw_only=True)
class Fit:
    #: None where the errors are too few to support a model.
    model: "Model | None"
    log_likelihood: float | None
    iterations: int
    converged: bool
    #: Totals, which forgetting does not reduce.
    bits: int
    errors: int
    #: The weight of the bits behind the model: `bits`, unless a tracker has forgotten some.
    effective_bits: float
    validation: Validation
    orders: tuple[OrderScore, ...] = ()
    #: None unless a periodic model describes the errors better than `model` does.
    periodic: PeriodicFit | None = None

    @property
    def best(self) -> "Fit | PeriodicFit":
        """The periodic fit where it is the better one, and otherwise this fit."""
        return self.periodic or self


@dataclass(frozen=True)
class Change:
    """A change of channel, from which a tracker started afresh."""

    #: Where the new channel began, in measured bits since the tracker was made.
    at_bit: int
    error_probability_before: float
    error_probability_after: float
