"""How well earlier errors predicted the frames lost in later ones."""

from collections.abc import Sequence

from edgeplc._text import Unit, worded
from edgeplc.model.forecast.description import frames_text, percent, score_text
from edgeplc.model.forecast.holdout import Holdout
from edgeplc.report.render import numbers
from edgeplc.report.render.document import Cell, Column, KeyFigure, Section, Table

_MAX_ROWS_SHOWN = 24
_COLUMNS = (
    Column("part", "Part"),
    Column("frames", "Frames", numbers.count),
    Column("predicted_frame_error_rate", "Predicted lost", percent),
    Column("counted_frame_error_rate", "Counted lost", percent),
    Column("earlier_frame_error_rate", "Lost before it", percent),
    Column("drift", "Drift"),
)


def forecast_section(holdout: Holdout, title: str, name: str, unit: Unit = "bit") -> Section:
    """`name` is that of the CSV file."""
    rows: list[Sequence[Cell]] = [
        (
            *(part.name, part.frames, part.predicted_frame_error_rate),
            *(part.counted_frame_error_rate, part.earlier_frame_error_rate),
            "yes" if part.has_drifted else "no",
        )
        for part in holdout.parts
    ]
    caption = "Each part is predicted by a model that was fitted to errors before it."
    text = holdout.reason
    if forecast := holdout.forecast:
        caption += f" {worded(frames_text(forecast), unit)}"
        text += f" In all: {score_text(forecast)}."
    if len(rows) > _MAX_ROWS_SHOWN:
        caption += f" These are the last {_MAX_ROWS_SHOWN} of {len(rows):,}."
    shown = Table(None, "Predicted against counted", _COLUMNS, rows[-_MAX_ROWS_SHOWN:], caption)
    return Section(title, [shown, Table(name, None, _COLUMNS, rows)], text)


def forecast_figure(holdout: Holdout) -> KeyFigure:
    detail = ""
    if forecast := holdout.forecast:
        rates = forecast.predicted_frame_error_rate, forecast.counted_frame_error_rate
        detail = "{} predicted, {} lost".format(*map(percent, rates))
    return KeyFigure("Forecast", holdout.verdict, detail)
