"""A column, row or variable, and what its first values show."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeplc.formats.columns import words
from edgeplc.formats.columns.cells import cell_count, cell_status, cell_symbol, is_label
from edgeplc.formats.pair import looks_like_payload
from edgeplc.model.sequence import GAP, MAX_SYMBOLS

SAMPLE_VALUES = 2000
_MAX_FAILURE_CODES = 4
Numbers = NDArray[np.float64]


@dataclass(eq=False)
class ValueSeries:
    #: What `--column` takes: its name, or else its number.
    label: str
    #: The part of its name that says what it holds, if any.
    heading: str
    #: NaN is a missing value, and infinity one that is no number.
    sample: Numbers
    #: The number of all its values, once that is known.
    size: int | None = None
    #: The sample stands for status words.
    is_status: bool = False
    #: Its words say that some rows are of packets sent, and others are not.
    tells_of_sending: bool = False
    #: A word that comes again and again among its symbols or statuses, and is neither.
    unknown_word: str | None = None
    #: It lies inside a struct, a cell or a matrix.
    is_nested: bool = False
    #: What the values after the sample showed.
    varies_later: bool = False
    skips_later: bool = False

    @classmethod
    def of_cells(
        cls, label: str, heading: str, cells: Sequence[str], size: int | None
    ) -> "ValueSeries":
        cells = cells[:SAMPLE_VALUES]
        plain = cls(label, heading, np.array([_number(cell) for cell in cells], float), size)
        is_plain = np.isfinite(plain.known).all() or plain.holds_symbols(MAX_SYMBOLS)
        plain.unknown_word = _unknown_word(cells, plain.sample) if plain.bits.size else None
        if is_plain and not plain.has_open_round_trips:
            return plain
        statuses = [cell_status(cell, heading) for cell in cells]
        values = [math.inf if s is None else math.nan if s == GAP else s for s in statuses]
        status = cls(label, heading, np.array(values, float), size, is_status=True)
        is_status = status.holds_symbols(2) and (1 in statuses or not plain.numbers.size)
        chosen = status if is_status else plain
        if is_status or (status.bits.size and not plain.numbers.size):
            chosen.unknown_word = _unknown_word(cells, status.sample) or chosen.unknown_word
        chosen.tells_of_sending = len(set(map(words.tells_of_sending, cells))) == 2
        return chosen

    @classmethod
    def of_array(cls, label: str, heading: str, values: NDArray[Any]) -> "ValueSeries":
        if values.dtype.kind in "OU":
            series = cls.of_cells(label, heading, values[:SAMPLE_VALUES].tolist(), values.size)
            series.varies_later = values.size > SAMPLE_VALUES and len(set(values.tolist())) > 1
            return series
        series = cls(label, heading, values[:SAMPLE_VALUES].astype(float), values.size)
        if series.has_open_round_trips:
            losses = np.where(series.sample >= 0, 0, 1).astype(float)
            return cls(label, heading, losses, values.size, is_status=True)
        if values.size > SAMPLE_VALUES:
            series.varies_later = bool(np.fmin.reduce(values) < np.fmax.reduce(values))
            series.skips_later = float(values[-1]) - float(values[0]) >= values.size
        return series

    @cached_property
    def known(self) -> Numbers:
        return np.compress(~np.isnan(self.sample), self.sample)

    @cached_property
    def numbers(self) -> Numbers:
        """Empty unless nearly all that it holds are numbers."""
        numbers: Numbers = self.known[abs(self.known) < 1e300]
        return numbers if numbers.size >= 0.9 * self.known.size else numbers[:0]

    @cached_property
    def steps(self) -> Numbers:
        return np.diff(self.numbers)

    def holds_symbols(self, symbols: int) -> bool:
        """True also with a few stray values, which must not send the choice to another column."""
        count = self.known.size
        strays = count - np.count_nonzero(np.isin(self.known, range(symbols)))
        is_rising = self.steps.size >= 2 and self.steps.min() > 0
        return strays <= max(1, count // 10) and 2 * strays < count and not is_rising

    @property
    def has_open_round_trips(self) -> bool:
        """Round-trip times, of which some are there and some are not."""
        has_ended = np.isfinite(self.sample) & (self.sample >= 0)
        is_time = words.names_a_round_trip(self.heading) and not self.has_measured_negatives
        return is_time and 0 < has_ended.sum() < has_ended.size

    @property
    def has_measured_negatives(self) -> bool:
        """A failure is marked by one of a few codes, such as -1. A jitter takes many values."""
        return np.unique(self.sample[self.sample < 0]).size > _MAX_FAILURE_CODES

    @property
    def is_constant(self) -> bool:
        return np.unique(self.known).size == 1 and not self.varies_later

    @property
    def is_payload(self) -> bool:
        return not self.is_status and self.holds_symbols(2) and looks_like_payload(self.bits)

    @property
    def bits(self) -> Numbers:
        return self.known[np.isin(self.known, (0, 1))]

    @property
    def alternates(self) -> bool:
        """As the values of runs do. An export may repeat the last to mark the end."""
        repeats = np.count_nonzero(self.steps[:-1] == 0)
        return self.steps.size >= 3 and repeats <= self.steps.size // 10

    @cached_property
    def holds_counts(self) -> bool:
        numbers = self.numbers
        is_whole = bool(((numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers))).all())
        return numbers.size > 0 and is_whole and not self.is_status

    @property
    def never_falls(self) -> bool:
        return self.steps.size > 0 and self.steps.min() >= 0 and self.steps.max() > 0

    @property
    def is_uneven(self) -> bool:
        """A clock on which some step is about twice the shortest or more, beyond any jitter."""
        if not self.never_falls:
            return False
        forward = self.steps[self.steps > 0]
        return bool(forward.max() > 1.8 * np.quantile(forward, 0.1))

    @property
    def is_measured(self) -> bool:
        """It varies as no index, index within a frame, even clock or swept setting does."""
        if not self.steps.any() or self.moves.size <= min(self.steps.size / 3, 20):
            return False
        if self.never_falls:
            return self.is_uneven
        onward = self.moves[self.moves > 0]
        return bool(onward.size < 0.7 * self.moves.size or np.ptp(onward) or onward.size < 3)

    @property
    def is_newest_first(self) -> bool:
        return np.count_nonzero(self.steps < 0) > 3 * np.count_nonzero(self.steps > 0) + 1

    @property
    def is_sorted_as_text(self) -> bool:
        texts = [f"{number:.0f}" for number in self.numbers]
        turns = min(np.count_nonzero(self.steps < 0), np.count_nonzero(self.steps > 0))
        return turns >= 2 and sorted(texts) in (texts, texts[::-1])

    @cached_property
    def moves(self) -> Numbers:
        """The steps in the order of time, without those of duplicates."""
        moves: Numbers = self.steps[self.steps != 0]
        return -moves if self.is_newest_first else moves

    @property
    def stride(self) -> int:
        """The greatest number that divides every step."""
        return int(np.gcd.reduce(self.moves.astype(np.int64)))

    @cached_property
    def is_counter(self) -> bool:
        if not self.holds_counts or self.moves.size < 2 or self.numbers.max() < 2:
            return False
        if words.names_a_counter(self.heading):
            return True
        is_time = words.names_a_clock(self.heading) or 1e9 < self.numbers[0] < 2e9
        is_other = is_time or words.names_errors(self.heading)
        mostly_rises = np.count_nonzero(self.moves > 0) >= max(
            0.8 * self.moves.size, 0.3 * self.steps.size
        )
        # A weak link may never deliver two packets in a row. Its counter has at most 16 bits.
        may_be_sparse = not self.heading and self.numbers[0] < 1 << 16 and self._moves_like_losses
        return not is_other and mostly_rises and (1 in self.moves or bool(may_be_sparse))

    @property
    def _moves_like_losses(self) -> bool:
        """Whether its steps are often 1, or are spread as random losses spread them.

        Their 90th percentile is then 3.3 medians or more. A clock's jitter keeps it under 2.
        """
        median, high = np.quantile(abs(self.moves), [0.5, 0.9])
        return bool(np.mean(self.moves == 1) > 0.15 or high > 2.5 * median)

    @property
    def skips_often(self) -> bool:
        """As losses make a counter skip. A measurement that was interrupted leaves a few holes."""
        holes, steps = np.count_nonzero(self.moves > 1), self.moves.size
        return bool(holes > max(2, steps / 50) or holes >= steps / 5)

    @property
    def skips(self) -> bool:
        """Whether it is a counter in which numbers are missing, not just out of order."""
        if not self.is_counter:
            return False
        is_named = words.names_a_counter(self.heading)
        # A few numbers may rise by chance, or be the steps of a sweep.
        is_long = self.moves.size >= (5 if self.never_falls else 10)
        if not (is_named or (is_long and self._moves_like_losses)):
            return False
        is_strided = self.moves.size >= 20 and self.stride > 1
        has_holes = bool((np.diff(np.unique(self.numbers)) > 1).any())
        is_restarted = np.count_nonzero(self.moves > 1) > 2 * np.count_nonzero(self.moves < 0)
        return not is_strided and (self.skips_later or has_holes or is_restarted)


def _number(cell: str) -> float:
    symbol = cell_symbol(cell)
    if symbol is not None:
        return math.nan if symbol == GAP else symbol
    number = cell_count(cell)
    # 01 is a string of bits, not the symbol 1.
    return math.inf if number is None or number in (0, 1) else number


def _unknown_word(cells: Sequence[str], values: Numbers) -> str | None:
    unknown = Counter(cells[i].strip() for i in np.flatnonzero(np.isinf(values)))
    return next((word for word, n in unknown.most_common(1) if n > 1 and is_label(word)), None)
