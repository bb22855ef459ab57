"""What in a file can speak against reading a series of 0 and 1 as the errors.

An objection is something that contradicts the reading, and the file is refused. A doubt only makes
the reading less likely, so the file is read and the doubt becomes a note.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from edgeplc.formats.columns import words
from edgeplc.formats.columns.series import ValueSeries

# A shorter vector beside far longer ones is a setting, or a count for each of a few trials.
_MIN_BITS = 32
# With fewer rows, `ValueSeries.skips` does not take an unnamed column for a counter.
_MIN_ROWS = 6


class Objection(NamedTuple):
    reason: str
    #: The series may well be the errors after all, so it is offered among the remedies.
    is_weak: bool = False
    #: The series that would be the packets' numbers, where the file is too short to show it.
    counter: str | None = None


def objection(chosen: ValueSeries, everything: Sequence[ValueSeries]) -> Objection | None:
    others = [series for series in everything if series is not chosen]
    tests = (
        _is_constant_beside_losses,
        _lists_only_errors,
        _is_something_else,
        _counts_many_packets,
        _has_a_counter_that_skips,
        _is_too_short_to_tell,
        _is_part_of_a_phrase,
        _has_a_rival,
        _is_dwarfed,
    )
    return next(filter(None, (test(chosen, others) for test in tests)), None)


def doubts(chosen: ValueSeries, everything: Sequence[ValueSeries]) -> Iterator[str]:
    others = [series for series in everything if series is not chosen]
    is_named = tells_outcomes(chosen) or words.may_name_errors(chosen.heading)
    if not is_named and _never_changes(chosen) and any(s.is_measured for s in others):
        yield f"column {chosen.label} never changes, so it may be a setting and not the errors"
    for counter in (series for series in others if series.skips and _never_changes(chosen)):
        yield f"{chosen.label} never changes, so the losses may be what {counter.label} skips"
    for other in (series for series in others if series.is_uneven and not series.skips):
        if _always_fails(chosen):
            yield f"every row is an error and {other.label} moves unevenly, as in a list of errors"
        elif not other.heading and other.holds_counts:
            yield f"column {other.label} may be a counter, whose skipped numbers are not counted"


def tells_outcomes(series: ValueSeries) -> bool:
    heading = series.heading
    return series.is_status or words.names_errors(heading) or words.names_successes(heading)


def marks_losses(series: ValueSeries) -> bool:
    """Whether it tells of outcomes, and its sample of a failure."""
    is_success = words.names_successes(series.heading) and not series.is_status
    return tells_outcomes(series) and series.holds_symbols(2) and int(not is_success) in series.bits


def _numbers_packets(series: ValueSeries) -> bool:
    return words.names_a_counter(series.heading) or series.heading.lower() == "id"


def _never_changes(series: ValueSeries) -> bool:
    return series.is_constant and (series.size or 0) > 1


def _always_fails(series: ValueSeries) -> bool:
    is_success = words.names_successes(series.heading) and not series.is_status
    return _never_changes(series) and series.bits.sum() > 3 and not is_success


def _is_constant_beside_losses(
    chosen: ValueSeries, others: Sequence[ValueSeries]
) -> Objection | None:
    for counter in (series for series in others if series.skips and _never_changes(chosen)):
        # A measurement that was interrupted once or twice leaves such holes in its first column.
        holes = np.count_nonzero(counter.moves > 1)
        if counter.heading and counter is others[0] and holes <= 2 and not counter.skips_often:
            continue
        is_of_packets = _numbers_packets(counter)
        may_be_of_packets = counter.skips_often or not counter.heading
        if is_of_packets or (may_be_of_packets and not words.names_errors(chosen.heading)):
            return Objection(
                f"column {chosen.label} never changes, and column {counter.label} skips numbers"
            )
    return None


def _lists_only_errors(chosen: ValueSeries, others: Sequence[ValueSeries]) -> Objection | None:
    """A dead link fails in every row too, but its rows are numbered one by one."""
    if not _always_fails(chosen) or any(s.is_counter and not s.skips for s in others):
        return None
    has_positions = any(
        (series.skips and series.skips_often)
        or (series.is_uneven and words.names_positions(series.heading))
        for series in others
    )
    if has_positions or (chosen.is_status and others):
        return Objection(f"column {chosen.label} fails in every row, as in a list of errors", True)
    return None


def _counts_many_packets(chosen: ValueSeries, others: Sequence[ValueSeries]) -> Objection | None:
    for total in others:
        is_total = words.names_a_total(total.heading) and total.size == chosen.size
        if not (is_total and total.holds_counts):
            continue
        # A rising column may be the time of sending, unless the errors are a running total too.
        is_running = total.never_falls and chosen.never_falls and total.steps.min() > 1
        if is_running or (total.numbers.min() > 1 and not total.never_falls):
            return Objection(
                f"column {total.label} shows that a row counts many packets, in no known order"
            )
    return None


def _is_dwarfed(chosen: ValueSeries, others: Sequence[ValueSeries]) -> Objection | None:
    if chosen.size is None or chosen.size >= _MIN_BITS:
        return None
    for longer in (series for series in others if (series.size or 0) > 8 * chosen.size):
        is_rival = longer.holds_symbols(2) and not longer.is_payload
        if is_rival or not tells_outcomes(chosen):
            reason = f"{chosen.label} has {chosen.size} values, and {longer.label} far more"
            return Objection(reason, is_weak=True)
    return None


def _is_something_else(chosen: ValueSeries, others: Sequence[ValueSeries]) -> Objection | None:
    is_headed_status = chosen.is_status and words.names_a_status(chosen.heading)
    if words.names_errors(chosen.heading) or is_headed_status:
        return None
    is_named = words.names_successes(chosen.heading) or words.may_name_errors(chosen.heading)
    has_better = any(words.names_errors(series.heading) for series in others)
    if chosen.is_payload and not is_named and has_better:
        return Objection(f"column {chosen.label} is half 1 at random, as payload is")
    if words.names_another_thing(chosen.heading):
        return Objection(f"column {chosen.label} is named for something other than errors")
    return None


def _has_a_counter_that_skips(
    chosen: ValueSeries, others: Sequence[ValueSeries]
) -> Objection | None:
    counter = next((series for series in others if series.skips), None)
    if counter is None:
        return None
    is_of_packets = words.names_a_counter(counter.heading)
    if tells_outcomes(chosen):
        # A receiver can check only what arrives, so the rows that it lacks are losses too.
        is_check = words.names_a_checksum(chosen.heading) and counter.skips_often
        reason = f"column {chosen.label} says nothing of the numbers that {counter.label} skips"
        return Objection(reason, True) if is_of_packets and (chosen.is_status or is_check) else None
    # A heading such as `n` says that it is an index, whose missing rows were not measured.
    is_index = counter.heading and not is_of_packets and np.mean(counter.moves == 1) > 0.8
    is_alone = all(series.never_falls or series is counter for series in others)
    if not counter.skips_often or (is_index and is_alone and not chosen.is_payload):
        return None
    reason = f"column {chosen.label} is not named for errors, and {counter.label} skips numbers"
    return Objection(reason, is_weak=True)


def _is_too_short_to_tell(chosen: ValueSeries, others: Sequence[ValueSeries]) -> Objection | None:
    """In a few rows, a counter cannot be told from errors or from a clock by its values."""
    may_count = chosen.sample.tolist() in ([0], [1], [0, 1]) and not chosen.is_status
    is_first = bool(others) and not chosen.heading and chosen.label == "1"
    if may_count and (is_first or _numbers_packets(chosen)):
        reason = f"column {chosen.label} could be the numbers of the first packets"
        return Objection(reason, True, chosen.label)
    if chosen.heading or not 0 < (chosen.size or 0) < _MIN_ROWS:
        return None
    if chosen.is_status and chosen.size == 1:
        return Objection(f"the only word in column {chosen.label} could be a label")
    if chosen.is_status or not others:
        return None
    for other in (series for series in others if series.holds_counts and series.never_falls):
        is_irregular = other.is_uneven or (other.steps.size == 1 and other.steps[0] > 1)
        if is_irregular and (other.is_counter or (len(others) == 1 and other.label == "1")):
            reason = f"the table has no headings, and column {other.label} skips numbers"
            return Objection(reason, True, other.label)
    return None


def _is_part_of_a_phrase(chosen: ValueSeries, others: Sequence[ValueSeries]) -> Objection | None:
    """Split at its blank, "No reply" leaves a column of replies."""
    rest = next((series for series in others if series.unknown_word), None)
    if rest is None or chosen.heading or not (chosen.is_status and chosen.is_constant):
        return None
    return Objection(f"columns {rest.label} and {chosen.label} may be one phrase: put it in quotes")


def _has_a_rival(chosen: ValueSeries, others: Sequence[ValueSeries]) -> Objection | None:
    """Another series that tells of errors, and not of the same ones."""
    if words.names_errors(chosen.heading) or chosen.is_status:
        return None
    marks = (chosen.sample == 0) if words.names_successes(chosen.heading) else chosen.sample > 0
    for rival in others:
        is_named = words.names_errors(rival.heading) and rival.holds_counts
        if rival.size != chosen.size:
            is_whole = chosen.size == chosen.sample.size
            differs = is_named and rival.never_falls and is_whole and rival.size != marks.sum()
        else:
            is_count = is_named and not rival.never_falls and not rival.sample.all()
            is_telling = is_count or (rival.is_status and not rival.is_constant)
            differs = is_telling and not np.array_equal(rival.sample > 0, marks)
        if differs:
            return Objection(
                f"columns {chosen.label} and {rival.label} tell of different errors", True
            )
    return None
