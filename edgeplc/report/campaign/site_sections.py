"""What happened at a site, apart from its models: outages, events and the rhythm of the mains."""

from collections.abc import Sequence

import numpy as np

from edgeplc._text import counted
from edgeplc.messages.cycle import zero_note
from edgeplc.model.results import PhaseZero
from edgeplc.report.campaign.periods import PARTS, local_time
from edgeplc.report.campaign.site_record import SiteRecord
from edgeplc.report.campaign.timeline import timelines
from edgeplc.report.render import numbers
from edgeplc.report.render.chart import MAINS_PHASE, Chart, Scale, Series
from edgeplc.report.render.document import Cell, Column, Section, Table

_LISTED = 12
_CAUSE = Column("cause", "Cause", numbers.spaced, is_number=False)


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
