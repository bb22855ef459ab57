"""A transmitter and a line for testing the receiver. It shares no code with edgeplc's own."""

from collections import Counter
from dataclasses import dataclass
from functools import cache

import numpy as np

from edgeplc.link.receiver import Receiver
from edgeplc.link.results import Gap

PERIOD = 32767
UNMEASURED = 2
_FINE = 8


@cache
def prbs(short_tap=14, long_tap=15):
    bits = [1] * long_tap
    while len(bits) < PERIOD:
        bits.append(bits[-short_tap] ^ bits[-long_tap])
    return 1 - np.array(bits, np.uint8)


def _shape(symbols, echoes):
    """The pulses at _FINE samples a symbol, made in the frequency domain, so never cut short."""
    size = 4096 * -(-symbols.size // 4096)
    frequency = np.fft.fftfreq(size * _FINE, 1 / _FINE)
    band = np.flatnonzero(abs(frequency) < 0.675)
    response = np.cos(np.pi / 2 * np.clip((abs(frequency[band]) - 0.325) / 0.35, 0, 1))
    paths = sum(gain * np.exp(-2j * np.pi * frequency[band] * late) for late, gain in echoes)
    spectrum = np.zeros(size * _FINE, complex)
    spectrum[band] = np.fft.fft(symbols, size)[band % size] * response * (1 + paths)
    return np.fft.ifft(spectrum * _FINE)


def _cubic(values, times):
    at = times.astype(int)
    x = times - at
    outer = (x + 1) * values[at + 2] - (x - 2) * values[at - 1]
    inner = (x - 1) * values[at] - x * values[at + 1]
    return outer * (x * (x - 1) / 6) + inner * ((x + 1) * (x - 2) / 2)


class Channel:
    """`samples` at a signal power of 1, to be spoiled further. Places are given in symbols."""

    def __init__(
        self, symbols, *, ratio=4, baud=25e3, ppm=0, hz=0, echoes=(), flips=0, bits=None, seed=1
    ):
        self.ratio, self.baud = ratio, baud
        self.random = random = np.random.default_rng(seed)
        self._samples_per_symbol = ratio / (1 + ppm * 1e-6)
        self.flips = (random.random(2 * symbols) < flips).astype(np.uint8)
        margin = 64
        pattern = np.roll(prbs() if bits is None else bits, 2 * random.integers(PERIOD))
        sent = np.resize(pattern, 2 * (symbols + 2 * margin)) ^ np.pad(self.flips, 2 * margin)
        points = (1 - 2.0 * sent).view(complex) / np.sqrt(2)
        index = np.arange(self.at(symbols))
        times = margin + index / self._samples_per_symbol + random.uniform(-0.5, 0.5)
        turns = hz * index / (ratio * baud) + random.random()
        self.samples = _cubic(_shape(points, echoes), _FINE * times) * np.exp(2j * np.pi * turns)
        self.samples /= np.sqrt(np.mean(abs(self.samples) ** 2))

    def at(self, symbol):
        return round(symbol * self._samples_per_symbol)

    def span(self, start, end):
        return slice(self.at(start), None if end is None else self.at(end))

    def add_noise(self, ebn0_db, start=0, end=None):
        return self.add_burst(10 * np.log10(self.ratio / 2) - ebn0_db, start, end)

    def add_burst(self, over_signal_db, start, end):
        part = self.samples[self.span(start, end)]
        noise = self.random.standard_normal(2 * part.size).view(complex)
        part += noise * 10 ** (over_signal_db / 20) / np.sqrt(2)
        return self

    def add_mains_bursts(self, over_signal_db, hz, length_s, drift_hz_per_s=0):
        """Returns each burst's first and last symbol."""
        bursts, time_s = [], self.random.random() / hz
        while self.at(time_s * self.baud) < self.samples.size:
            bursts.append((time_s * self.baud, (time_s + length_s) * self.baud))
            self.add_burst(over_signal_db, *bursts[-1])
            time_s += 1 / (hz + drift_hz_per_s * time_s)
        return bursts

    def add_tone(self, over_signal_db, hz, start=0, end=None):
        part = self.samples[self.span(start, end)]
        turns = hz * np.arange(part.size) / (self.ratio * self.baud)
        part += 10 ** (over_signal_db / 20) * np.exp(2j * np.pi * turns)
        return self

    def scale(self, factor, start=0, end=None):
        self.samples[self.span(start, end)] *= factor
        return self

    def digitise(self, level_dbfs):
        """As a 16-bit converter does, clipping included."""
        steps = np.rint(self.samples.view(float) * 32768 * 10 ** (level_dbfs / 20))
        self.samples = (np.clip(steps, -32768, 32767) / 32768).view(complex)
        return self

    def add_noise_mixture(self, ebn0_db, louder_db, share, length=500):
        """White noise that is `louder_db` louder for `share` of every `length` symbols."""
        self.add_noise(ebn0_db)
        extra_ebn0_db = ebn0_db - 10 * np.log10(10 ** (louder_db / 10) - 1)
        for start in range(0, self.flips.size // 2, length):
            self.add_noise(extra_ebn0_db, start, start + share * length)
        return self

    def receiver(self, **options):
        return Receiver(self.ratio * self.baud, self.baud, **options)

    def receive(self, **options):
        receiver = self.receiver(**options)
        return Reception.finish(receiver, receiver.process(self.samples))


@dataclass
class Reception:
    entries: list
    status: object
    #: 0, 1 or UNMEASURED for each bit time.
    bits: np.ndarray

    @classmethod
    def finish(cls, receiver, entries):
        entries = entries + receiver.finish()
        parts = [
            np.full(e.bits, UNMEASURED) if isinstance(e, Gap) else np.repeat(*e.runs["qpsk"])
            for e in entries
        ]
        return cls(entries, receiver.status(), np.concatenate([[], *parts]).astype(np.uint8))

    @property
    def lock_symbol(self):
        return int(np.flatnonzero(self.bits != UNMEASURED)[0]) // 2

    @property
    def error_rate(self):
        return self.bits[self.bits != UNMEASURED].mean()

    @property
    def gaps(self):
        """The first and last symbol of each gap after the first lock."""
        edges = np.flatnonzero(np.diff(self.bits[::2] == UNMEASURED, append=False)) + 1
        return [tuple(pair) for pair in edges[1:].reshape(-1, 2).tolist()]

    @property
    def gap_bits(self):
        counts = Counter()
        for entry in self.entries:
            if isinstance(entry, Gap):
                counts[entry.cause] += entry.bits
        return counts

    def derived(self, modulation):
        measured = [entry for entry in self.entries if not isinstance(entry, Gap)]
        return np.concatenate([np.repeat(*entry.runs[modulation]) for entry in measured])

    def own_errors(self, flips=None, spoiled=(), margin=12):
        """The symbols at which a measured bit is not the truth, away from the spoiled spans."""
        truth = np.zeros(self.bits.size + 64, np.uint8)
        if flips is not None:
            truth[16 : 16 + flips.size] = flips[: truth.size - 16]
        judged = self.bits != UNMEASURED
        for start, end in spoiled:
            judged[2 * max(int(start) - margin, 0) : 2 * (int(end) + margin + 1)] = False
        # Which symbol is the first is a matter of rounding, and of the strongest echo.
        wrong = [judged & (self.bits != truth[k:][: self.bits.size]) for k in range(8, 25, 2)]
        return (np.flatnonzero(min(wrong, key=np.count_nonzero)) // 2).tolist()


def endless(*, baud, ppm, hz, ebn0_db=None, echoes=(), seed=1):
    """Pieces of one long signal at 4 samples a symbol and -20 dBFS, with fresh noise in each.

    The offsets are rounded so that a piece holds whole samples and whole turns, and can repeat.
    """
    symbols = 8 * PERIOD
    count = round(4 * symbols / (1 + ppm * 1e-6))
    piece_s = count / (4 * baud)
    ppm, hz = (4 * symbols / count - 1) * 1e6, round(hz * piece_s) / piece_s
    channel = Channel(symbols, baud=baud, ppm=ppm, hz=hz, echoes=echoes, seed=seed)
    clean = (0.1 * channel.samples).astype(np.complex64)
    while ebn0_db is None:
        yield clean
    deviation = np.float32(0.1 * 10 ** (-ebn0_db / 20))
    while True:
        noise = channel.random.standard_normal(2 * count, np.float32) * deviation
        yield clean + noise.view(np.complex64)
