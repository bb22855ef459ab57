"""Turns a model document into the estimate that `coding` works on.

The public `advise` is here because it takes documents too, which `coding` does not know.
"""

from dataclasses import replace

import msgspec

from edgeplc._errors import InputError
from edgeplc._text import printable, virtual_probe_note
from edgeplc.coding import defaults
from edgeplc.coding.estimate import ChannelEstimate
from edgeplc.coding.recommendation import Recommendation, recommend
from edgeplc.messages.model_document import ModelDocument, ValidationDocument
from edgeplc.model.markov import Model
from edgeplc.model.periodic.model import PeriodicModel
from edgeplc.model.results import Fit, Validation


def validation_of(document: ValidationDocument | None) -> Validation | None:
    return Validation(**msgspec.structs.asdict(document)) if document else None


def estimate_of_document(document: ModelDocument) -> ChannelEstimate:
    """Builds Λ, which is slow, and raises InputError if the matrix is not valid."""
    bound, validation = document.error_probability_upper_bound, validation_of(document.validation)
    if validation and bound is None:
        bound = validation.error_probability_interval[1]
    periodic = document.periodic
    return ChannelEstimate(
        model=document.model,
        error_probability=document.error_probability,
        upper_bound=bound,
        bits=document.effective_bits or document.bits or 0,
        validation=validation,
        periodic=periodic.model if periodic else None,
        periodic_validation=validation_of(periodic.validation) if periodic else None,
        modulation=document.modulation or "qpsk",
        symbol_rate_hz=document.symbol_rate_hz,
    )


def advise(
    model: Model | PeriodicModel | Fit | ModelDocument,
    *,
    target_frame_error_rate: float = defaults.TARGET_FRAME_ERROR_RATE,
    latency_s: float = defaults.LATENCY_S,
    bit_rate_bps: float | None = None,
) -> Recommendation:
    """The code and depth of the highest goodput within the target and the latency limit.

    A fit's periodic model is used where it has one, and a bare model is taken as exact. The bit
    rate is by default the document's own, or 50,000.
    """
    found = recommend(_as_estimate(model), target_frame_error_rate, latency_s, bit_rate_bps)
    if not isinstance(model, ModelDocument):
        return found
    notes = [f"Caution: {printable(caution.message)}" for caution in model.cautions]
    if model.virtual_probe_dbfs is not None:
        notes.append(virtual_probe_note(model.virtual_probe_dbfs))
    return replace(found, notes=(*notes, *found.notes))


def _as_estimate(model: Model | PeriodicModel | Fit | ModelDocument) -> ChannelEstimate:
    if isinstance(model, Model | PeriodicModel):
        return ChannelEstimate.of_model(model)
    if isinstance(model, Fit):
        return ChannelEstimate.of_fit(model)
    if isinstance(model, ModelDocument):
        return estimate_of_document(model)
    raise InputError(f"advice needs a Model, a Fit or a ModelDocument, not {type(model).__name__}")
