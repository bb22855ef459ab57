"""A model for each period. They share one order, so that their matrices can be compared.

BIC chooses that order on a sample of the period with the most errors. A period with very many runs
is fitted to evenly spaced blocks of them, but its counts, its measured Pr(0^m | 1) and its verdict
(except the test for periodicity) use every run.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from edgeplc.messages.summary import summary_of, summary_of_fit
from edgeplc.model.fitting.fitter import fit
from edgeplc.model.forecast.holdout import Holdout, hold_out, hold_out_in_turn
from edgeplc.model.results import Fit, OrderScore
from edgeplc.model.validation.verdict import supports_model, validate_tally
from edgeplc.report.campaign.periods import Period
from edgeplc.report.campaign.site_record import PeriodRecord, RunSample, SiteRecord
from edgeplc.report.sections.counts import measured_efrd
from edgeplc.report.sections.findings import Finding

# The multi-start search uses this many runs. Its best model is then refined on all kept runs.
_SEARCHED_RUNS = 1 << 15


@dataclass(frozen=True)
class PeriodFit:
    period: Period
    finding: Finding
    basis: Literal["runs", "published", "counters", "not measured"]
    #: The share of the period's bits that its model was fitted to.
    fitted_share: float | None = None
    fit: Fit | None = None


@dataclass(frozen=True)
class Campaign:
    site: SiteRecord
    #: In order of time.
    periods: Sequence[PeriodFit]
    #: The period whose runs hold the most errors, if it has a model.
    busiest: PeriodFit | None
    #: The orders that were tried on it.
    orders: Sequence[OrderScore]
    #: How well the busiest period's earlier errors predict its later ones, as for a file.
    forecast_within: Holdout | None
    #: How well each period's model predicts the next period.
    forecast_in_turn: Holdout | None


def fit_periods(
    site: SiteRecord, states: Sequence[int] | None, progress: Callable[[float], None] | None
) -> Campaign:
    samples = {period: record.sample for period, record in site.periods.items() if record.sample}
    by_errors = sorted(samples, key=lambda period: (-samples[period].tally.errors, period))
    busiest = next((p for p in by_errors if supports_model(samples[p].sequence())), None)
    orders: Sequence[OrderScore] = ()
    if busiest is not None:
        order_progress = progress and (lambda done: progress(done / 4))
        searched = samples[busiest].sequence(_SEARCHED_RUNS)
        chosen = fit(searched, states, progress=order_progress, periodic=False)
        states, orders = chosen.model.states if chosen.model else states, chosen.orders
    fits: dict[Period, PeriodFit] = {}
    for period, record in sorted(site.periods.items()):
        if record.sample is None:
            fits[period] = _without_runs(period, record)
        else:
            fits[period] = _from_runs(period, record, record.sample, states)
        if progress:
            progress((1 + 3 * len(fits) / len(site.periods)) / 4)
    return Campaign(
        site,
        list(fits.values()),
        busiest and fits[busiest],
        orders,
        *_forecasts(site, fits, busiest),
    )


def _from_runs(
    period: Period, record: PeriodRecord, sample: RunSample, states: Sequence[int] | None
) -> PeriodFit:
    sequence = sample.sequence()
    if not supports_model(sequence):
        fitted = fit(sequence)
    elif sample.kept_runs > _SEARCHED_RUNS:
        start = fit(sample.sequence(_SEARCHED_RUNS), states, periodic=False).model
        fitted = fit(sequence, states, init=start)
    else:
        fitted = fit(sequence, states)
    if not sample.is_whole:
        validation = validate_tally(sample.tally, sequence, fitted.model, None, None)
        fitted = replace(fitted, validation=validation)
    has_all_runs = round(sample.tally.bits) == record.bits
    finding = Finding(
        bits=record.bits,
        errors=record.errors,
        interval=fitted.validation.error_probability_interval if has_all_runs else None,
        model=fitted.model,
        summary=summary_of_fit(fitted),
        validation=fitted.validation,
        efrd=measured_efrd(sample.tally),
        periodic=fitted.periodic,
    )
    return PeriodFit(period, finding, "runs", sequence.bits / record.bits, fitted)


def _without_runs(period: Period, record: PeriodRecord) -> PeriodFit:
    finding = Finding(bits=record.bits, errors=record.errors)
    document = record.published
    if document is None or document.validation is None:
        return PeriodFit(period, finding, "counters" if record.bits else "not measured")
    validation = document.validation
    efrd = np.array(validation.efrd_lengths_bits, float), np.array(validation.measured_efrd)
    finding = replace(
        finding,
        model=document.model,
        summary=summary_of(document),
        validation=validation,
        efrd=efrd if efrd[1].any() else None,
        periodic=document.periodic,
    )
    return PeriodFit(period, finding, "published")


def _forecasts(
    site: SiteRecord, fits: Mapping[Period, PeriodFit], busiest: Period | None
) -> tuple[Holdout | None, Holdout | None]:
    """Within the busiest period, and from each period to the next, where their runs remain."""
    parts = {
        period: (period.name, sample.sequence(), each.fit)
        for period, each in fits.items()
        if each.fit and (sample := site.periods[period].sample)
    }
    within = hold_out(*parts[busiest][1:]) if busiest else None
    return within, hold_out_in_turn(list(parts.values()))
