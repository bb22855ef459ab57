"""The look of every plot, and its bytes. The same plot always gives the same bytes."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal
from xml.etree import ElementTree

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from edgeplc.report.render import numbers
from edgeplc.report.render.document import Plot

PlotFormat = Literal["svg", "pdf"]

# Okabe and Ito's colours, which the colour-blind can tell apart. Shapes differ as well.
BLUE, VERMILION, GREEN, PURPLE = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
ORANGE, SKY, INK, GREY = "#e69f00", "#56b4e9", "#1c2430", "#6b7480"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK, GREY)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")

WIDTH_IN, WIDE_IN = 5.0, 10.4

_STYLE: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": 10,
    "grid.color": "#e4e7eb",
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "text.color": INK,
    # A $ in a file's name must not start a formula.
    "text.parse_math": False,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}
_NO_METADATA: dict[PlotFormat, dict[str, None]] = {
    "svg": dict.fromkeys(("Creator", "Date", "Format", "Type")),
    "pdf": dict.fromkeys(("Creator", "Producer", "CreationDate")),
}
_MAX_LOG_TICKS = 8


def add_axes(
    figure: Figure, left_in: float, bottom_in: float, width_in: float, height_in: float
) -> Axes:
    """Adds axes at a fixed place, since automatic layout would take most of a plot's time."""
    across, up = figure.get_size_inches().tolist()
    return figure.add_axes((left_in / across, bottom_in / up, width_in / across, height_in / up))


def mark_decades(axis: Axis) -> None:
    """Labels a logarithmic axis, once its limits are set, in text that can be selected."""
    low, high = (math.log10(limit) for limit in axis.get_view_interval())
    step = math.ceil((high - low + 0.01) / _MAX_LOG_TICKS)
    exponents = [e for e in range(math.floor(low), math.ceil(high) + 1) if e % step == 0]
    leads = (1, 2, 5) if high - low < 2.2 else (1,)
    axis.set_major_locator(FixedLocator([lead * 10.0**e for e in exponents for lead in leads]))
    axis.set_minor_locator(NullLocator())
    is_plain = low > -3.5 and high < 4
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, is_plain)))


def _tick(value: float, is_plain: bool) -> str:
    if is_plain or value in (1, 10):
        return f"{value:g}"
    return numbers.scientific(value, 1).removeprefix("1×")


def plot_file(plot: Plot, file_format: PlotFormat, salt: str = "edgeplc") -> bytes:
    file = io.BytesIO()
    with _style(salt):
        plot.draw().savefig(file, format=file_format, metadata=_NO_METADATA[file_format])
    return file.getvalue()


def inline_svg(plot: Plot, salt: str) -> str:
    """An element for a page. Plots with different salts share no id."""
    root = ElementTree.fromstring(plot_file(plot, "svg", salt))
    for element in root.iter():
        element.tag = _local(element.tag)
        element.attrib = {_local(name): value for name, value in element.attrib.items()}
        element.tail = None
        if element.tag != "text":
            element.text = None
        if element.tag == "g":
            element.attrib.pop("id", None)
        if "d" in element.attrib:
            element.set("d", " ".join(map(_rounded, element.attrib["d"].split())))
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": plot.title}
    return ElementTree.tostring(root, encoding="unicode")


@contextmanager
def _style(salt: str) -> Iterator[None]:
    """Applies the report's style and ignores the user's matplotlibrc."""
    with (
        matplotlib.style.context(["default", _STYLE | {"svg.hashsalt": salt}]),
        warnings.catch_warnings(),
    ):
        # A name in a script that the font lacks is still text, which a browser can show.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _rounded(token: str) -> str:
    return token if token.isalpha() else f"{round(float(token), 1):g}"
