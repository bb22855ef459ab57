"""The chapter on one site's campaign, and the chapter that compares several sites."""

from collections.abc import Sequence
from datetime import date
from itertools import groupby, product

import numpy as np

from edgeplc._text import counted, printable
from edgeplc.messages.cycle import zero_note
from edgeplc.messages.estimates import advise
from edgeplc.model.matrix_text import state_names
from edgeplc.noise.phase import PhaseZero
from edgeplc.report.campaign.period_fits import Campaign, PeriodFit
from edgeplc.report.campaign.periods import PART_HOURS, PARTS, local_time
from edgeplc.report.campaign.site_record import SiteRecord
from edgeplc.report.campaign.summary import notes, summary, totals
from edgeplc.report.campaign.timeline import timelines
from edgeplc.report.render import numbers
from edgeplc.report.render.chart import MAINS_PHASE, Chart, Scale, Series
from edgeplc.report.render.document import Cell, Chapter, Column, Plot, Section, Table
from edgeplc.report.sections.advised_code import code_section
from edgeplc.report.sections.cycle import cycle_comparison, cycle_section
from edgeplc.report.sections.diagram import state_diagram
from edgeplc.report.sections.findings import FINDING_COLUMNS
from edgeplc.report.sections.forecast import forecast_section
from edgeplc.report.sections.model_tables import check_table, order_table, shown_transition
from edgeplc.report.sections.sequence_plots import efrd_comparison

#: The page shows so many days one by one. The CSV files have them all.
DAYS_SHOWN = 31

_COUNT_COLUMNS = FINDING_COLUMNS[:3]
_ORDER_CAPTION = "These scores are on a sample of the period. Every period is fitted at this order."

Days = dict[date, list[PeriodFit]]
_LISTED = 12
_CAUSE = Column("cause", "Cause", numbers.spaced, is_number=False)


def site_chapter(campaign: Campaign, directory: str, remarks: Sequence[str]) -> Chapter:
    site, setup = campaign.site, campaign.site.setup
    subtitle = (
        f"Profile {setup.profile} at {numbers.amount(setup.bit_rate_bps)} bit/s, source "
        f"{setup.source}, from {directory}. Times are in {site.zone}."
    )
    days = {day: list(fits) for day, fits in groupby(campaign.periods, lambda p: p.period.day)}
    shown = dict(list(days.items())[-DAYS_SHOWN:])
    remarks = [*remarks, *notes(campaign)]
    if len(shown) < len(days):
        remarks.append(
            f"Of {len(days):,} days, the last {len(shown)} are shown one by one. The CSV files "
            "have them all, and --until shows earlier ones."
        )
    sections = [timeline_section(site)] if days else []
    if totals(campaign.periods)[0]:
        sections += [_error_probability(campaign, days, shown), *_day_sections(shown)]
        sections += [mains_section(site), *_busiest(campaign), *_forecasts(campaign)]
    sections += site.noise.sections(site.zone)
    if days or site.events:
        sections.append(events_section(site))
    return Chapter(
        printable(f"Site {setup.site}"), printable(subtitle), summary(campaign), sections, remarks
    )


def site_row(campaign: Campaign) -> Sequence[Cell]:
    """For `site_comparison`."""
    rates = (_part_totals(campaign, part)[2] for part in range(len(PARTS)))
    return *map(printable, campaign.site.setup[:3]), *totals(campaign.periods), *rates


def site_comparison(rows: Sequence[Sequence[Cell]]) -> Chapter:
    columns = [
        *(Column("site", "Site"), Column("profile", "Profile"), Column("source", "Source")),
        *_COUNT_COLUMNS,
        *(Column(f"{p}_error_probability", p.capitalize(), numbers.probability) for p in PARTS),
    ]
    caption = "Measured Pₑ, in all and in each part of the site's own day."
    table = Table("summary", "Side by side", columns, rows, caption, is_wide=True)
    return Chapter("Sites", f"{len(rows)} campaigns", None, [Section("", [table])])


def _part_totals(campaign: Campaign, part: int) -> tuple[int, int, float | None]:
    return totals([fit for fit in campaign.periods if fit.period.part == part])


