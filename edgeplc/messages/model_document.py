"""The one JSON document that is both a model file and the `model` payload."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Annotated, Final, Literal

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from edgeplc._cautions import MEANINGS, Caution
from edgeplc._core.cycle import MAX_REGIONS
from edgeplc._errors import InputError
from edgeplc.link.results import Modulation
from edgeplc.messages.topics import SITE_PATTERN
from edgeplc.model.forecast.outlook import Outlook
from edgeplc.model.forecast.score import Forecast, ReferenceScore
from edgeplc.model.markov import Model
from edgeplc.model.periodic.model import PeriodicModel
from edgeplc.model.results import Fit, MainsPlacement, PeriodicFit, Verdict
from edgeplc.noise.phase import PhaseZero

if TYPE_CHECKING:
    from edgeplc.model.forecast.holdout import Holdout

SCHEMA: Final = "edgeplc.model/1"

Probability = Annotated[float, Meta(ge=0, le=1)]
Count = Annotated[int, Meta(ge=0)]
Positive = Annotated[float, Meta(gt=0)]
Cautions = Annotated[tuple[Caution, ...], Meta(max_length=64)]

MAX_PHASE_PARTS = 1024
# A periodic model has many numbers, so they are rounded. This moves each by less than 0.05%, which
# is its standard error after four million events.
_DIGITS = 4
# The size of a payload, and the most that the fields "from the daemon" and after add to it.
_PAYLOAD_BYTES, _STAMP_BYTES = 8000, 420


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


class PeriodicDocument(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A model with one block-diagonal matrix for each region of a cycle."""

    period_bits: Positive
    wander: Annotated[float, Meta(ge=0)] = 0.0
    states: tuple[Annotated[int, Meta(ge=1, le=8)], ...]
    edges: Annotated[tuple[Probability, ...], Meta(max_length=MAX_REGIONS)]
    transitions: Annotated[
        tuple[tuple[tuple[Probability, ...], ...], ...], Meta(max_length=MAX_REGIONS)
    ]

    # From a fit.
    log_likelihood: float | None = None
    validation: ValidationDocument | None = None
    measured_by_phase: Annotated[tuple[Probability, ...], Meta(max_length=MAX_PHASE_PARTS)] = ()

    # Where the period lies in the mains cycle, if that is known.
    phase_zero: PhaseZero | None = None
    periods_per_mains_cycle: Annotated[int, Meta(ge=1)] | None = None
    start_mains_phase: Probability | None = None
    quiet_start_mains_phase: Probability | None = None
    quiet_end_mains_phase: Annotated[float, Meta(ge=0, le=2)] | None = None

    @property
    def model(self) -> PeriodicModel:
        try:
            return PeriodicModel(
                self.period_bits, self.edges, self.transitions, self.states, self.wander
            )
        except InputError as error:
            raise InputError(f"`periodic`: {error}") from None

    @property
    def mains(self) -> MainsPlacement | None:
        """Where the period lies in the mains cycle, or None if that is not known."""
        periods, start_phase = self.periods_per_mains_cycle, self.start_mains_phase
        if periods is None or start_phase is None:
            return None
        zero = self.phase_zero or "arbitrary"
        return MainsPlacement(periods=periods, start_phase=start_phase, phase_zero=zero)


class ReferenceDocument(msgspec.Struct, frozen=True, kw_only=True):
    """The score at one reference code, whose frame is lost if over `t` of `n` symbols are wrong."""

    n: Annotated[int, Meta(ge=1, le=255)]
    t: Annotated[int, Meta(ge=0, le=254)]
    symbol_bits: Annotated[int, Meta(ge=1, le=8)]
    depth: Annotated[int, Meta(ge=1, le=256)]
    predicted_frame_error_rate: Probability
    counted_frame_error_rate: Probability


