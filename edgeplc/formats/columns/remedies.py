"""The options that would read a file, each with what it takes the file to be."""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice

import numpy as np

from edgeplc._errors import Option, Remedy
from edgeplc.formats.columns import words
from edgeplc.formats.columns.series import ValueSeries
from edgeplc.formats.pair import are_sent_and_received
from edgeplc.formats.reading import Reading, give
from edgeplc.model.sequence import MAX_SYMBOLS

_MAX_SHOWN = 8


def listed(some: Sequence[ValueSeries], everything: Sequence[ValueSeries]) -> str:
    numbered = [(str(everything.index(series) + 1), series.label) for series in some[:_MAX_SHOWN]]
    shown = [n if n == label else f"{n} ({label[:40]})" for n, label in numbered]
    return ", ".join(shown) + (", ..." if len(some) > _MAX_SHOWN else "")


def as_errors(candidates: Sequence[ValueSeries], reading: Reading) -> list[Remedy]:
    def remedy(series: ValueSeries) -> Remedy:
        if words.names_successes(series.heading) and not (
            series.is_status or reading.request.is_payload
        ):
            return give("if 0 is a loss", column=series.label, invert=True)
        return give(f"to read column {series.label}", column=series.label)

    return [remedy(series) for series in candidates[:4]]


def as_pair(candidates: Sequence[ValueSeries], reading: Reading) -> list[Remedy]:
    for sent, received in combinations(candidates[:_MAX_SHOWN], 2):
        if not reading.request.is_payload and are_sent_and_received(sent.bits, received.bits):
            if words.names_sent_bits(received.heading):
                sent, received = received, sent
            return [reading.as_pair("for sent and received bits", received.label, sent.label)]
    return []


def as_numbers(everything: Sequence[ValueSeries], reading: Reading) -> list[Remedy]:
    """For the series that hold counts."""
    if reading.request.is_payload:
        return []
    instead = (" in place of ", Option("invert")) if reading.request.invert else ()
    if reading.request.column is not None:
        instead = (" and no other ", Option("column"))
    counts = [
        s for s in everything if s.holds_counts and not s.holds_symbols(reading.request.symbols)
    ]
    if any(words.names_a_counter(series.heading) for series in counts):
        counts = [series for series in counts if words.names_a_counter(series.heading)]
    remedies = (
        Remedy(*r.parts, *instead) for series in counts for r in _readings(series, everything)
    )
    return list(islice(remedies, 4))


def _readings(series: ValueSeries, everything: Sequence[ValueSeries]) -> Iterator[Remedy]:
    heading, is_alone = series.heading, len(everything) == 1
    column = {} if is_alone else {"column": series.label}
    is_counter, is_errors = words.names_a_counter(heading), words.names_errors(heading)
    rises = bool((series.steps > 0).all())
    if rises and not is_counter and (is_alone or is_errors or words.names_positions(heading)):
        sizes = {other.size for other in everything if other.size and other.size != series.size}
        sizes = {size for size in sizes if size >= series.numbers.max()}
        bits = Option("bits", sizes.pop() if len(sizes) == 1 else None, placeholder="N")
        condition = f"for the positions of errors in {bits.value or 'N'} bits"
        yield Remedy(*give(condition, format="positions", **column).parts, bits)
    if series.skips or (series.is_counter and (is_counter or is_alone)):
        yield give("if skipped numbers are losses", sequence=series.label)
    elif not rises and (words.names_gaps(heading) or (is_alone and not is_errors)):
        yield give("for the right bits before each error", format="gaps", **column)
    if is_alone and not rises and (highest := int(np.max(series.numbers))) < MAX_SYMBOLS:
        yield give("for a larger alphabet", symbols=highest + 1)


def as_edges(clock: ValueSeries) -> Remedy:
    """Suggests the lowest rate at which every run is a whole number of bits."""
    if clock.holds_counts and not words.names_a_clock(clock.heading):
        return give(format="edges")
    steps = clock.steps[clock.steps > 0]
    bits = steps / steps.min()
    if abs(bits - bits.round()).max() > 0.1:
        return Remedy(*give(format="edges").parts, Option("bit_rate_bps", placeholder="HZ"))
    rate = float(f"{bits.round().sum() / steps.sum():.9g}")
    return give("if the shortest run is one bit", format="edges", bit_rate_bps=rate)
