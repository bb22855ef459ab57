"""The channel to design for: the model, made as much worse as its data leave room for."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from edgeplc._core.coding import Channel
from edgeplc._core.markov import Floats, stationary_vector
from edgeplc._errors import InputError
from edgeplc.messages.model_document import ModelDocument, ValidationDocument
from edgeplc.model.closed_forms import leave_probabilities
from edgeplc.model.markov import Model
from edgeplc.model.sequence import MAX_BITS
from edgeplc.model.validation import MIN_BURSTS

Basis = Literal["model as given", "good fit", "poor fit", "bound"]

# The bound on P_e is one on the product of the bursts' rate and length. Either could be off by
# more than half of it, so each is raised by this power of the whole.
_SHARE_OF_BOUND = 0.7
_POOR_FIT_FACTOR = 1.2
_MAX_FACTOR = 1000.0
# With only a bound: the mean length of a burst, and the most bursts that a count too low to
# support a model leaves room for, at 95% confidence.
_ASSUMED_BURST_BITS = 16.0
_MOST_BURSTS = 17.1


@dataclass(frozen=True)
class Design:
    basis: Basis
    #: Λ as published, if there is one.
    model: Model | None
    channel: Channel
    #: Of `channel`.
    error_probability: float
    #: How many times as frequent, and as long, its bursts are as the model's.
    factor: float = 1.0
    #: The bound on P_e that it allows for.
    bound: float | None = None

    def explain(self) -> str:
        """In plain ASCII."""
        if self.basis == "model as given":
            return "The model is taken as exact: it has no counts or validation with it."
        if self.basis == "bound":
            return (
                f"The errors are too few for a model, and P_e is at most {self.bound:.2g}. They "
                f"are taken to come in bursts of {_ASSUMED_BURST_BITS:.0f} bits or more, as often "
                "as that bound allows."
            )
        margin = f"bursts are taken to be {self.factor:.3g} times as frequent and as long"
        if self.basis == "poor fit":
            return (
                f"The model is a poor fit, so {margin}. That is a margin and no guarantee: "
                "try the code on the errors themselves."
            )
        return f"To allow for the uncertainty of the fit, {margin} as in the model."


def check_designable(document: ModelDocument) -> None:
    if document.transition is None and _upper_bound(document) is None:
        raise InputError("there is no model, and no bound on the error probability either")


def design_for(document: ModelDocument, model: Model | None) -> Design:
    """`model` is the document's own, which the caller has often made already."""
    check_designable(document)
    bound = _upper_bound(document)
    if model is None:
        bound = max(bound or 0, document.error_probability)
        return _design("bound", None, _bursts_within(bound, document), 1, bound=bound)
    good, error_probability = model.states[0], model.error_probability
    if bound is None or not 0 < error_probability < 1:
        channel = Channel(model.transition, model.stationary, good)
        return Design("model as given", model, channel, error_probability)
    basis: Basis = "good fit"
    factor = max(bound / error_probability, 1) ** _SHARE_OF_BOUND
    if document.validation and document.validation.verdict != "good fit":
        basis = "poor fit"
        if not _overstates_clustering(model, document.validation):
            factor *= _POOR_FIT_FACTOR + (document.validation.run_distance or 0)
    factor = min(factor, _MAX_FACTOR)
    return _design(basis, model, _worsened(model, factor), good, factor, bound)


def observed_bits(document: ModelDocument) -> float:
    """0 if it does not say."""
    return min(document.effective_bits or document.bits or 0, MAX_BITS)


def _upper_bound(document: ModelDocument) -> float | None:
    if document.error_probability_upper_bound is not None:
        return document.error_probability_upper_bound
    if document.validation:
        return document.validation.error_probability_interval[1]
    if bits := observed_bits(document):
        # A little above the Poisson limit.
        errors = document.error_probability * bits
        return min((errors + 2 * math.sqrt(errors) + 3.7) / bits, 1.0)
    return None


def _overstates_clustering(model: Model, validation: ValidationDocument) -> bool:
    """Whether the gaps between bursts are more even than the model's, as when they follow the mains.

    Then more of them reach the usual length, and fewer go far beyond it. Even bursts are kinder to
    a code than random ones, so the model errs on the safe side already.
    """
    curve = list(zip(validation.efrd_lengths_bits, validation.measured_efrd, strict=False))
    leave = float(leave_probabilities(model.transition)[_quietest(model)])
    usual = [(bits, share) for bits, share in curve if bits <= MAX_BITS and bits * leave <= 1]
    if not usual or curve[-1][0] > MAX_BITS:
        return False
    lengths, measured = zip(usual[-1], curve[-1], strict=True)
    predicted = model.efrd(lengths)
    return bool(measured[0] > 1.15 * predicted[0] or measured[1] < 0.2 * predicted[1])


def _quietest(model: Model) -> int:
    good = model.states[0]
    return int(
        np.where(model.stationary[:good] > 0, model.transition.diagonal()[:good], -1).argmax()
    )


def _design(
    basis: Basis,
    model: Model | None,
    transition: Floats,
    good: int,
    factor: float = 1.0,
    bound: float | None = None,
) -> Design:
    # Every state leads to the one that the model spends most time in.
    order = np.roll(np.arange(len(transition)), -int(model.stationary.argmax()) if model else 0)
    stationary = np.empty(len(transition))
    stationary[order] = stationary_vector(transition[order][:, order])
    if not math.isfinite(stationary.sum()):
        # Transitions too small for a double to tell; nothing can be promised of such a line.
        stationary = np.eye(len(transition))[-1]
        transition = np.eye(len(transition))
    channel = Channel(transition, stationary, good)
    return Design(basis, model, channel, float(stationary[good:].sum()), factor, bound)


def _worsened(model: Model, factor: float) -> Floats:
    """A burst is all that happens between two stays in the quietest state.

    The odds of leaving that state rise by `factor`, and the chance of returning to it falls by as
    much, so a burst keeps its density of errors.
    """
    good = model.states[0]
    matrix = model.transition.copy()
    quiet = _quietest(model)
    matrix[quiet, quiet] /= factor
    onward = matrix[good:]
    returning = onward[:, quiet] / factor
    onward[:, quiet] = 0
    # A state that only ever returns has no burst to prolong but its own.
    onward[:, good:] += np.diag(onward.sum(axis=1) < 1e-12)
    onward *= ((1 - returning) / onward.sum(axis=1))[:, None]
    onward[:, quiet] = returning
    matrix[quiet] /= matrix[quiet].sum()
    return matrix


def _bursts_within(bound: float, document: ModelDocument) -> Floats:
    """The errors seen may have been several short bursts or one long one, so this has both."""
    bits = observed_bits(document)
    errors = document.error_probability * bits
    short_rate = min(bound, _MOST_BURSTS / bits) if errors >= MIN_BURSTS else bound
    long_rate = bound / errors if errors >= MIN_BURSTS else 0.0
    # Half the bits under a burst are right by chance.
    endings = np.array([1 / _ASSUMED_BURST_BITS, 1 / max(2 * errors, _ASSUMED_BURST_BITS)])
    starts = np.minimum([short_rate, long_rate], 0.5)
    matrix = np.diag([1 - starts.sum(), *(1 - endings)])
    matrix[0, 1:], matrix[1:, 0] = starts, endings
    return matrix
