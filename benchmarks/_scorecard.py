"""Judges a benchmark's figures.

Every goal is printed as met or missed, but a missed goal is no failure: a benchmark that always
fails cannot show a regression. A benchmark fails if a result is wrong, or if a figure is worse than
its recorded level by more than a margin for noise. The recorded levels are those of
docs/reference/measurements.md, and change only together with that page.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

# A margin of 0.5 allows 1.5 times the recorded level, or 1/1.5 of it where more is better.

#: For a time divided by a peer's time in the same run. Timings vary by a third between runs.
TIME_RATIO_MARGIN = 0.5
#: For a time with no peer, which also depends on the machine.
TIME_MARGIN = 1.0
#: For memory, which moves with the versions of the libraries.
MEMORY_MARGIN = 0.2
#: For the worst case in a random sample, which moves whenever the sample is drawn differently.
SAMPLING_MARGIN = 0.25


class Row(NamedTuple):
    name: str
    measured: str
    goal: str = ""
    recorded: str = ""
    #: Why this row fails the benchmark, or empty.
    failure: str = ""


def note(name: str, found: object) -> Row:
    """A figure that is only shown."""
    return Row(name, f"{found:,}" if isinstance(found, int) else str(found))


def check(name: str, found: object, is_right: bool) -> Row:
    """A result that must be right."""
    if is_right:
        return note(name, found)._replace(goal="met")
    return note(name, found)._replace(goal="missed", failure="WRONG RESULT")


def at_most(name, value, form, *, goal=None, recorded=None, margin=0.0) -> Row:
    """A figure that is better when lower. `form` shows a value, as in "{:.0f} MB"."""
    limit = None if recorded is None else recorded * (1 + margin)
    return _judged(name, value, form.format, goal, recorded, limit, operator.le)


def at_least(name, value, form, *, goal=None, recorded=None, margin=0.0) -> Row:
    """A figure that is better when higher."""
    limit = None if recorded is None else recorded / (1 + margin)
    return _judged(name, value, form.format, goal, recorded, limit, operator.ge)


def _judged(name, value, show, goal, recorded, limit, is_as_good: Callable[..., bool]) -> Row:
    row = Row(name, show(value))
    if goal is not None:
        row = row._replace(goal=f"{show(goal)}: {'met' if is_as_good(value, goal) else 'missed'}")
    if limit is not None:
        row = row._replace(
            recorded=f"{show(recorded)}, fails past {show(limit)}",
            failure="" if is_as_good(value, limit) else "STEP BACK",
        )
    return row


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |")
    print()


def conclude(rows: Iterable[Row]) -> int:
    """Prints the rows, and returns the benchmark's exit status."""
    # Making the rows may print tables of details, which come first.
    rows = list(rows)
    print()
    print_table(["figure", "measured", "goal", "recorded", "failure"], rows)
    return int(any(row.failure for row in rows))
