"""Measurement against model, for one error sequence."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from edgeplc._core.markov import Floats
from edgeplc._text import Unit, counted, worded
from edgeplc.model.markov import Model
from edgeplc.model.results import PeriodicFit
from edgeplc.model.sequence import ErrorSequence, flat_runs
from edgeplc.report.render import numbers
from edgeplc.report.render.canvas import COLOURS
from edgeplc.report.render.chart import Chart, Scale, Series
from edgeplc.report.render.document import Plot
from edgeplc.report.sections import counts
from edgeplc.report.sections.findings import Finding

EFRD = Scale("probability", "Pr(0ᵐ | 1)", is_log=True)

_MODEL_COLOUR, _PERIODIC_COLOUR, _MEAN_COLOUR, _MEMORYLESS_COLOUR = 1, 2, 6, 7
_CURVE_POINTS, _COMPARED_POINTS = 100, 32
_MAX_RATE_STEPS, _ERRORS_PER_STEP = 120, 8


def _run_length(unit: Unit) -> Scale:
    return Scale("length_bits", f"Error-free run length m ({unit}s)", is_log=True)


def model_efrd(label: str, model: Model, lengths_bits: Floats, colour: int) -> Series:
    """A curve that reaches a little past the measured lengths."""
    grid = counts.log_spaced(min(1.2 * max(lengths_bits[-1], 10), 2.0**53), _CURVE_POINTS)
    return Series(label, grid, model.efrd(grid), "line", colour)


def efrd_plot(
    measured: tuple[Floats, Floats], rate: float, model: Model | None, unit: Unit
) -> Plot:
    lengths = measured[0]
    series = [Series("measured", *measured, "points")]
    if model is not None:
        series.append(model_efrd("model", model, lengths, _MODEL_COLOUR))
    independent = model_efrd("memoryless", counts.memoryless(rate), lengths, _MEMORYLESS_COLOUR)
    caption = (
        "The probability that at least m right bits follow an error. A memoryless channel has "
        "the same error rate, but each bit fails by itself."
    )
    chart = Chart(_run_length(unit), EFRD, [*series, independent._replace(look="dashes")])
    return chart.plot("efrd", "Error-free runs", worded(caption, unit))


def efrd_comparison(
    findings: Mapping[str, Finding],
    name: str,
    caption: str,
    *,
    colours: Sequence[int] = range(len(COLOURS)),
    is_wide: bool = False,
    unit: Unit = "bit",
) -> Plot | None:
    series = []
    for colour, (label, finding) in zip(colours, findings.items(), strict=False):
        if finding.efrd is None:
            continue
        lengths, efrd = finding.efrd
        shown = slice(None, None, -(-lengths.size // _COMPARED_POINTS))
        series.append(Series(label, lengths[shown], efrd[shown], "points", colour))
        if finding.model is not None:
            curve = model_efrd(f"{label}, model", finding.model, lengths, colour)
            series.append(curve._replace(in_legend=False))
    if not series:
        return None
    chart = Chart(_run_length(unit), EFRD, series, is_wide=is_wide)
    return chart.plot(
        name, "Error-free runs", f"Marks are measured, and lines are models. {caption}"
    )


def burst_plot(bursts: counts.Counts, rate: float, model: Model | None, unit: Unit) -> Plot:
    lengths = counts.log_spaced(bursts.max(), 40)
    reached = 1 - np.sort(bursts).searchsorted(lengths) / bursts.size
    grid = counts.log_spaced(max(1.2 * bursts.max(), 10), _CURVE_POINTS)
    series = [Series("measured", lengths, reached, "points")]
    if model is not None:
        survival = counts.model_burst_survival(model, grid)
        series.append(Series("model", grid, survival, "line", _MODEL_COLOUR))
    series.append(Series("memoryless", grid, rate ** (grid - 1.0), "dashes", _MEMORYLESS_COLOUR))
    x = Scale("length_bits", f"Burst length m ({unit}s)", is_log=True)
    y = Scale("share", f"Share of bursts of m {unit}s or more", is_log=True)
    return Chart(x, y, series).plot(
        "bursts",
        "Burst lengths",
        f"A burst is an unbroken run of errors. Of {numbers.count(bursts.size)}, the longest has "
        f"{counted(int(bursts.max()), unit)}.",
    )


def block_plot(
    sequence: ErrorSequence, model: Model | None, unit: Unit, periodic: PeriodicFit | None = None
) -> Plot | None:
    """The block is long enough to hold a few errors, and short enough that there are many."""
    rate = sequence.errors / sequence.bits
    wanted = min(4 / rate, sequence.bits / (flat_runs(sequence)[1].size - 1) / 16)
    block_bits = 2 ** min(max(round(math.log2(wanted)), 3), 10)
    blocks = counts.block_errors(sequence, block_bits)
    if not blocks[1:].any():
        return None
    seen = np.flatnonzero(blocks)
    k = np.arange(min(max(seen[-1] + 2, 8), block_bits) + 1)
    series = [Series("measured", seen, blocks[seen] / blocks.sum(), "points")]
    if model is not None:
        series.append(Series("model", k, model.block_errors(block_bits)[k], "line", _MODEL_COLOUR))
    if periodic is not None:
        shares = periodic.model.block_errors(block_bits)[k]
        series.append(Series("periodic", k, shares, "line", _PERIODIC_COLOUR))
    binomial = counts.memoryless(rate).block_errors(block_bits)[k]
    series.append(Series("memoryless", k, binomial, "dashes", _MEMORYLESS_COLOUR))
    x = Scale(f"errors_in_{block_bits}_bits", f"Errors in a block of {block_bits} {unit}s")
    return Chart(x, Scale("share", "Share of blocks", is_log=True), series).plot(
        "blocks",
        "Errors in a block",
        f"Counted in {counted(int(blocks.sum()), 'block')}. The tail is what defeats a code.",
    )


def rate_plot(sequence: ErrorSequence, unit: Unit) -> Plot:
    steps = min(max(sequence.errors // _ERRORS_PER_STEP, 40), _MAX_RATE_STEPS)
    edges, bits, errors = counts.rate_along(sequence, steps)
    rates = np.where(bits > 0, errors / np.maximum(bits, 1), np.nan)
    mean = np.full(2, sequence.errors / sequence.bits)
    series = [
        Series("measured", edges, rates, "steps"),
        Series("mean", edges[[0, -1]], mean, "dashes", _MEAN_COLOUR),
    ]
    gaps = [(edges[step], edges[step + 1]) for step in np.flatnonzero(bits == 0)]
    exponent = max(int(math.log10(edges[-1] / 2)) // 3 * 3, 0)
    step = f"{numbers.power_of_ten(exponent)} {unit}s" if exponent else f"{unit}s"
    x = Scale("start_bit", f"Place in the sequence ({step})", unit=10**exponent)
    return Chart(x, Scale("error_rate", f"Errors per {unit}"), series, gaps).plot(
        "error-rate",
        "Error rate along the sequence",
        f"In steps of {numbers.amount(edges[-1] / bits.size)} {unit}s. One model assumes one "
        "steady channel: a lasting change of level calls for a fit to each part.",
    )
