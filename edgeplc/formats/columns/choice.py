"""Chooses the series that holds the errors, unless the file contradicts that reading.

Then it stops, shows the candidates and names the options. A column that the user names is
spared the objections to a guess, but not those to its polarity or to rows that are runs.
"""

import re
from collections.abc import Sequence
from itertools import permutations
from typing import Literal, NamedTuple

import numpy as np

from edgeplc._errors import InputError, Option, Remedy
from edgeplc.formats.columns import remedies, words
from edgeplc.formats.columns.cells import bare
from edgeplc.formats.columns.objections import doubts, objection, tells_outcomes
from edgeplc.formats.columns.remedies import listed
from edgeplc.formats.columns.series import ValueSeries
from edgeplc.formats.reading import Reading, give

Meaning = Literal["symbols", "sequence", "positions", "gaps", "runs", "edges"]
# With fewer rows, errors alternate by chance too often.
_MIN_UNNAMED_RUNS = 8


class Choice(NamedTuple):
    meaning: Meaning
    series: ValueSeries
    #: The lengths of runs, the times of edges, or the senders of sequence numbers.
    partner: ValueSeries | None = None
    #: For sequence numbers: the series that tell of losses among the rows that are there.
    witnesses: Sequence[ValueSeries] = ()
    #: For runs whose partner holds their ends: where the run before the first would end.
    origin: float | None = None


def choose(
    everything: Sequence[ValueSeries], reading: Reading, *, flattened: Sequence[Remedy] = ()
) -> Choice:
    """`flattened` are the remedies that read all the series as one."""
    if reading.request.sequence is not None:
        choice = _counter(everything, str(reading.request.sequence))
    elif reading.request.format in ("positions", "gaps"):
        meaning: Meaning = "gaps" if reading.request.format == "gaps" else "positions"
        choice = Choice(meaning, _list_of_counts(everything, reading))
    else:
        choice = _symbols(everything, reading, flattened)
    if choice.series.label != "1" or len(everything) > 1:
        reading.found_column = choice.series.label
    if choice.meaning not in ("symbols", "sequence"):
        reading.format = choice.meaning
    return choice


def confirm(chosen: ValueSeries, everything: Sequence[ValueSeries], reading: Reading) -> None:
    """A table is asked again at its end, when more is known than its first rows showed."""
    if reading.request.column is not None or reading.request.is_payload:
        return
    if found := objection(chosen, everything):
        rivals = [s for s in _candidates(everything, reading) if s is not chosen]
        offered = remedies.as_numbers(everything, reading)
        if found.counter:
            offered = [give("if it numbers the packets", sequence=found.counter)]
        offered += remedies.as_errors([s for s in rivals if not s.is_constant], reading)
        if found.is_weak or not offered or not any(series.skips for series in everything):
            offered += remedies.as_errors([chosen], reading)
        raise InputError(found.reason, *offered)
    reading.notes += [doubt for doubt in doubts(chosen, everything) if doubt not in reading.notes]


def check_polarity(heading: str, reading: Reading) -> None:
    reading.is_polarity_known = words.names_successes(heading)
    if reading.is_polarity_known and not (reading.request.invert or reading.request.is_payload):
        raise InputError(
            f"under {heading[:40]!r}, 1 is a success and 0 the error", give(invert=True)
        )


def find(everything: Sequence[ValueSeries], wanted: str, option: str = "column") -> ValueSeries:
    for matches in (
        [series for series in everything if series.label == wanted == series.heading],
        [series for series in everything if series.label == wanted],
        [
            series
            for series in everything
            if bare(wanted) in (bare(series.label), bare(series.heading))
        ],
    ):
        if len(matches) == 1:
            return matches[0]
        if matches:
            shown = listed(matches, everything)
            raise InputError(
                f"columns {shown} are all named {wanted!r}",
                Remedy("give ", Option(option), " a number"),
            )
    if re.fullmatch("[0-9]{1,9}", wanted) and 1 <= int(wanted) <= len(everything):
        return everything[int(wanted) - 1]
    raise InputError(
        f"no column {wanted!r}: ", Option(option), f" takes {listed(everything, everything)}"
    )


def _counter(everything: Sequence[ValueSeries], wanted: str) -> Choice:
    counter = find(everything, wanted, "sequence")
    if counter.holds_counts and counter.moves.size >= 20 and counter.stride > 1:
        raise InputError(
            f"column {counter.label} moves in steps of {counter.stride}, so it does not number "
            "the packets one by one"
        )
    if counter.is_sorted_as_text:
        raise InputError(
            f"column {counter.label} is sorted as text, with 10 before 2: sort it by number"
        )
    others = _beside(counter, everything)
    for mixed in (series for series in others if series.tells_of_sending):
        if np.count_nonzero(counter.steps == 0) or not counter.skips:
            raise InputError(
                f"column {mixed.label} shows that packets are listed when sent too: "
                "keep only the rows of those received"
            )
    senders = (series for series in others if words.names_a_sender(series.heading))
    witnesses = [series for series in others if tells_outcomes(series) and series.holds_symbols(2)]
    return Choice("sequence", counter, next(senders, None), witnesses)


