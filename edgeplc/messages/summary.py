"""What people are told about a model: one verdict, one rate, and what speaks against them.

The terminal, the console, `watch`, the dashboard and the reports only lay this out. It is made from
a model document, so a file, a store and a broker give the same answer.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from edgeplc._cautions import Caution
from edgeplc._text import order_text, printable
from edgeplc.messages.model_document import ModelDocument, document_of_fit, forecast_of
from edgeplc.model.forecast.outlook import Outlook, judge
from edgeplc.model.markov import Model
from edgeplc.model.results import Fit, Verdict

if TYPE_CHECKING:
    from edgeplc.model.forecast.holdout import Holdout

#: Only "good" means that the model can be used without a second thought.
Tone = Literal["good", "poor", "neutral"]
WarningKind = Literal["overtaken", "forecast_failed"]

MAX_TEXT_CHARACTERS = 300

_MEANINGS: dict[Verdict, str] = {
    "good fit": "the model describes these errors",
    "poor fit": "the model misses part of how these errors fall",
    "too few errors": "only the error rate can be trusted",
}
_OVERTAKEN = "A surge of errors has overtaken the model: the line is now worse than it says."


@dataclass(frozen=True, slots=True)
class ModelWarning:
    """A reason not to rely on a model, however well it fits the errors behind it."""

    kind: WarningKind
    message: str


@dataclass(frozen=True, slots=True, kw_only=True)
class ModelSummary:
    #: Faults of the recorder. Every output says them before anything else.
    cautions: tuple[Caution, ...]
    #: That of the periodic model where there is one. None for a model that was never checked.
    verdict: Verdict | None
    reason: str
    warnings: tuple[ModelWarning, ...]
    #: The model's, or the counted rate where there is no model.
    error_probability: float
    #: The upper end of the 95% interval.
    upper_bound: float | None
    measured_error_probability: float | None
    interval: tuple[float, float] | None
    states: tuple[int, ...] | None
    mean_burst_bits: float | None
    #: None unless the errors are periodic.
    period_bits: float | None

    @property
    def is_bound(self) -> bool:
        """Whether the errors are so few that `rate` is only an upper bound."""
        is_known = self.upper_bound is not None and self.upper_bound < 1
        return is_known and self.verdict == "too few errors"

    @property
    def rate(self) -> float:
        """The error probability to show where there is room for only one figure."""
        return (self.upper_bound or 0) if self.is_bound else self.error_probability

    @property
    def may_be_of_the_converter(self) -> bool:
        """Whether the errors may come from the recorder's own noise, and not from the line."""
        return any(caution.kind in ("quantisation", "resampled") for caution in self.cautions)

    @property
    def tone(self) -> Tone:
        if self.warnings or self.verdict == "poor fit":
            return "poor"
        return "good" if self.verdict == "good fit" and not self.cautions else "neutral"

    def warning(self, kind: WarningKind) -> ModelWarning | None:
        return next((warning for warning in self.warnings if warning.kind == kind), None)

    @property
    def meaning(self) -> str:
        """What the verdict means, as a clause in lower case."""
        if self.verdict is None:
            return "the model has not been checked against its errors"
        text = _MEANINGS[self.verdict]
        if self.verdict == "good fit" and self.warning("forecast_failed"):
            text += ", but does not predict later ones"
        if self.may_be_of_the_converter:
            text += "; the errors may come from the converter, and not from the line"
        return text.replace("the model", "the periodic model") if self.period_bits else text

    @property
    def verdict_text(self) -> str:
        """Such as "good fit. The model describes these errors.", and then the reason."""
        return f"{self.verdict or 'none'}. {self.meaning.capitalize()}. {self.reason}".rstrip()

    @property
    def short_verdict(self) -> str | None:
        """Such as "good fit, periodic"."""
        return self.verdict and self.verdict + (", periodic" if self.period_bits else "")

    @property
    def line(self) -> str:
        """Such as "2+1 states, P_e 1.20e-03, good fit"."""
        rate = f"P_e {'at most ' if self.is_bound else ''}{self.rate:.2e}"
        order = f"{order_text(self.states)} states" if self.states else None
        warnings = (warning.kind.replace("_", " ") for warning in self.warnings)
        return ", ".join(filter(None, (order, rate, self.short_verdict, *warnings)))

    def interval_text(self, show: Callable[[float], str]) -> str:
        """The 95% interval in a few words. `interval_note` says why a limit is missing."""
        low, high = self._limits()
        if low is not None and high is not None:
            return f"95% interval {show(low)} to {show(high)}"
        if high is not None:
            return f"at most {show(high)}, with 95% confidence"
        return "no interval" if low is None else f"at least {show(low)}, with 95% confidence"

    @property
    def interval_note(self) -> str | None:
        low, high = self._limits()
        if self.interval is None or None not in (low, high):
            return None
        missing = "interval" if low is high else "lower limit" if low is None else "upper limit"
        return (
            f"No {missing} can be given for the error rate. The errors fall in too few "
            "independent stretches, such as one long burst, to show how much their number varies. "
            "Measure for longer."
        )

    def _limits(self) -> tuple[float | None, float | None]:
        """A limit of 0 although errors were seen, or of 1 although right bits were, is none."""
        if self.interval is None or (measured := self.measured_error_probability) is None:
            return None, None
        low, high = self.interval
        return None if low == 0 < measured else low, None if high == 1 > measured else high


def summary_of(document: ModelDocument, model: Model | None = None) -> ModelSummary:
    """Building Λ is slow, so the document's own figures are used unless `model` gives it."""
    validation, best = document.validation, document.best.validation
    burst_bits = model.mean_burst_bits if model else document.mean_burst_bits or 0
    overtaken = ModelWarning("overtaken", _OVERTAKEN) if document.overtaken else None
    return ModelSummary(
        cautions=document.cautions,
        verdict=best.verdict if best else None if document.best.states else "too few errors",
        reason=shown_text(best.reason) if best else "",
        warnings=tuple(filter(None, (overtaken, _forecast_warning_of(document)))),
        error_probability=(model or document).error_probability,
        upper_bound=document.error_probability_upper_bound,
        measured_error_probability=validation.measured_error_probability if validation else None,
        interval=validation.error_probability_interval if validation else None,
        states=document.states,
        mean_burst_bits=burst_bits if 0 < burst_bits < float("inf") else None,
        period_bits=document.periodic.period_bits if document.periodic else None,
    )


def summary_of_fit(
    fit: Fit, holdout: "Holdout | None" = None, cautions: Iterable[Caution] = ()
) -> ModelSummary:
    return summary_of(document_of_fit(fit, cautions, holdout))


def forecast_warning(outlook: Outlook, reason: str) -> ModelWarning | None:
    has_failed = outlook in ("drifts", "misses")
    return ModelWarning("forecast_failed", shown_text(reason)) if has_failed else None


def _forecast_warning_of(document: ModelDocument) -> ModelWarning | None:
    """A fit's document holds a verdict on its forecast. The daemon's holds only the score."""
    if (score := document.forecast) and score.verdict:
        return forecast_warning(score.verdict, score.reason or "The forecast failed.")
    if (forecast := forecast_of(document)) is None:
        return None
    # The daemon's model remembers as many frames as its score, so it doubles the variance.
    return forecast_warning(*judge(forecast, forecast.effective_frames / 2))


def shown_text(text: str) -> str:
    """Text that may come from a broker, on one line and of bounded length."""
    line = printable(text[: MAX_TEXT_CHARACTERS + 1])
    return line if len(line) <= MAX_TEXT_CHARACTERS else f"{line[: MAX_TEXT_CHARACTERS - 1]}…"
