"""Tabulates a recording's error rate against the virtual probe's level."""

import math
import tempfile
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError
from edgeplc.link.listening.excerpts import Excerpts
from edgeplc.link.listening.level_curve import STEP_DB, LevelPoint, needed_level_dbfs, trace_curve
from edgeplc.link.listening.virtual_probe import ListeningReceiver
from edgeplc.link.results import Piece
from edgeplc.radio.protocol import Loss, Samples

# The usual number shows an error rate of 1e-4. The most make a temporary file of 2 GiB.
_USUAL_SYMBOLS, _MAX_SYMBOLS = 2**18, 2**26
# The receiver's calls cost more than its work on blocks that are much shorter.
_BLOCK_SAMPLES = 2**17
_ERROR_RATES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
# The noise's power is judged from every so many samples.
_POWER_STRIDE = 61


class LevelTable:
    """Give `keep` the baseband, and then ask for the `points`. Each takes `seconds` of it."""

    def __init__(
        self, symbol_rate_hz: float, signal_dbfs: float, seconds: float | None = None
    ) -> None:
        self._symbol_rate_hz, self._signal_dbfs = symbol_rate_hz, signal_dbfs
        if seconds is not None and not 0 < seconds * symbol_rate_hz <= _MAX_SYMBOLS:
            max_s = _MAX_SYMBOLS // symbol_rate_hz
            raise InputError(f"--curve-seconds must be above 0, and at most {max_s:g} here")
        symbols = _USUAL_SYMBOLS if seconds is None else math.ceil(seconds * symbol_rate_hz)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._excerpts = Excerpts(symbols, self._file)

    def keep(self, piece: Samples | Loss) -> None:
        if isinstance(piece, Loss):
            self._excerpts.add_break()
        else:
            self._excerpts.add(piece.values)

    def close(self) -> None:
        self._file.close()

    def points(self, known: LevelPoint) -> list[LevelPoint]:
        """`known` is the whole recording at the stated level. There are none without noise."""
        if not (sizes := list(self._typical_sizes())):
            return []
        # About here, an error rate of 1% is to be expected.
        start_dbfs = 20 * math.log10(np.median(sizes)) + 4
        steps = round((start_dbfs - self._signal_dbfs) / STEP_DB)

        def measure(level_dbfs: float) -> LevelPoint:
            if self._is_stated(level_dbfs):
                return known
            return LevelPoint.of(level_dbfs, self._receive(level_dbfs), self._excerpts.weights())

        return trace_curve(measure, self._signal_dbfs + steps * STEP_DB)

    def text(self, points: list[LevelPoint]) -> str:
        if not points:
            return "Every sample is zero, so this is not a line's noise: was the input muted?"
        lines = [f"{'signal dBFS':>11}  {'error rate':>10}  {'errors':>11}  {'bits':>13}"]
        for point in points:
            rate = f"{point.error_rate:.2e}" if point.bits else "no lock"
            counts = f"{point.errors:11,.0f}  {point.bits:13,.0f}"
            if not (self._excerpts.is_whole or self._is_stated(point.signal_dbfs)):
                counts = f"{'estimated':>11}"
            row = f"{point.signal_dbfs:11.1f}  {rate:>10}  {counts}"
            has_outages = point.bits and point.outage_bits
            lines.append(f"{row}  and outages, counted as half wrong" if has_outages else row)
        for error_rate in _ERROR_RATES:
            if (level_dbfs := needed_level_dbfs(points, error_rate)) is not None:
                lines.append(f"An error rate of {error_rate:.0e} needs {level_dbfs:.1f} dBFS.")
        if not self._excerpts.is_whole:
            kept_s = self._excerpts.max_symbols / self._symbol_rate_hz
            lines.append(
                f"Estimates come from {kept_s:.3g} s of excerpts, with the loudest among them; "
                "--curve-seconds takes more."
            )
        return "\n".join(lines)

    def _is_stated(self, level_dbfs: float) -> bool:
        return math.isclose(level_dbfs, self._signal_dbfs, abs_tol=1e-6)

    def _typical_sizes(self) -> Iterator[float]:
        for noise in self._excerpts.noise():
            if noise is not None:
                sizes = abs(noise[::_POWER_STRIDE]).astype(float)
                if (sizes := sizes[(sizes > 0) & np.isfinite(sizes)]).size:
                    yield float(np.median(sizes))

    def _receive(self, level_dbfs: float) -> Iterator[Piece]:
        receiver = ListeningReceiver(self._symbol_rate_hz, level_dbfs, mains=False)
        block: list[NDArray[np.complex64]] = [np.empty(0, np.complex64)]
        size = 0
        for noise in self._excerpts.noise():
            if noise is None:
                receiver.expect_splice(size)
                continue
            block.append(noise)
            size += noise.size
            if size >= _BLOCK_SAMPLES:
                yield from receiver.process(np.concatenate(block))
                block, size = block[:1], 0
        yield from receiver.process(np.concatenate(block))
        yield from receiver.finish()