def _list_of_counts(everything: Sequence[ValueSeries], reading: Reading) -> ValueSeries:
    if reading.request.column is not None:
        return find(everything, str(reading.request.column))
    is_named = words.names_gaps if reading.request.format == "gaps" else words.names_positions
    counts = [s for s in everything if s.holds_counts and not s.holds_symbols(2)]
    named = [s for s in counts if is_named(s.heading) or words.names_errors(s.heading)]
    for possible in (everything, named, counts):
        if len(possible) == 1:
            return possible[0]
    shown = listed(counts or everything, everything)
    raise InputError(f"choose the {reading.request.format} from {shown} with ", Option("column"))


def _symbols(
    everything: Sequence[ValueSeries], reading: Reading, flattened: Sequence[Remedy]
) -> Choice:
    if reading.request.column is not None:
        chosen = find(everything, str(reading.request.column))
    elif len(everything) == 1:
        chosen = everything[0]
    else:
        chosen = _only_candidate(everything, reading, flattened)
    if chosen.unknown_word is not None:
        rivals = [series for series in _candidates(everything, reading) if series is not chosen]
        loss = 1 if chosen.bits.size and not chosen.is_status else "lost"
        raise InputError(
            f"column {chosen.label} holds {chosen.unknown_word[:24]!r}, whose meaning is not known",
            Remedy(f"if it is a loss, replace it with {loss}"),
            *remedies.as_errors(rivals, reading),
        )
    if not chosen.holds_symbols(reading.request.symbols):
        # Unless it is a list of another kind, the parser names the first stray value.
        if chosen.known.size > 3 and (offered := remedies.as_numbers(everything, reading)):
            raise InputError(f"column {chosen.label} holds other values than 0 and 1", *offered)
        return Choice("symbols", chosen)
    choice = _as_runs(chosen, everything, reading)
    if choice is None:
        confirm(chosen, everything, reading)
    if chosen.is_status:
        reading.speak_of_packets()
        if chosen.bits.all() and chosen.known.size < chosen.sample.size:
            raise InputError(
                f"column {chosen.label} has only failures and empty cells, which could be "
                "successes or not measured: write OK for a success"
            )
    else:
        is_unsettled = not (
            reading.request.invert or reading.request.is_payload or reading.request.column
        )
        if is_unsettled and words.names_successes(chosen.heading) and chosen.is_constant:
            _refuse_if_a_counter_skips(chosen, everything, reading)
        check_polarity(chosen.heading, reading)
    for counter in everything:
        if counter.skips and (words.names_a_counter(counter.heading) or not tells_outcomes(chosen)):
            reading.notes.append(
                f"the numbers that {counter.label} skips are not counted as errors"
            )
    return choice or Choice("symbols", chosen)


def _refuse_if_a_counter_skips(
    chosen: ValueSeries, everything: Sequence[ValueSeries], reading: Reading
) -> None:
    """A log of what arrived says "received" in every row, and --invert would find no loss."""
    if any(series.skips for series in everything):
        reason = f"column {chosen.label} starts without a change, and a counter skips numbers"
        raise InputError(reason, *remedies.as_numbers(everything, reading))


def _candidates(everything: Sequence[ValueSeries], reading: Reading) -> list[ValueSeries]:
    return [
        series
        for series in everything
        if series.holds_symbols(reading.request.symbols)
        and (series.is_status or not words.names_an_index(series.heading))
    ]


def _only_candidate(
    everything: Sequence[ValueSeries], reading: Reading, flattened: Sequence[Remedy]
) -> ValueSeries:
    candidates = _candidates(everything, reading)
    plain = [series for series in candidates if not series.is_status]
    # A column named for errors wins even if its values are wrong: then they are refused by line.
    sure = [s for s in everything if words.surely_names_errors(s.heading)]
    sure = [s for s in sure if not s.is_nested] or [s for s in sure if s in candidates]
    rivals = [s for s in plain if "err" in s.heading.lower() and s not in sure and not s.is_nested]
    if len(sure) == 1 and not rivals:
        return sure[0]
    named = [s for s in plain if words.names_errors(s.heading) and not reading.request.is_payload]
    successes = [s for s in plain if words.names_successes(s.heading) and not s.is_payload]
    outer = [series for series in plain if not series.is_nested]
    for possible in (named, successes * (not reading.request.is_payload), outer, plain, candidates):
        if len(possible) == 1:
            return possible[0]
        if possible:
            break
    as_numbers = remedies.as_numbers(everything, reading)
    if not candidates:
        # A column may start with more unmeasured rows than were sampled.
        unread = [
            s for s in everything if s.unknown_word or (s.heading and not (s.known.size or s.size))
        ]
        if len(unread) == 1 and not any(series.skips for series in everything):
            return unread[0]
        raise InputError(
            f"no column holds only 0 and 1, of {listed(everything, everything)}", *as_numbers
        )
    likely = [s for s in candidates if tells_outcomes(s) or not objection(s, everything)]
    offered = remedies.as_pair(plain, reading)
    if not offered:
        offered = as_numbers + remedies.as_errors(likely or candidates * (not as_numbers), reading)
        if len(candidates) == len(everything):
            offered += flattened
    raise InputError(f"columns {listed(candidates, everything)} each hold 0 and 1", *offered)


