"""Writes a report: as one self-contained HTML page, as CSV tables, and as SVG or PDF plots."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from importlib.metadata import version
from pathlib import PurePosixPath

import jinja2
from markupsafe import Markup

from edgeplc._text import worded
from edgeplc.report.render.canvas import PlotFormat, inline_svg, plot_file
from edgeplc.report.render.document import Cell, Chapter, Column, Plot, Table

# What makes a spreadsheet take a cell for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")
_MAX_STEM_CHARACTERS = 40


def render_page(chapters: Sequence[Chapter], progress: Callable[[float], None] | None) -> bytes:
    plots = sum(isinstance(block, Plot) for chapter in chapters for block in chapter.blocks())
    drawn = 0

    def draw(plot: Plot) -> Markup:
        nonlocal drawn
        drawn += 1
        if progress:
            progress(drawn / plots)
        return Markup(inline_svg(plot, salt=str(drawn)))

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("edgeplc.report.render"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.tests["plot"] = lambda block: isinstance(block, Plot)
    environment.filters["worded"] = worded
    unit = "packet" if all(chapter.unit == "packet" for chapter in chapters) else "bit"
    page = environment.get_template("report.html").render(
        chapters=chapters, unit=unit, draw=draw, shown=_shown, version=version("edgeplc")
    )
    return page.encode()


def _shown(column: Column, cell: Cell) -> str:
    return "–" if cell is None else (column.show or str)(cell)


def table_files(chapters: Sequence[Chapter]) -> Iterator[tuple[str, bytes]]:
    """Each file's name and content. The numbers in the plots are among them."""
    for prefix, chapter in zip(_prefixes(chapters), chapters, strict=True):
        for block in chapter.blocks():
            table = block.data if isinstance(block, Plot) else block
            if table is not None and table.name is not None:
                yield f"{prefix}-{table.name}.csv", _csv(table)


def plot_files(
    chapters: Sequence[Chapter], file_format: PlotFormat, progress: Callable[[float], None] | None
) -> Iterator[tuple[str, bytes]]:
    plots = {
        f"{prefix}-{block.name}.{file_format}": block
        for prefix, chapter in zip(_prefixes(chapters), chapters, strict=True)
        for block in chapter.blocks()
        if isinstance(block, Plot)
    }
    for done, (name, plot) in enumerate(plots.items(), 1):
        yield name, plot_file(plot, file_format)
        if progress:
            progress(done / len(plots))


def _prefixes(chapters: Sequence[Chapter]) -> list[str]:
    """Safe in any file system and shell. With several chapters, a number keeps them apart."""
    stems = [
        re.sub(r"[^a-z0-9]+", "-", PurePosixPath(chapter.title).stem.lower())[:_MAX_STEM_CHARACTERS]
        for chapter in chapters
    ]
    stems = [stem.strip("-") or "errors" for stem in stems]
    return stems if len(stems) == 1 else [f"{i}-{stem}" for i, stem in enumerate(stems, 1)]


def _csv(table: Table) -> bytes:
    kept = [i for i, column in enumerate(table.columns) if column.key is not None]
    text = io.StringIO()
    # Quotes keep a name whole where a spreadsheet splits at semicolons too.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(table.columns[i].key for i in kept)
    writer.writerows([_inert(row[i]) for i in kept] for row in table.rows)
    return text.getvalue().encode()


def _inert(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    # A spreadsheet that splits at semicolons alone ignores the quotes, and starts a cell there.
    parts = cell.split(";")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(_FORMULA_STARTS) else p for p in parts)
