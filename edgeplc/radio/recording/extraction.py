"""Runs recordings through the receiver, and sums up what it found."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np

from edgeplc._cautions import Caution
from edgeplc._core.runs import Runs
from edgeplc._errors import Error
from edgeplc._text import counted, printable
from edgeplc.link.listening.level_curve import UNLOCKED_CAUSES, LevelPoint
from edgeplc.link.results import Gap, LinkStatus, Measured, Piece
from edgeplc.model.sequence import GAP, Anchor
from edgeplc.noise.phase import SINE_EPOCH
from edgeplc.radio.protocol import Loss, Samples
from edgeplc.radio.receive_chain import LOCKING_SYMBOLS, NEW_CAPTURE, ReceiveChain
from edgeplc.radio.recording.level_table import LevelTable
from edgeplc.radio.recording.radio import RecordingRadio
from edgeplc.radio.recording.readers.contents import IQ, Contents, Wanted
from edgeplc.radio.recording.tuning import WantedTuning

# The link's figures are noted this often, so that a recording that ends in an outage has some.
_STATUS_INTERVAL_BITS = 2**21
# An anchor is given anew when the last one is this far out, which is 20 µs, or this old.
_MAX_ANCHOR_ERROR_CYCLES, _MAX_ANCHOR_AGE_CYCLES = 1e-3, 45


class Extraction:
    """The recordings are captures of one line, in order. Only one is open at a time."""

    def __init__(
        self,
        paths: Sequence[str],
        wanted: Wanted,
        tuning: WantedTuning,
        *,
        with_curve: bool = True,
        curve_seconds: float | None = None,
    ) -> None:
        self._paths, self._wanted, self._tuning = paths, wanted, tuning
        self._table: LevelTable | None = None
        if with_curve and tuning.signal_dbfs is not None:
            self._table = LevelTable(tuning.symbol_rate_hz, tuning.signal_dbfs, curve_seconds)
        self._captures = self._unlocked_bits = 0
        self._bits = self._errors = self._bits_before_lock = self._next_status_bits = 0
        self._first_lock_s = 0.0
        self._gaps: Counter[str] = Counter()
        self._gap_bits: Counter[str] = Counter()
        self._last_cause: str | None = None
        self._locked_status = LinkStatus()
        self._anchor: Anchor | None = None
        self._has_anchors = False

    def pieces(self) -> Iterator[Runs | Anchor | Caution]:
        """The errors from the first lock on, with the sine's phase, and then the cautions.

        Raises Error at the end if there was no lock.
        """
        for entry in self._entries():
            if isinstance(entry, Measured):
                yield from self._new_anchor(entry)
                yield self._count_measured(entry)
                continue
            self._unlocked_bits += entry.bits * (entry.cause in UNLOCKED_CAUSES)
            if self._bits:
                yield self._count_gap(entry)
            else:
                self._bits_before_lock += entry.bits
        self._note_status()
        if not self._bits:
            name = self._paths[0] + " and the others" * (len(self._paths) > 1)
            raise Error(f"{name}: no lock: {self._why_no_lock()}")
        # A file that needs no comment otherwise stays one plain line, as earlier releases wrote it.
        if self._has_anchors or self._tuning.signal_dbfs is not None:
            yield from self.cautions

    @property
    def cautions(self) -> tuple[Caution, ...]:
        return self._chain.status().cautions

    def close(self) -> None:
        if self._table:
            self._table.close()

    def summary(self) -> str:
        link, status = self._locked_status, self._chain.status()
        signal_dbfs = self._tuning.signal_dbfs
        gaps = ", ".join(
            f"{count:,} {cause} ({self._gap_bits[cause]:,} bits)"
            for cause, count in self._gaps.items()
        )
        rows = {"input": self._describe_input()}
        if self._contents.doubt:
            rows["doubt"] = str(self._contents.doubt)
        if signal_dbfs is not None:
            rows["probe"] = (
                f"virtual, at {signal_dbfs:g} dBFS; the line's own distortion is left out"
            )
        rows |= {
            "bits": f"{self._bits:,} measured, from {self._first_lock_s:.4f} s on",
            "errors": f"{self._errors:,} (a rate of {self._errors / self._bits:.3g})",
            "gaps": gaps or "none",
        }
        if link.locked:
            rows["SNR"] = f"{link.snr_db:.1f} dB (Es/N0 between impulses)"
        if link.locked and signal_dbfs is None:
            rows["offsets"] = (
                f"{link.carrier_offset_hz:+z.1f} Hz, {link.clock_offset_ppm:+z.1f} ppm"
            )
            rows["offsets"] += ", spectrum inverted" if link.spectrum_inverted else ""
        if link.level_dbfs is not None:
            rows["level"] = f"{link.level_dbfs:.1f} dBFS"
        if status.clipped_samples:
            rows["clipped"] = counted(status.clipped_samples, "sample")
        if link.mains_hz is not None:
            source = "its sine" if link.phase_zero == "zero_crossing" else "the noise"
            rows["mains"] = f"{link.mains_hz:.2f} Hz, followed by {source}"
        elif self._captures > 1:
            rows["mains"] = "no sine was found, so the captures are not joined in phase"
        lines = [("caution", caution.message) for caution in status.cautions] + [*rows.items()]
        text = "\n".join(f"{name:<9}{text}" for name, text in lines)
        return f"{text}\n\n{self._table.text(self._curve(self._table))}" if self._table else text

    def _describe_input(self) -> str:
        contents = self._contents
        parts = [f"{'real' if contents.is_real else 'complex'}, {contents.sample_rate_hz:.8g} S/s"]
        if channel := contents.channel:
            parts.append("two channels as I and Q" if channel == IQ else f"channel {channel[:40]}")
        if self._captures > 1:
            parts.append(f"{self._captures:,} captures")
        return printable(", ".join(parts))

    def _curve(self, table: LevelTable) -> list[LevelPoint]:
        assert self._tuning.signal_dbfs is not None
        counts = (self._bits, self._errors, self._unlocked_bits)
        return table.points(LevelPoint(self._tuning.signal_dbfs, *counts))

    def _entries(self) -> Iterator[Piece]:
        for path in self._paths:
            with closing(RecordingRadio(path, self._wanted)) as radio:
                yield from self._begin(radio)
                while (piece := radio.read()) is not None:
                    if isinstance(piece, Samples):
                        yield from self._chain.process(piece)
                    elif isinstance(piece, Loss):
                        self._captures += piece == NEW_CAPTURE
                        yield from self._chain.skip(piece)
        yield from self._chain.finish()

    def _begin(self, radio: RecordingRadio) -> list[Piece]:
        tuning, sampling = self._tuning, self._tuning.sampling(radio)
        self._contents: Contents = radio.contents
        self._captures += 1
        if self._captures > 1:
            return self._chain.begin_capture(sampling)
        tap = self._table.keep if self._table else None
        self._chain: ReceiveChain = ReceiveChain(
            sampling, tuning.symbol_rate_hz, tuning.signal_dbfs, tap=tap
        )
        return []

    def _new_anchor(self, entry: Measured) -> Iterator[Anchor]:
        phase, last = entry.mains, self._anchor
        if phase is None or phase.epoch != SINE_EPOCH:
            return
        if last:
            age = (self._bits - last.bit) * last.cycles_per_bit
            error = abs(last.cycles + age - phase.cycles)
            if error < _MAX_ANCHOR_ERROR_CYCLES and age < _MAX_ANCHOR_AGE_CYCLES:
                return
        self._anchor = Anchor(self._bits, phase.cycles, phase.cycles_per_bit, SINE_EPOCH, True)
        self._has_anchors = True
        yield self._anchor

    def _count_measured(self, entry: Measured) -> Runs:
        runs = entry.runs["qpsk"]
        if not self._bits:
            self._first_lock_s = entry.start_s
        self._bits += entry.bits
        self._errors += int(runs.lengths.sum(where=runs.symbols != 0))
        self._last_cause = None
        if self._bits >= self._next_status_bits:
            self._next_status_bits = self._bits + min(self._bits, _STATUS_INTERVAL_BITS)
            self._note_status()
        return runs

    def _count_gap(self, gap: Gap) -> Runs:
        self._gaps[gap.cause] += gap.cause != self._last_cause
        self._gap_bits[gap.cause] += gap.bits
        self._last_cause, self._anchor = gap.cause, None
        return Runs(np.array([GAP], np.uint8), np.array([gap.bits], np.int64))

    def _note_status(self) -> None:
        if (status := self._chain.status()).locked:
            self._locked_status = status

    def _why_no_lock(self) -> str:
        symbols, symbol_rate_hz = self._bits_before_lock // 2, self._tuning.symbol_rate_hz
        is_listening = self._tuning.signal_dbfs is not None
        parts = 1 if is_listening else self._chain.unbroken_parts
        if (held := symbols // parts) < LOCKING_SYMBOLS:
            each = "" if parts == 1 else " in each capture"
            if parts > self._captures:
                each = " between the places at which samples were lost"
            return (
                f"it holds {held:,} symbols{each}, too few to find the pattern in; that takes "
                f"{self._chain.shortest_s:.3g} s"
            )
        if is_listening:
            points = self._curve(self._table) if self._table else []
            locked = (f" to {point.signal_dbfs:g} or more" for point in points if point.bits)
            return f"the virtual probe is lost in the noise; raise --signal-dbfs{next(locked, '')}"
        advice = "check the symbol rate, the sample rate and the tuning"
        if self._contents.is_iq_assumed:
            advice = "its two channels were read as I and Q, and --channel takes one"
        return (
            f"the PRBS-15 pattern is not in its {symbols / symbol_rate_hz:.3g} s at "
            f"{symbol_rate_hz:g} Bd; {advice}; if nothing was sent, use --listen"
        )