class ForecastDocument(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """How well earlier models predicted the frames lost in the errors that came after them."""

    frames: Annotated[float, Meta(ge=0)]
    predicted_frame_error_rate: Probability
    counted_frame_error_rate: Probability
    effective_frames: Annotated[float, Meta(ge=0)] | None = None
    codes: Annotated[tuple[ReferenceDocument, ...], Meta(max_length=8)] = ()

    # From a fit.
    verdict: Outlook | None = None
    reason: str | None = None


class ModelDocument(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A block-diagonal Markov model of the errors, or a bound where they are too few for one."""

    schema: Literal["edgeplc.model/1"]
    cautions: Cautions = ()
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
    periodic: PeriodicDocument | None = None
    forecast: ForecastDocument | None = None

    # From the daemon.
    site: Annotated[str, Meta(pattern=SITE_PATTERN)] | None = None
    time: str | None = None
    sequence: Count | None = None
    modulation: Modulation | None = None
    profile: str | None = None
    symbol_rate_hz: Positive | None = None
    publish_interval_s: Positive | None = None
    overtaken: bool | None = None

    # From a site that listens.
    virtual_probe_dbfs: float | None = None
    probe_note: Annotated[str, Meta(max_length=200)] | None = None

    @property
    def model(self) -> Model | None:
        """Λ, or None where the errors were too few to support a model."""
        if self.states is None or self.transition is None:
            return None
        return Model(self.transition, states=self.states)

    @property
    def best(self) -> "ModelDocument | PeriodicDocument":
        """The periodic part where there is one, or else this document.

        Either has `model`, `states`, `log_likelihood` and `validation`.
        """
        return self.periodic or self


def document_of_model(model: Model) -> ModelDocument:
    return ModelDocument(
        schema=SCHEMA,
        states=tuple(model.states),
        transition=tuple(map(tuple, model.transition.tolist())),
        stationary=tuple(model.stationary.tolist()),
        error_probability=float(model.error_probability),
    )


def document_of_fit(
    fit: Fit, cautions: Iterable[Caution] = (), holdout: "Holdout | None" = None
) -> ModelDocument:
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
        document = replace(
            document_of_model(fit.model),
            mean_burst_bits=burst_bits if 0 < burst_bits < float("inf") else None,
            log_likelihood=fit.log_likelihood,
            iterations=fit.iterations,
            converged=fit.converged,
        )
    return replace(
        document,
        cautions=tuple(cautions),
        error_probability_upper_bound=fit.validation.error_probability_interval[1],
        bits=fit.bits,
        errors=fit.errors,
        effective_bits=fit.effective_bits,
        validation=ValidationDocument(**vars(fit.validation)),
        periodic=_document_of_periodic(fit.periodic) if fit.periodic else None,
        forecast=_document_of_holdout(holdout) if holdout else None,
    )


def _document_of_holdout(holdout: "Holdout") -> ForecastDocument:
    score = document_of_forecast(holdout.forecast)
    return replace(score, verdict=holdout.verdict, reason=holdout.reason)


def _document_of_periodic(fit: PeriodicFit) -> PeriodicDocument:
    """The measured run lengths are left out, since the document's own `validation` has them."""
    model, validation = fit.model, fit.validation
    low, high = validation.error_probability_interval
    document = PeriodicDocument(
        period_bits=_rounded(model.period_bits, 9),
        wander=_rounded(model.wander, 2),
        states=model.states,
        edges=_rounded_edges(model),
        transitions=tuple(tuple(map(_rounded_row, rows)) for rows in model.transitions.tolist()),
        log_likelihood=round(float(fit.log_likelihood), 2),
        validation=ValidationDocument(
            verdict=validation.verdict,
            reason=validation.reason,
            measured_error_probability=_rounded(validation.measured_error_probability),
            error_probability_interval=(_rounded(low), _rounded(high)),
            run_distance=_rounded_if_known(validation.run_distance),
            gain_over_memoryless_nats=_rounded_if_known(validation.gain_over_memoryless_nats),
            gain_over_two_state_nats=_rounded_if_known(validation.gain_over_two_state_nats),
        ),
        measured_by_phase=tuple(_rounded(rate, 3) for rate in fit.measured_by_phase),
        phase_zero="arbitrary",
    )
    return _placed(document, model, fit.mains) if fit.mains else document


def _placed(
    document: PeriodicDocument, model: PeriodicModel, mains: MainsPlacement
) -> PeriodicDocument:
    """Adds where the period and its longest quiet window lie in the mains cycle."""
    quiet_start, quiet_end = quiet_mains_phases(model, mains)
    return replace(
        document,
        phase_zero=mains.phase_zero,
        periods_per_mains_cycle=mains.periods,
        start_mains_phase=round(mains.start_phase % 1, _DIGITS),
        quiet_start_mains_phase=round(quiet_start, _DIGITS),
        quiet_end_mains_phase=round(quiet_end, _DIGITS),
    )


def quiet_mains_phases(model: PeriodicModel, mains: MainsPlacement) -> tuple[float, float]:
    """The start and end of the longest quiet window, where it first comes in the mains cycle."""
    window, period_share = model.longest_quiet_window(), 1 / mains.periods
    start = (mains.start_phase + window.start_phase * period_share) % period_share
    return start, start + window.bits / model.period_bits * period_share


def document_of_forecast(forecast: Forecast | None) -> ForecastDocument:
    """Three digits are more than a count of frames can bear out. None is a score of no frames."""
    if forecast is None:
        return ForecastDocument(frames=0, predicted_frame_error_rate=0, counted_frame_error_rate=0)
    return ForecastDocument(
        frames=round(forecast.frames, 1),
        predicted_frame_error_rate=_rounded(forecast.predicted_frame_error_rate, 3),
        counted_frame_error_rate=_rounded(forecast.counted_frame_error_rate, 3),
        effective_frames=round(forecast.effective_frames, 1),
        codes=tuple(
            ReferenceDocument(
                n=code.n,
                t=code.t,
                symbol_bits=code.symbol_bits,
                depth=code.depth,
                predicted_frame_error_rate=_rounded(code.predicted_frame_error_rate, 3),
                counted_frame_error_rate=_rounded(code.counted_frame_error_rate, 3),
            )
            for code in forecast.codes
        ),
    )


def forecast_of(document: ModelDocument) -> Forecast | None:
    """None unless the document has a score with all its parts."""
    score = document.forecast
    if not (score and score.frames and score.effective_frames and len(score.codes) == 2):
        return None
    codes = tuple(ReferenceScore(**msgspec.structs.asdict(code)) for code in score.codes)
    return Forecast(score.frames, score.effective_frames, codes)


def shortened(document: ModelDocument) -> ModelDocument:
    """Gives up the least useful digits, until the payload will be under `_PAYLOAD_BYTES`."""
    fewer_digits = partial(_with_digits, digits=_DIGITS - 1)
    for shorten in (_with_digits, _without_curves, fewer_digits, _without_remarks):
        if len(msgspec.json.encode(document)) < _PAYLOAD_BYTES - _STAMP_BYTES:
            break
        document = shorten(document)
    return document


def _with_digits(document: ModelDocument, digits: int = _DIGITS) -> ModelDocument:
    matrix, stationary, periodic = document.transition, document.stationary, document.periodic
    if periodic:
        short = (tuple(_rounded_row(row, digits) for row in rows) for rows in periodic.transitions)
        periodic = replace(periodic, transitions=tuple(short))
    return replace(
        document,
        transition=matrix and tuple(_rounded_row(row, digits, 16) for row in matrix),
        stationary=stationary and tuple(map(_rounded, stationary)),
        periodic=periodic,
    )


def _without_curves(document: ModelDocument) -> ModelDocument:
    validation, periodic = document.validation, document.periodic
    return replace(
        document,
        validation=validation and replace(validation, efrd_lengths_bits=(), measured_efrd=()),
        periodic=periodic and replace(periodic, measured_by_phase=()),
    )


def _without_remarks(document: ModelDocument) -> ModelDocument:
    """Keeps the verdicts and the kinds of caution, and gives up what explains them."""

    def bare(validation: ValidationDocument | None) -> ValidationDocument | None:
        gains = {"gain_over_memoryless_nats": None, "gain_over_two_state_nats": None}
        return validation and replace(validation, reason="", **gains)

    periodic = document.periodic
    brief = (Caution(caution.kind, MEANINGS[caution.kind]) for caution in document.cautions)
    return replace(
        document,
        cautions=tuple(brief),
        validation=bare(document.validation),
        periodic=periodic
        and replace(periodic, validation=bare(periodic.validation), log_likelihood=None),
    )


def _rounded(value: float, digits: int = _DIGITS) -> float:
    return float(f"{value:.{digits}g}")


def _rounded_if_known(value: float | None) -> float | None:
    return None if value is None else _rounded(value)


def _rounded_row(
    row: Iterable[float], digits: int = _DIGITS, decimals: int = 12
) -> tuple[float, ...]:
    """The largest entry takes up the rounding of the others, so that the row still sums to 1."""
    entries = [_rounded(entry, 1 if entry < 1e-15 else digits) for entry in row]
    largest = entries.index(max(entries))
    entries[largest] = 0
    entries[largest] = round(1 - sum(entries), decimals)
    return tuple(entries)


def _rounded_edges(model: PeriodicModel) -> tuple[float, ...]:
    """To a hundredth of a bit or better, unless that would merge two edges or make one 1."""
    exact = tuple(model.edges.tolist())
    edges = tuple(round(edge, len(f"{100 * model.period_bits:.0f}")) for edge in exact)
    return edges if len({*edges, 1.0}) > len(edges) else exact


def decode_model_document(payload: bytes) -> ModelDocument:
    """Checks the fields. A matrix itself is checked when its `model` is read."""
    try:
        document = msgspec.json.decode(payload, type=ModelDocument)
    except (msgspec.MsgspecError, RecursionError, UnicodeDecodeError) as error:
        raise InputError(f"not a model document: {error}") from None
    if (document.states is None) != (document.transition is None):
        raise InputError("not a model document: only one of `states` and `transition` is null")
    return document
