"""What has been found out about some errors, and how every summary table lists it."""

from collections.abc import Sequence
from dataclasses import dataclass

from edgeplc._core.markov import Floats
from edgeplc._text import Unit, order_text, worded
from edgeplc.messages.model_document import PeriodicDocument, ValidationDocument
from edgeplc.messages.summary import ModelSummary
from edgeplc.model.markov import Model
from edgeplc.model.results import PeriodicFit, Validation
from edgeplc.report.render import numbers
from edgeplc.report.render.document import Cell, Column

FINDING_COLUMNS = (
    Column("bits", "Bits", numbers.amount),
    Column("errors", "Errors", numbers.amount),
    Column("measured_error_probability", "Measured Pₑ", numbers.probability),
    Column("interval_low"),
    Column("interval_high"),
    Column("model_error_probability", "Model Pₑ", numbers.probability),
    Column("mean_burst_bits"),
    Column("states", "States"),
    Column("verdict"),
    Column("reason"),
    Column("period_bits"),
    Column("periodic_verdict"),
    Column(None, "Verdict"),
)


@dataclass(frozen=True, kw_only=True)
class Finding:
    """The counts of a file or a period, and its model where it has one."""

    bits: int
    errors: int
    #: Of the measured error probability, where it is known.
    interval: tuple[float, float] | None = None
    summary: ModelSummary | None = None
    #: Λ, and the verdict on Λ alone.
    model: Model | None = None
    validation: Validation | ValidationDocument | None = None
    periodic: PeriodicFit | PeriodicDocument | None = None
    #: The lengths m and the measured Pr(0^m | 1), where any burst was seen to end.
    efrd: tuple[Floats, Floats] | None = None

    @property
    def rate(self) -> float | None:
        return self.errors / self.bits if self.bits else None

    def cells(self) -> Sequence[Cell]:
        """Under `FINDING_COLUMNS`."""
        model, summary, own = self.model, self.summary, self.validation
        period_bits = self.periodic.model.period_bits if self.periodic else None
        return (
            *(self.bits, self.errors, self.rate, *(self.interval or (None, None))),
            model.error_probability if model else None,
            model.mean_burst_bits if model else None,
            order_text(model.states) if model else None,
            *((own.verdict, own.reason) if own else (None, None)),
            *(period_bits, summary.verdict if summary and period_bits else None),
            summary.short_verdict if summary else None,
        )


def finding_columns(unit: Unit) -> list[Column]:
    """The page's headings follow the unit. Those of the CSV never change."""
    return [c._replace(heading=c.heading and worded(c.heading, unit)) for c in FINDING_COLUMNS]


def rate_sentence(bits: int, errors: int) -> str:
    total = f"{numbers.amount(bits)} bit{'s' * (bits != 1)}"
    if errors in (0, bits):
        return f"Of {total}, {'every one' if errors else 'none'} is wrong."
    rate = errors / bits
    often = f"one in {numbers.amount(round(1 / rate))}" if rate < 0.1 else numbers.share(rate)
    return f"Of {total}, {numbers.amount(errors)} {'is' if errors == 1 else 'are'} wrong: {often}."
