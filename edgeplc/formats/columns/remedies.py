"""The options that would read a file, each with what it takes the file to be."""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice

import numpy as np

from edgeplc._errors import InputError
from edgeplc.formats.columns import words
from edgeplc.formats.columns.series import ValueSeries
from edgeplc.formats.pair import are_sent_and_received
from edgeplc.formats.reading import Reading
from edgeplc.model.sequence import MAX_SYMBOLS

_MOST_SHOWN = 8


def refusal(reason: str, remedies: Sequence[str]) -> InputError:
    return InputError(f"{reason}: {'; '.join(remedies)}" if remedies else reason)


def listed(some: Sequence[ValueSeries], everything: Sequence[ValueSeries]) -> str:
    numbered = [(str(everything.index(series) + 1), series.label) for series in some[:_MOST_SHOWN]]
    shown = [n if n == label else f"{n} ({label[:40]})" for n, label in numbered]
    return ", ".join(shown) + (", ..." if len(some) > _MOST_SHOWN else "")


def as_errors(candidates: Sequence[ValueSeries], reading: Reading) -> list[str]:
    def remedy(series: ValueSeries) -> str:
        if words.names_successes(series.heading) and not (
            series.is_status or reading.request.is_payload
        ):
            return f"if 0 is a loss, give --column {series.quoted} --invert"
        return f"to read column {series.label}, give --column {series.quoted}"

    return [remedy(series) for series in candidates[:4]]


def as_pair(candidates: Sequence[ValueSeries], reading: Reading) -> list[str]:
    for sent, received in combinations(candidates[:_MOST_SHOWN], 2):
        if not reading.request.is_payload and are_sent_and_received(sent.bits, received.bits):
            if words.names_sent_bits(received.heading):
                sent, received = received, sent
            remedy = reading.as_pair("for sent and received bits", received.label, sent.label)
            return [str(InputError(*remedy.parts))]
    return []


def as_numbers(everything: Sequence[ValueSeries], reading: Reading) -> list[str]:
    """For the series that hold counts."""
    if reading.request.is_payload:
        return []
    instead = " in place of --invert" if reading.request.invert else ""
    if reading.request.column is not None:
        instead = " and no other --column"
    counts = [
        s for s in everything if s.holds_counts and not s.holds_symbols(reading.request.symbols)
    ]
    if any(words.names_a_counter(series.heading) for series in counts):
        counts = [series for series in counts if words.names_a_counter(series.heading)]
    remedies = (r + instead for series in counts for r in _readings(series, everything))
    return list(islice(remedies, 4))


def _readings(series: ValueSeries, everything: Sequence[ValueSeries]) -> Iterator[str]:
    heading, is_alone = series.heading, len(everything) == 1
    column = "" if is_alone else f" --column {series.quoted}"
    is_counter, is_errors = words.names_a_counter(heading), words.names_errors(heading)
    rises = bool((series.steps > 0).all())
    if rises and not is_counter and (is_alone or is_errors or words.names_positions(heading)):
        sizes = {other.size for other in everything if other.size and other.size != series.size}
        sizes = {size for size in sizes if size >= series.numbers.max()}
        bits = str(sizes.pop()) if len(sizes) == 1 else "N"
        options = f"--format positions{column} --bits {bits}"
        yield f"for the positions of errors in {bits} bits, give {options}"
    if series.skips or (series.is_counter and (is_counter or is_alone)):
        yield f"if skipped numbers are losses, give --sequence {series.quoted}"
    elif not rises and (words.names_gaps(heading) or (is_alone and not is_errors)):
        yield f"for the right bits before each error, give --format gaps{column}"
    if is_alone and not rises and (highest := int(np.max(series.numbers))) < MAX_SYMBOLS:
        yield f"for a larger alphabet, give --symbols {highest + 1}"


def as_edges(clock: ValueSeries) -> str:
    """Suggests the lowest rate at which every run is a whole number of bits."""
    if clock.holds_counts and not words.names_a_clock(clock.heading):
        return "give --format edges"
    steps = clock.steps[clock.steps > 0]
    bits = steps / steps.min()
    if abs(bits - bits.round()).max() > 0.1:
        return "give --format edges --bit-rate HZ, with the link's rate"
    rate = f"{bits.round().sum() / steps.sum():.9g}"
    return f"if the shortest run is one bit, give --format edges --bit-rate {rate}"