def _error_probability(campaign: Campaign, days: Days, shown: Days) -> Section:
    zone = campaign.site.zone
    columns = [
        *(Column("day", "Day"), Column("period", "Period"), Column("start"), Column("end")),
        *FINDING_COLUMNS,
        *(Column("basis"), Column("fitted_share"), Column(None, "Λ from")),
    ]
    rows = [
        (
            *(str(fit.period.day), PARTS[fit.period.part]),
            *(local_time(fit.period.start_s, zone), local_time(fit.period.end_s, zone)),
            *(*fit.finding.cells(), fit.basis, fit.fitted_share, _origin(fit)),
        )
        for fit in campaign.periods
    ]
    recent = rows[-sum(map(len, shown.values())) :]
    caption = (
        "Where a period has very many runs, Λ is fitted to an even sample. The counts are of all."
    )
    parts = [
        (f"{name}, {PART_HOURS * i:02}–{PART_HOURS * (i + 1):02} h", *_part_totals(campaign, i))
        for i, name in enumerate(PARTS)
    ]
    by_day = [(str(day), *totals(fits)) for day, fits in days.items()]
    day_columns = [Column("day", "Day"), *_COUNT_COLUMNS]
    tables = [
        Table(None, "Measured against model", columns, recent, caption, is_wide=True),
        Table(
            "parts-of-day",
            "By part of the day",
            [Column("period", "Period"), *_COUNT_COLUMNS],
            parts,
        ),
        Table(None, "By day", day_columns, by_day[-len(shown) :]),
        Table("periods", None, columns, rows),
        Table("days", None, day_columns, by_day),
        _all_transitions(campaign),
    ]
    return Section("Error probability", tables)


def _origin(fit: PeriodFit) -> str | None:
    if fit.finding.model is None:
        return "not measured" if fit.basis == "not measured" else None
    if fit.fitted_share is None:
        return "published model"
    return (
        "all runs" if fit.fitted_share == 1 else f"runs, {numbers.share(fit.fitted_share)} of bits"
    )


def _entries(fit: PeriodFit, *, exact: bool) -> dict[tuple[str, str], float]:
    """Those of Λ that can be above 0, by the states that they lead from and to."""
    model = fit.finding.model
    if model is None:
        return {}
    pairs = product(state_names(model.states), repeat=2)
    matrix = model.transition if exact else shown_transition(model)
    entries = zip(pairs, matrix.ravel().tolist(), strict=True)
    return {(a, b): value for (a, b), value in entries if a == b or a[0] != b[0]}


def _all_transitions(campaign: Campaign) -> Table:
    rows = [
        (str(fit.period.day), PARTS[fit.period.part], fit.basis, *step, value)
        for fit in campaign.periods
        for step, value in _entries(fit, exact=True).items()
    ]
    keys = ("day", "period", "basis", "from", "to", "probability")
    return Table("transitions", None, list(map(Column, keys)), rows)


def _day_sections(days: Days) -> list[Section]:
    sections = []
    for day, fits in days.items():
        names = [PARTS[fit.period.part] + "*" * (fit.basis == "published") for fit in fits]
        footnote = (
            "* From the model published nearest to the middle of the period: its runs are gone."
        )
        footnote *= any(fit.basis == "published" for fit in fits)
        findings = {name: fit.finding for name, fit in zip(names, fits, strict=True)}
        colours = [fit.period.part for fit in fits]
        plot = efrd_comparison(findings, f"efrd-{day}", footnote, colours=colours)
        blocks: list[Table | Plot | None] = [plot, _day_transitions(fits, names, footnote)]
        cycles = {name: finding.periodic for name, finding in findings.items()}
        blocks.append(cycle_comparison(cycles, f"cycle-{day}", colours))
        if any(blocks):
            title = f"{numbers.WEEKDAYS[day.weekday()]} {day}"
            sections.append(Section(title, list(filter(None, blocks))))
    return sections


def _day_transitions(
    fits: Sequence[PeriodFit], names: Sequence[str], footnote: str
) -> Table | None:
    entries = [_entries(fit, exact=False) for fit in fits]
    steps = {step for found in entries for step, p in found.items() if p > numbers.NEARLY_ZERO}
    rows: list[Sequence[Cell]] = [
        (" → ".join(step), *(found.get(step) for found in entries)) for step in sorted(steps)
    ]
    columns = [Column(None, "Step"), *(Column(None, n.capitalize(), numbers.entry) for n in names)]
    caption = (
        f"States 0a, 0b… give right bits, and 1a, 1b… errors. Other steps are about 0. {footnote}"
    )
    return Table(None, "Transition matrix Λ", columns, rows, caption) if rows else None


def _forecasts(campaign: Campaign) -> list[Section]:
    sections = []
    if campaign.busiest and campaign.forecast_within:
        title = f"Forecast within {campaign.busiest.period.name}"
        sections.append(forecast_section(campaign.forecast_within, title, "forecast"))
    if campaign.forecast_in_turn:
        title = "Forecast from each period to the next"
        sections.append(forecast_section(campaign.forecast_in_turn, title, "forecast-by-period"))
    return sections


