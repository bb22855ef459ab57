"""A campaign in a few sentences, and what limits its figures."""

import math
from collections import Counter
from collections.abc import Sequence

from edgeplc._cautions import Caution
from edgeplc._text import counted, virtual_probe_note
from edgeplc.messages.summary import ModelWarning, Tone, forecast_warning, shown_text
from edgeplc.report.campaign.period_fits import Campaign, PeriodFit
from edgeplc.report.campaign.periods import PARTS, local_time
from edgeplc.report.campaign.site_record import SiteRecord
from edgeplc.report.campaign.store_reader import CLOCK_JUMPED, EARLIEST_SET_CLOCK_S
from edgeplc.report.render import numbers
from edgeplc.report.render.document import KeyFigure, Summary
from edgeplc.report.sections.findings import rate_sentence
from edgeplc.store.database import parse_source
from edgeplc.store.history import STOPPED

# One tail of a 95% interval, the same as for an error file.
_TAIL = 0.025
_SOURCE_NOTES = {
    "simulated": "These errors come from the simulated line, not from a real one.",
    "trace": "These errors were replayed from a file, and are dated by the replay.",
    "recording": "These errors come from a recording, and are dated by its replay.",
}


def totals(fits: Sequence[PeriodFit]) -> tuple[int, int, float | None]:
    """The bits, the errors and their ratio."""
    bits, errors = sum(fit.finding.bits for fit in fits), sum(fit.finding.errors for fit in fits)
    return bits, errors, errors / bits if bits else None


def summary(campaign: Campaign) -> Summary:
    site = campaign.site
    bits, errors, rate = totals(campaign.periods)
    if rate is None:
        text = "The store has no measured bits for this time."
        return Summary("neutral", "Nothing was measured", [text], cautions=_cautions(site))
    measured = [fit for fit in campaign.periods if fit.finding.bits]
    days = counted(len({fit.period.day for fit in measured}), "day")
    measured_s = bits / site.setup.bit_rate_bps
    lost_s = sum(gap_s for cause, gap_s in site.gap_s.items() if cause != STOPPED)
    available = numbers.share(measured_s / (measured_s + lost_s))
    figures = [
        KeyFigure("Measured Pₑ", numbers.probability(rate), counted(errors, "error")),
        KeyFigure("Measured for", numbers.duration(measured_s), f"on {days}"),
        KeyFigure("Link available", available, "while the daemon ran"),
    ]
    text = rate_sentence(bits, errors)
    if not errors:
        bound = -math.expm1(math.log(_TAIL) / bits)
        text += f" Pₑ is at most {numbers.probability(bound)}, with 95% confidence."
    ranked = sorted(measured, key=lambda fit: fit.finding.rate or 0)
    best, worst = ranked[0], ranked[-1]
    if best.finding.rate != worst.finding.rate:
        low, high = (numbers.probability(fit.finding.rate or 0) for fit in (best, worst))
        text += f" Pₑ ranges from {low} ({best.period.name}) to {high} ({worst.period.name})."
        when = f"{worst.period.day}, {PARTS[worst.period.part]}"
        figures.insert(1, KeyFigure("Worst period's Pₑ", high, when))
    changes, losses = site.event_counts["channel_changed"], site.event_counts["link_lost"]
    figures.append(KeyFigure("Channel changes", numbers.count(changes), f"link lost: {losses:,}"))
    tone, headline, remarks = _verdict(measured)
    if warnings := _forecast_warnings(campaign):
        headline += ", but the models do not predict later errors" if tone == "good" else ""
        tone = "poor"
    elif site.cautions and tone == "good":
        tone = "neutral"
    if (probe_dbfs := parse_source(site.setup.source)[1]) is not None:
        remarks.insert(0, virtual_probe_note(probe_dbfs))
    paragraphs = [*warnings, text, *remarks]
    return Summary(tone, headline if errors else "No errors", paragraphs, figures, _cautions(site))


def _cautions(site: SiteRecord) -> list[Caution]:
    return [
        Caution(
            last.kind,
            f"{shown_text(last.message)} (Last reported at {local_time(time_s, site.zone)}.)",
        )
        for time_s, last in site.cautions.values()
    ]


def _forecast_warnings(campaign: Campaign) -> list[str]:
    """Of the two forecasts that the report makes, and of the first published model that failed."""
    within, in_turn, busiest = campaign.forecast_within, campaign.forecast_in_turn, campaign.busiest
    found: dict[str, ModelWarning | None] = {}
    if busiest and within:
        found[f"Within {busiest.period.name}"] = forecast_warning(within.verdict, within.reason)
    if in_turn:
        found["From each period to the next"] = forecast_warning(in_turn.verdict, in_turn.reason)
    for fit in campaign.periods:
        if fit.finding.summary and (warning := fit.finding.summary.warning("forecast_failed")):
            found[f"In {fit.period.name}"] = warning
            break
    return [f"{where}, the forecast failed. {w.message}" for where, w in found.items() if w]


def _verdict(fits: Sequence[PeriodFit]) -> tuple[Tone, str, list[str]]:
    judged = [(fit, fit.finding.summary) for fit in fits if fit.finding.summary]
    verdicts = Counter(found.verdict for _, found in judged)
    good, poor, too_few = verdicts["good fit"], verdicts["poor fit"], verdicts["too few errors"]
    if not good + poor:
        return "neutral", "Too few errors to support a model" if too_few else "No model remains", []
    remarks = []
    if poor:
        poor_fits = (pair for pair in judged if pair[1].verdict == "poor fit")
        example, found = max(poor_fits, key=lambda pair: pair[0].finding.errors)
        remarks.append(f"The fit is poor for {example.period.name}. {found.reason}")
    if periodic := sum(found.period_bits is not None for _, found in judged):
        remarks.append(
            f"In {counted(periodic, 'period')} the errors follow a cycle, and the verdict is that "
            "of a periodic model."
        )
    if too_few:
        remarks.append(f"In {counted(too_few, 'period')} the errors are too few for a model.")
    if good and poor:
        headline = f"Good fit in {good:,} of {good + poor:,} periods, poor fit in {poor:,}"
    else:
        where = "every period with a model" if good + poor < len(fits) else "every period"
        headline = f"{'Good' if good else 'Poor'} fit in {where}"
    return "good" if not poor else "neutral" if good > poor else "poor", headline, remarks


def notes(campaign: Campaign) -> list[str]:
    site, fits = campaign.site, campaign.periods
    kind, _ = parse_source(site.setup.source)
    found = [_SOURCE_NOTES[kind]] if kind in _SOURCE_NOTES else []
    if thinned := sum(fit.basis in ("published", "counters") for fit in fits):
        found.append(
            f"The store has thinned out the error runs of {counted(thinned, 'period')}. "
            "There the counts come from link reports, and Λ is one published model, which "
            "describes the minutes before it and not the whole period."
        )
    if jumps := site.event_counts[CLOCK_JUMPED]:
        found.append(
            f"The site's clock jumped {counted(jumps, 'time')}. Every bit is counted once, "
            "under the time that the clock showed, which may be wrong."
        )
    if fits and fits[0].period.start_s < EARLIEST_SET_CLOCK_S:
        found.append(f"A date of {fits[0].period.day} suggests that the clock had not been set.")
    if dropped := site.event_counts.total() - len(site.events):
        found.append(f"The oldest {dropped:,} events are counted, but not drawn or listed.")
    if site.outages_left_out:
        found.append(
            f"{site.outages_left_out:,} short outages are summed, but not drawn or listed."
        )
    return found
