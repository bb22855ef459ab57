"""The one JSON document that is both a model file and the `model` payload."""

from dataclasses import asdict
from typing import Annotated, Final, Literal

import msgspec
from msgspec import Meta

from edgeplc._errors import InputError
from edgeplc.link.results import Modulation
from edgeplc.messages.topics import SITE_PATTERN
from edgeplc.model.markov import Model
from edgeplc.model.results import Fit, Verdict

SCHEMA: Final = "edgeplc.model/1"

Probability = Annotated[float, Meta(ge=0, le=1)]
Count = Annotated[int, Meta(ge=0)]
Positive = Annotated[float, Meta(gt=0)]


class ValidationDocument(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """How well the model describes the errors that it was fitted to."""

    verdict: Verdict
    reason: str
    measured_error_probability: Probability
    error_probability_interval: tuple[Probability, Probability]
    run_distance: Probability | None = None
    gain_over_memoryless_nats: float | None = None
    gain_over_two_state_nats: float | None = None
    efrd_lengths_bits: tuple[Count, ...] = ()
    measured_efrd: tuple[Probability, ...] = ()


class ModelDocument(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A block-diagonal Markov model of the errors, or a bound where they are too few for one."""

    schema: Literal["edgeplc.model/1"]
    states: tuple[Annotated[int, Meta(ge=1, le=8)], ...] | None
    transition: tuple[tuple[Probability, ...], ...] | None
    stationary: tuple[Probability, ...] | None
    error_probability: Probability

    # From a fit.
    error_probability_upper_bound: Probability | None = None
    mean_burst_bits: Positive | None = None
    bits: Count | None = None
    errors: Count | None = None
    effective_bits: Annotated[float, Meta(ge=0)] | None = None
    log_likelihood: float | None = None
    iterations: Count | None = None
    converged: bool | None = None
    validation: ValidationDocument | None = None

    # From the daemon.
    site: Annotated[str, Meta(pattern=SITE_PATTERN)] | None = None
    time: str | None = None
    sequence: Count | None = None
    modulation: Modulation | None = None
    profile: str | None = None
    symbol_rate_hz: Positive | None = None
    publish_interval_s: Positive | None = None

    @property
    def model(self) -> Model | None:
        """Λ, or None where the errors were too few to support a model."""
        if self.states is None or self.transition is None:
            return None
        return Model(self.transition, states=self.states)


def document_of_model(model: Model) -> ModelDocument:
    return ModelDocument(
        schema=SCHEMA,
        states=tuple(model.states),
        transition=tuple(map(tuple, model.transition.tolist())),
        stationary=tuple(model.stationary.tolist()),
        error_probability=float(model.error_probability),
    )


def document_of_fit(fit: Fit) -> ModelDocument:
    if fit.model is None:
        document = ModelDocument(
            schema=SCHEMA,
            states=None,
            transition=None,
            stationary=None,
            error_probability=fit.validation.measured_error_probability,
        )
    else:
        burst_bits = float(fit.model.mean_burst_bits)
        document = msgspec.structs.replace(
            document_of_model(fit.model),
            mean_burst_bits=burst_bits if 0 < burst_bits < float("inf") else None,
            log_likelihood=fit.log_likelihood,
            iterations=fit.iterations,
            converged=fit.converged,
        )
    return msgspec.structs.replace(
        document,
        error_probability_upper_bound=fit.validation.error_probability_interval[1],
        bits=fit.bits,
        errors=fit.errors,
        effective_bits=fit.effective_bits,
        validation=ValidationDocument(**asdict(fit.validation)),
    )


def decode_model_document(payload: bytes) -> ModelDocument:
    """Checks the fields. Λ itself is checked when `model` is read."""
    try:
        document = msgspec.json.decode(payload, type=ModelDocument)
    except (msgspec.MsgspecError, RecursionError, UnicodeDecodeError) as error:
        raise InputError(f"not a model document: {error}") from None
    if (document.states is None) != (document.transition is None):
        raise InputError("not a model document: only one of `states` and `transition` is null")
    return document