def _busiest(campaign: Campaign) -> list[Section]:
    busiest = campaign.busiest
    if busiest is None or busiest.fit is None or busiest.fit.model is None:
        return []
    name = busiest.period.name
    orders = order_table(campaign.orders, _ORDER_CAPTION)
    model = busiest.fit.model
    blocks: list[Table | Plot] = [state_diagram(model), check_table(busiest.fit, model), orders]
    bit_rate_bps = campaign.site.setup.bit_rate_bps
    advice = advise(busiest.fit, bit_rate_bps=bit_rate_bps)
    text = f"Of the periods whose runs remain, {name} has the most errors."
    text += " This is one model for all phases." if busiest.fit.periodic else ""
    text += f" {busiest.fit.validation.reason}"
    sections = [Section(f"The model of {name}", blocks, text)]
    if periodic := busiest.fit.periodic:
        title = f"The periodic model of {name}"
        sections.append(cycle_section(periodic, title, bit_rate_bps=bit_rate_bps))
    return [*sections, code_section(advice, f"Advised code for {name}")]


def timeline_section(site: SiteRecord) -> Section:
    return Section("Time line", timelines(site))


def events_section(site: SiteRecord) -> Section:
    tables = [*_outage_tables(site), *_event_tables(site)]
    return Section("Outages and events", tables, "" if tables else "There were none.")


def mains_section(site: SiteRecord) -> Section:
    title = "Errors by mains phase"
    # Phases with different zeros cannot be averaged, and those from the zero crossing say more.
    has_crossings = any(zero == "zero_crossing" for zero, _ in site.mains)
    zero: PhaseZero = "zero_crossing" if has_crossings else "arbitrary"
    by_part = {part: mains for (its_zero, part), mains in site.mains.items() if its_zero == zero}
    reports = sum(mains.reports for mains in by_part.values())
    if not reports:
        reason = "The receiver found no rhythm of the mains in the noise."
        if site.setup.source == "trace":
            reason = "A trace holds no samples in which to find the rhythm of the mains."
        return Section(title, [], reason)
    series = []
    rows: list[Sequence[Cell]] = []
    for part, mains in sorted(by_part.items()):
        ber = mains.ber_sums / mains.reports
        series.append(Series(PARTS[part], np.linspace(0, 360, ber.size + 1), ber, "steps", part))
        rows.append((PARTS[part], mains.reports, float(ber.min()), float(ber.max())))
    means = [float(each.y.mean()) for each in series]
    is_log = max(means) > 10 * min(means) and all(each.y.all() for each in series)
    plot = Chart(MAINS_PHASE, Scale("error_rate", "Errors per bit", is_log), series).plot(
        "mains-phase",
        "Over one cycle",
        zero_note(zero),
    )
    columns = [
        Column(None, "Period"),
        Column(None, "Reports", numbers.count),
        Column(None, "Lowest rate", numbers.probability),
        Column(None, "Highest rate", numbers.probability),
    ]
    mean_hz = sum(mains.frequency_sum_hz for mains in by_part.values()) / reports
    text = (
        f"The receiver followed the mains, at {mean_hz:.2f} Hz, in {numbers.count(reports)} of "
        f"{counted(max(site.link_reports, reports), 'stored link report')}. These are the "
        "means of those reports."
    )
    return Section(title, [plot, Table(None, "Over the day", columns, rows)], text)


def _outage_tables(site: SiteRecord) -> list[Table]:
    if not site.gap_s:
        return []
    duration = Column("duration_s", "Duration", numbers.duration)
    totals = sorted(site.gap_s.items(), key=lambda item: -item[1])
    tables = [Table("gaps", "Time not measured", [_CAUSE, duration], totals)]
    columns = [Column("start", "Start"), _CAUSE, duration]
    rows = [(local_time(o.start_s, site.zone), o.cause, o.duration_s) for o in sorted(site.outages)]
    longest = sorted(rows, key=lambda row: -row[2])[: _LISTED // 2]
    total = len(rows) + site.outages_left_out
    caption = f"The longest {len(longest)} of {total:,}." if total > len(longest) else ""
    if rows:
        tables.append(Table(None, "Longest outages", columns, longest, caption))
    return [*tables, Table("outages", None, columns, rows)]


def _event_tables(site: SiteRecord) -> list[Table]:
    if not site.events:
        return []
    kind = Column("kind", "Event", numbers.spaced, is_number=False)
    columns = [Column("time", "Time"), kind, Column("message", "Detail")]
    rows = [(local_time(e.time_s, site.zone), e.kind, e.message) for e in sorted(site.events)]
    totals = ", ".join(f"{numbers.spaced(k)} {n:,}" for k, n in site.event_counts.most_common())
    title = "Events" if len(rows) <= _LISTED else f"The last {_LISTED} events"
    listed = Table(None, title, columns, rows[-_LISTED:], f"In all: {totals}.", is_wide=True)
    return [listed, Table("events", None, columns, rows)]
