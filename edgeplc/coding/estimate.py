"""A model with what is known of its uncertainty, which is all that advice is based on."""

from dataclasses import dataclass, replace
from typing import Self

from edgeplc.link.results import Modulation
from edgeplc.model.markov import ErrorModel, Model
from edgeplc.model.periodic.model import MAX_PERIOD_BITS, MIN_PERIOD_BITS, PeriodicModel
from edgeplc.model.results import Fit, Validation


@dataclass(frozen=True, kw_only=True, slots=True)
class ChannelEstimate:
    #: Λ, or None if the errors were too few to support a model.
    model: Model | None
    error_probability: float
    #: The upper end of the 95% interval of the error probability, if it is known.
    upper_bound: float | None = None
    #: How many bits the estimate rests on, or 0 if that is not known.
    bits: float = 0
    validation: Validation | None = None
    periodic: PeriodicModel | None = None
    periodic_validation: Validation | None = None
    modulation: Modulation = "qpsk"
    symbol_rate_hz: float | None = None

    @property
    def best_model(self) -> ErrorModel | None:
        """The model that advice rests on: the periodic one where there is one, and otherwise Λ."""
        return self.periodic or self.model

    @property
    def best_validation(self) -> Validation | None:
        return self.periodic_validation if self.periodic else self.validation

    @property
    def best_upper_bound(self) -> float | None:
        if self.periodic and self.periodic_validation:
            return self.periodic_validation.error_probability_interval[1]
        return self.upper_bound

    def at_symbol_rate(self, symbol_rate_hz: float) -> Self:
        """A cycle is fixed in time, so the number of bits in it follows the symbol rate."""
        model = self.periodic
        if model is None or not self.symbol_rate_hz:
            return self
        bits = model.period_bits * (symbol_rate_hz / self.symbol_rate_hz)
        bits = min(max(bits, MIN_PERIOD_BITS), MAX_PERIOD_BITS)
        scaled = PeriodicModel(bits, model.edges, model.transitions, model.states, model.wander)
        return replace(self, periodic=scaled, symbol_rate_hz=symbol_rate_hz)

    @classmethod
    def of_model(cls, model: Model | PeriodicModel) -> Self:
        """A bare model has no uncertainty, so it is taken as exact."""
        if isinstance(model, PeriodicModel):
            return cls(model=None, periodic=model, error_probability=model.error_probability)
        return cls(model=model, error_probability=model.error_probability)

    @classmethod
    def of_fit(cls, fit: Fit) -> Self:
        model, validation = fit.model, fit.validation
        measured = validation.measured_error_probability
        return cls(
            model=model,
            error_probability=measured if model is None else model.error_probability,
            upper_bound=validation.error_probability_interval[1],
            bits=fit.effective_bits or fit.bits,
            validation=validation,
            periodic=fit.periodic.model if fit.periodic else None,
            periodic_validation=fit.periodic.validation if fit.periodic else None,
        )
