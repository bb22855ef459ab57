"""A periodic model: measured against model error rate by phase, and its regions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from edgeplc._text import Unit, worded
from edgeplc.messages.cycle import CycleView
from edgeplc.messages.model_document import PeriodicDocument
from edgeplc.model.matrix_text import state_names
from edgeplc.model.results import PeriodicFit
from edgeplc.report.render import numbers
from edgeplc.report.render.chart import MAINS_PHASE, Chart, Scale, Series
from edgeplc.report.render.document import Cell, Column, Plot, Section, Table

_OWN_PHASE = Scale("phase", "Phase (share of the model's period)", ticks=(0, 0.25, 0.5, 0.75, 1))
_CSV_KEYS = ("series", "phase", "error_rate", "mains_phase", "phase_zero")
# Rates that span more than this factor get a logarithmic axis.
_LINEAR_RANGE = 10


def cycle_section(
    fit: PeriodicFit, title: str, unit: Unit = "bit", bit_rate_bps: float | None = None
) -> Section:
    cycle, validation = CycleView(fit, bit_rate_bps), fit.validation
    text = (
        f"The errors repeat every {cycle.period_text}. With a Λ for each region, the verdict is: "
        f"{validation.verdict}. {validation.reason} The longest quiet window is "
        f"{cycle.quiet_text.replace('P_e', 'Pₑ')}."
    )
    caption = f"Measured and model rates in the same parts of the period. {cycle.zero_note}"
    plot = _plot("cycle", caption, [(cycle, "measured", 0, "model", 1)], unit)
    return Section(title, [plot, *_region_tables(cycle, unit)], worded(text, unit))


def cycle_comparison(
    fits: Mapping[str, PeriodicFit | PeriodicDocument | None], name: str, colours: Sequence[int]
) -> Plot | None:
    """Several models share the mains cycle only if each is placed from the zero crossing."""
    entries = [
        (CycleView(fit), label, colour, f"{label}, model", colour)
        for colour, (label, fit) in zip(colours, fits.items(), strict=False)
        if fit and fit.measured_by_phase
    ]
    if not entries:
        return None
    cycles = [entry[0] for entry in entries]
    note = cycles[0].zero_note
    if len(cycles) > 1 and not all(
        c.mains and c.mains.phase_zero == "zero_crossing" for c in cycles
    ):
        note = "Each has an arbitrary phase 0 of its own."
        for cycle in cycles:
            cycle.mains = None
    return _plot(name, f"Marks are measured, and lines are periodic models. {note}", entries, "bit")


def _plot(
    name: str, caption: str, entries: Sequence[tuple[CycleView, str, int, str, int]], unit: Unit
) -> Plot:
    """An entry is a model, then the label and colour of its measured rates and of its own.

    The CSV holds one period of each, by the model's own phase, however many periods are drawn.
    """
    series: list[Series] = []
    rows: list[Sequence[Cell]] = []
    for cycle, label, colour, model_label, model_colour in entries:
        measured = Series(label, np.empty(0), np.array(cycle.measured_by_phase), "points", colour)
        model = Series(
            model_label,
            np.empty(0),
            cycle.own_rates(),
            "line",
            model_colour,
            colour != model_colour,
        )
        for own in (each for each in (measured, model) if each.y.size):
            phases, rates = cycle.curve(own.y)
            series.append(own._replace(x=phases * (360 if cycle.mains else 1), y=rates))
            middles = ((np.arange(own.y.size) + 0.5) / own.y.size).tolist()
            points = zip(middles, own.y.tolist(), strict=True)
            rows += [(own.label, phase, rate, *_placement(cycle, phase)) for phase, rate in points]
    first = entries[0][0]
    chart = _chart(MAINS_PHASE if first.mains else _OWN_PHASE, series, unit)
    plot = chart.plot(name, f"Error rate over {first.axis_name}", caption)
    return replace(plot, data=Table(name, None, list(map(Column, _CSV_KEYS)), rows))


def _placement(cycle: CycleView, own_phase: float) -> tuple[Cell, Cell]:
    """The cells of `mains_phase` and `phase_zero`."""
    if cycle.mains is None:
        return None, "arbitrary"
    return float(cycle.on_axis([own_phase]).min()), cycle.mains.phase_zero


def _chart(x: Scale, series: Sequence[Series], unit: Unit) -> Chart:
    """A logarithmic axis cannot show a part without errors, so those must be few for one."""
    rates = np.concatenate([each.y for each in series])
    is_log = bool(0 < _LINEAR_RANGE * np.quantile(rates, 0.1) < rates.max())
    return Chart(x, Scale("error_rate", f"Errors per {unit}", is_log), series)


def _region_tables(cycle: CycleView, unit: Unit) -> list[Table]:
    model = cycle.model
    columns = [
        Column("region", "Region", numbers.count),
        Column("start_phase"),
        Column(None, "From", str),
        Column("length_bits", f"Length ({unit}s)", numbers.amount),
        Column("model_error_probability", "Model Pₑ", numbers.probability),
        *(Column("start_mains_phase"), Column("phase_zero")),
    ]
    rows: list[Sequence[Cell]] = [
        (number, phase, cycle.phase_text(phase), bits, rate, *_placement(cycle, phase))
        for number, (phase, bits, rate) in enumerate(cycle.regions, 1)
    ]
    names = state_names(model.states)
    steps = product(range(1, len(rows) + 1), names, names)
    entries = zip(steps, model.transitions.ravel().tolist(), strict=True)
    keys = list(map(Column, ("region", "from", "to", "probability")))
    caption = "The state carries over an edge, so a burst may end in the region after its own."
    caption += f" {cycle.zero_note}"
    return [
        Table("regions", "Regions of the period", columns, rows, caption),
        Table("region-transitions", None, keys, [(*step, value) for step, value in entries]),
    ]