def _beside(chosen: ValueSeries, everything: Sequence[ValueSeries]) -> list[ValueSeries]:
    return [series for series in everything if series is not chosen and series.size == chosen.size]


def _as_runs(
    chosen: ValueSeries, everything: Sequence[ValueSeries], reading: Reading
) -> Choice | None:
    """None unless each row is a run or an edge. `--format csv` says that it is a bit."""
    others = _beside(chosen, everything)
    counts = [series for series in others if series.holds_counts and series.numbers.max() > 1]
    named = [s for s in counts if words.names_lengths(s.heading) and not (s.steps == 1).all()]
    lengths = named or [
        series for series in counts if series.steps.any() and not series.never_falls
    ]
    clocks = [series for series in others if series.never_falls]
    clocks = [series for series in clocks if series.is_uneven] or clocks
    spans = _as_spans(chosen, clocks)
    is_implied = reading.request.leaves_layout_open and chosen.alternates
    if spans and (is_implied or reading.request.format in ("runs", "edges")):
        return spans
    if reading.request.format == "runs":
        if len(lengths := lengths or counts) != 1:
            raise InputError("a table of runs needs one column of lengths: head it `length`")
        return Choice("runs", chosen, lengths[0])
    if reading.request.format == "edges":
        if not clocks:
            raise InputError("a table of edges needs a column of rising times or positions")
        return Choice("edges", chosen, clocks[0])
    # A table of runs has at most a start and a length beside its values.
    is_by_chance = chosen.known.size < _MIN_UNNAMED_RUNS and len(others) > 2
    if not reading.request.leaves_layout_open or is_by_chance:
        return None
    as_bits = give("if a row is a bit", format="csv")
    if len(named) == 1 and np.ptp(named[0].numbers):
        is_time = words.names_a_time_unit(named[0].heading)
        if chosen.alternates and not is_time:
            return Choice("runs", chosen, named[0])
        # Beside an outcome, a length may be that of the packet.
        is_outcome = tells_outcomes(chosen) or words.may_name_errors(chosen.heading)
        is_bare = len(others) == 1 and not (is_outcome or is_time or named[0].never_falls)
        as_runs = give(f"if {named[0].label} counts the bits of each", format="runs")
        if chosen.alternates or (chosen.steps.all() and len(others) == 1):
            raise InputError("a row may be a run and not a bit", as_runs, as_bits)
        if is_bare:
            reading.notes.append(InputError("a row may be a run and not a bit", as_runs))
    if not chosen.alternates:
        return None
    reason = f"column {chosen.label} changes in every row, so a row is a run and not a bit"
    if chosen.known.size >= _MIN_UNNAMED_RUNS:
        if len(lengths) == 1:
            raise InputError(reason, give(f"if {lengths[0].label} is its length", format="runs"))
        if clocks and clocks[0].is_uneven:
            raise InputError(reason, remedies.as_edges(clocks[0]))
        # Dates, or durations that are not whole.
        is_timed = any(
            words.names_lengths(s.heading) if s.steps.any() else words.names_a_clock(s.heading)
            for s in others
            if not (s.holds_counts or s.never_falls)
        )
        if is_timed and chosen.known.size >= 2 * _MIN_UNNAMED_RUNS:
            raise InputError(reason, Remedy("add a column `length`, in bits"), as_bits)
    return None


def _as_spans(chosen: ValueSeries, clocks: Sequence[ValueSeries]) -> Choice | None:
    """Rows of start and end, where each starts at the end of the last, or one after it."""
    whole = [s for s in clocks if s.holds_counts and s.numbers.size == s.sample.size]
    for start, end in permutations(whole[:4], 2):
        joins = np.unique(start.numbers[1:] - end.numbers[:-1]).tolist()
        if joins in ([0], [1]) and end.is_uneven and not words.names_a_clock(end.heading):
            return Choice("runs", chosen, end, origin=start.numbers[0] - joins[0])
    return None
