"""What a report holds. All text is plain: each way of writing it out does its own escaping."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from edgeplc._cautions import Caution
from edgeplc._text import Unit
from edgeplc.messages.summary import Tone

Cell = str | int | float | None


class Column(NamedTuple):
    #: The CSV heading, or None to leave the column out of the CSV.
    key: str | None
    #: The heading on the page, or None to leave the column off the page.
    heading: str | None = None
    #: How the page shows a cell. A column without it holds words.
    show: Callable[[Any], str] | None = None
    #: False for words that `show` rewrites.
    is_number: bool = True


@dataclass(frozen=True)
class Table:
    #: The name of its CSV file, if it has one.
    name: str | None
    #: None for a table that is only exported.
    title: str | None
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    #: The row to emphasise.
    marked_row: int | None = None
    #: It has the width of the page to itself.
    is_wide: bool = False


@dataclass(frozen=True)
class Plot:
    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]
    #: The numbers that it shows.
    data: Table | None = None
    is_wide: bool = False


class KeyFigure(NamedTuple):
    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Summary:
    """What a reader who stops here should know."""

    tone: Tone
    headline: str
    paragraphs: Sequence[str]
    figures: Sequence[KeyFigure] = ()
    #: They are drawn first, above the headline.
    cautions: Sequence[Caution] = ()


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Table | Plot]
    text: str = ""


@dataclass(frozen=True)
class Chapter:
    """One file, one site, or a comparison."""

    title: str
    subtitle: str
    summary: Summary | None
    sections: Sequence[Section]
    #: What limits the figures.
    notes: Sequence[str] = ()
    unit: Unit = "bit"

    def blocks(self) -> Iterator[Table | Plot]:
        return (block for section in self.sections for block in section.blocks)
