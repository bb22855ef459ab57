"""Finds the errors by comparing sent and received bits.

The unknown delay, in either direction, is found by FFT cross-correlation of the starts of the two
files. Blocks with very many errors are correlated again, to detect a lost or added bit.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc._core.runs import Runs, encode_runs
from edgeplc._errors import InputError, Option, Remedy
from edgeplc.formats.reading import Reading
from edgeplc.model.runs import expand_runs
from edgeplc.model.sequence import GAP

# The delay is sought within this many bits at the start of each file.
SEARCH_BITS = 1 << 19
_PIECE_BITS = 1 << 16
_SLIP_BLOCK_BITS = 512
_MIN_CORRELATION = 0.2

Bits = NDArray[np.uint8]


class _Match(NamedTuple):
    delay_bits: int
    correlation: float


class _BitQueue:
    def __init__(self, pieces: Iterable[Runs]) -> None:
        self._pieces = expand_runs(pieces)
        self._bits: Bits = np.empty(0, np.uint8)

    def peek(self, count: int) -> Bits:
        while self._bits.size < count and (piece := next(self._pieces, None)) is not None:
            self._bits = np.concatenate((self._bits, piece))
        return self._bits[:count]

    def drop(self, count: int) -> None:
        self._bits = self._bits[count:]

    def count_rest(self) -> int:
        return self._bits.size + sum(piece.size for piece in self._pieces)


def _centred(bits: Bits) -> NDArray[np.float64]:
    known = bits != GAP
    values = np.where(known, bits - bits.sum(where=known) / max(1, known.sum()), 0.0)
    scaled: NDArray[np.float64] = values / (values.std() or 1.0)
    return scaled


def _best_match(sent: Bits, received: Bits) -> _Match | None:
    """The delay d at which received[n + d] follows sent[n], if chance cannot explain it."""
    size = 1 << (sent.size + received.size).bit_length()
    spectrum = np.fft.rfft(_centred(received), size) * np.fft.rfft(_centred(sent), size).conj()
    delays = np.arange(1 - sent.size, received.size)
    sums = np.fft.irfft(spectrum, size)[delays]
    overlaps = np.minimum(sent.size, received.size - delays) - np.maximum(0, -delays)
    deviations = sums / np.sqrt(overlaps)
    best = int(np.argmax(np.abs(deviations)))
    # A short pattern such as 1010 matches its own inverse as well as itself.
    if deviations.max() > 0.9 * abs(deviations[best]):
        best = int(np.argmax(deviations))
    correlation = sums[best] / overlaps[best]
    by_chance = math.sqrt(2 * math.log(delays.size + 1)) + 2.5
    if abs(deviations[best]) < by_chance or abs(correlation) < _MIN_CORRELATION:
        return None
    return _Match(int(delays[best]), float(correlation))


def looks_like_payload(bits: NDArray[Any]) -> bool:
    """Whether these are like tosses of a coin, as data are and a working link's errors are not."""
    if bits.size < 32:
        return False
    # Three standard deviations of a fair coin, and room for text, which has more 0 than 1.
    slack = 0.05 + 1.5 / math.sqrt(bits.size)
    shares = bits.mean(), np.mean(bits[1:] != bits[:-1])
    words = np.unique(np.convolve(bits[:256], 2 ** np.arange(5), "valid"))
    return all(abs(share - 0.5) < slack for share in shares) and words.size > 14


def are_sent_and_received(first: NDArray[Any], second: NDArray[Any]) -> bool:
    if not (looks_like_payload(first) and looks_like_payload(second)):
        return False
    match = _best_match(first.astype(np.uint8), second.astype(np.uint8))
    return match is not None and match.correlation > 0


def _find_delay(sent: Bits, received: Bits) -> int:
    if not sent.size or not received.size:
        raise InputError("there are no bits to compare")
    match = _best_match(sent, received)
    if match and match.correlation < 0:
        raise InputError(
            "the received bits are the inverse of those sent", Remedy("change ", Option("invert"))
        )
    if match:
        return match.delay_bits
    # Constant or very few bits show no delay, but files of one length that agree need none.
    if sent.size == received.size and np.mean(sent != received) < 0.25:
        return 0
    raise InputError(f"the sent and received bits match at no delay up to {SEARCH_BITS:,} bits")


def _refuse_slip(sent: Bits, received: Bits, wrong: Bits, offset_bits: int) -> None:
    """Refuses a bit slip: a garbled block that, unlike noise, matches at another delay."""
    blocks = wrong[: wrong.size // _SLIP_BLOCK_BITS * _SLIP_BLOCK_BITS] == 1
    garbled = np.flatnonzero(blocks.reshape(-1, _SLIP_BLOCK_BITS).mean(axis=1) > 0.35)
    for block in {*garbled[:2], *garbled[-1:]}:
        start = int(block) * _SLIP_BLOCK_BITS
        match = _best_match(sent, received[start : start + _SLIP_BLOCK_BITS])
        if match and match.correlation > 0.6 and match.delay_bits != -start:
            raise InputError(
                f"the delay changes near received bit {offset_bits + start:,}, so bits were lost "
                "or added: split both files there"
            )


def compare(sent: Iterable[Runs], received: Iterable[Runs], reading: Reading) -> Iterator[Runs]:
    sent_queue, received_queue = _BitQueue(sent), _BitQueue(received)
    delay_bits = _find_delay(sent_queue.peek(SEARCH_BITS), received_queue.peek(SEARCH_BITS))
    sent_queue.drop(max(0, -delay_bits))
    received_queue.drop(offset_bits := max(0, delay_bits))
    while count := min(sent_queue.peek(_PIECE_BITS).size, received_queue.peek(_PIECE_BITS).size):
        ours, theirs = sent_queue.peek(count), received_queue.peek(count)
        wrong = np.where((ours == GAP) | (theirs == GAP), GAP, ours ^ theirs).astype(np.uint8)
        _refuse_slip(ours, theirs, wrong, offset_bits)
        yield encode_runs(wrong)
        sent_queue.drop(count)
        received_queue.drop(count)
        offset_bits += count
    reading.notes.append(f"compared with the sent bits at a delay of {delay_bits:,} bits")
    for name, queue, skipped_bits in (
        ("sent", sent_queue, max(0, -delay_bits)),
        ("received", received_queue, max(0, delay_bits)),
    ):
        if unmatched_bits := skipped_bits + queue.count_rest():
            reading.notes.append(f"{name} bits with no counterpart: {unmatched_bits:,}")
