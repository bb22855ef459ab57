"""The design channel: the model, made worse by a margin for its uncertainty.

For a good fit, bursts become r^0.7 times as frequent and as long, where r is the upper 95% bound on
P_e divided by the model's P_e. A poor fit multiplies that factor by 1.2 plus the run distance,
unless the model is already pessimistic. With no model, the channel has unbroken bursts, as often as
the bound on P_e allows. None of this allows for a kind of burst that the data never showed.

Where a model's forecasts are scored, the model is left as it is, and its failure rates are
corrected by that score instead.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from edgeplc._core.markov import Floats
from edgeplc._errors import InputError
from edgeplc.coding.calibration import Calibration
from edgeplc.coding.channels import Channel, StationaryChannel, channel_of, overstates_clustering
from edgeplc.coding.codes import Code
from edgeplc.coding.estimate import ChannelEstimate
from edgeplc.link.results import BITS_PER_SYMBOL
from edgeplc.model.results import Validation
from edgeplc.model.sequence import MAX_BITS
from edgeplc.model.validation.verdict import MIN_BURSTS

Basis = Literal["model as given", "good fit", "poor fit", "bound"]

# P_e is proportional to the bursts' rate times their length. Either could account for more than
# half of its uncertainty, so each is scaled by this power of the ratio of the bound to P_e.
_BOUND_EXPONENT = 0.7
_POOR_FIT_FACTOR = 1.2
_MAX_FACTOR = 1000.0
# The mean length of a burst that is assumed where there is only a bound.
_ASSUMED_BURST_BITS = 16.0
# The 95% upper bound on the expected number of bursts, if too few were seen to support a model.
_MAX_BURSTS_WITHOUT_MODEL = 17.1


@dataclass(frozen=True)
class DesignChannel:
    basis: Basis
    channel: Channel
    #: How many times as frequent, and as long, its bursts are as the model's.
    factor: float = 1.0
    #: The bound on P_e that it allows for.
    bound: float | None = None
    #: How many bits the model rests on, or 0 if that is not known.
    bits: float = 0
    #: The corrections that a forecast score gives, without interleaving and with it.
    calibrations: tuple[Calibration, Calibration] | None = None

    def calibration(self, code: Code, depth: int, deviations: float = 0) -> Calibration:
        """The correction for a code of this length and depth.

        It is made more cautious by `deviations` standard errors of the model. Data that hold m
        interleaver blocks give the mean of a codeword's errors to 1/sqrt(m) of their spread. The
        logarithm of a normal tail grows with the square of the distance, and 1% lies 2.3 spreads
        out, so each standard error lowers the correction's power by a share of 0.86/sqrt(m).
        """
        if self.calibrations is None:
            return Calibration()
        learned = self.calibrations[depth > 1]
        if not (deviations and self.bits):
            return learned
        blocks = max(self.bits / (code.n * code.symbol_bits * depth), 1)
        stretch = 1 + 0.86 * deviations / math.sqrt(blocks)
        # A good score stops lowering rates abruptly at the scored rate, so that gets a margin too.
        edge = learned.scored_rate**stretch
        return learned._replace(power=learned.power / stretch, scored_rate=edge)

    def failure_rate(self, code: Code, depth: int) -> float:
        rate = self.channel.failure_rates(code.n, code.symbol_bits, depth, code.t)[-1]
        return self.calibration(code, depth).corrected(rate)

    def explain(self) -> str:
        """Says what margin was applied, in plain ASCII."""
        if self.basis == "model as given":
            return "The model is taken as exact: it has no counts or validation with it."
        if self.basis == "bound":
            return (
                f"The errors are too few for a model, and P_e is at most {self.bound:.2g}. They "
                f"are taken to come in bursts of {_ASSUMED_BURST_BITS:.0f} bits or more, as often "
                "as that bound allows."
            )
        margin = f"bursts are taken to be {self.factor:.2f} times as frequent and as long"
        if self.basis == "poor fit":
            return (
                f"The model is a poor fit, so {margin}. That is a margin and no guarantee: "
                "try the code on the errors themselves."
            )
        return f"To allow for the uncertainty of the fit, {margin} as in the model."


def check_designable(estimate: ChannelEstimate) -> None:
    if estimate.best_model is None and _upper_bound(estimate) is None:
        raise InputError("there is no model, and no bound on the error probability either")


def design_for(
    estimate: ChannelEstimate, calibrations: tuple[Calibration, Calibration] | None = None
) -> DesignChannel:
    """The channel to design for. With `calibrations`, they are the only margin."""
    check_designable(estimate)
    model, validation = estimate.best_model, estimate.best_validation
    bound, bits = _upper_bound(estimate), observed_bits(estimate)
    if model is None:
        bound = max(bound or 0, estimate.error_probability)
        bursts = StationaryChannel.of_matrix(_bursts_within(bound, estimate), good=1, quiet=0)
        return DesignChannel("bound", bursts, bound=bound, bits=bits)
    # A periodic model's own error probability is slow to work out, and only the factor needs it.
    error_probability = (estimate if calibrations else model).error_probability
    basis, factor = _basis(error_probability, bound, validation), None
    if bound is not None and basis != "model as given" and not calibrations:
        if basis == "poor fit" and validation and overstates_clustering(model, validation):
            validation = None
        factor = _burst_factor(bound / error_probability, validation)
    channel = channel_of(model, BITS_PER_SYMBOL[estimate.modulation], factor)
    return DesignChannel(basis, channel, factor or 1.0, bound, bits, calibrations)


def _basis(error_probability: float, bound: float | None, validation: Validation | None) -> Basis:
    if bound is None or not 0 < error_probability < 1:
        return "model as given"
    return "poor fit" if validation and validation.verdict != "good fit" else "good fit"


def _burst_factor(bound_ratio: float, validation: Validation | None) -> float:
    factor = math.pow(max(bound_ratio, 1), _BOUND_EXPONENT)
    if validation and validation.verdict != "good fit":
        factor *= _POOR_FIT_FACTOR + (validation.run_distance or 0)
    return min(factor, _MAX_FACTOR)


def observed_bits(estimate: ChannelEstimate) -> float:
    """How many bits the estimate rests on, or 0 if that is not known."""
    return min(estimate.bits, MAX_BITS)


def _upper_bound(estimate: ChannelEstimate) -> float | None:
    if estimate.best_upper_bound is not None:
        return estimate.best_upper_bound
    if bits := observed_bits(estimate):
        # A little above the Poisson limit.
        errors = estimate.error_probability * bits
        return min((errors + 2 * math.sqrt(errors) + 3.7) / bits, 1.0)
    return None


def _bursts_within(bound: float, estimate: ChannelEstimate) -> Floats:
    """A matrix with short bursts and long ones, since the few errors seen could be of either."""
    bits = observed_bits(estimate)
    errors = estimate.error_probability * bits
    short_rate = min(bound, _MAX_BURSTS_WITHOUT_MODEL / bits) if errors >= MIN_BURSTS else bound
    long_rate = bound / errors if errors >= MIN_BURSTS else 0.0
    # Half the bits under a burst are right by chance.
    endings = np.array([1 / _ASSUMED_BURST_BITS, 1 / max(2 * errors, _ASSUMED_BURST_BITS)])
    starts = np.minimum([short_rate, long_rate], 0.5)
    matrix = np.diag([1 - starts.sum(), *(1 - endings)])
    matrix[0, 1:], matrix[1:, 0] = starts, endings
    return matrix
