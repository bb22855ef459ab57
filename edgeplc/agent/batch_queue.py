"""The bounded queue from the thread that reads to the thread that fits."""

import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

from edgeplc._cautions import Caution
from edgeplc.link.results import Gap, LinkStatus, Measured, Piece
from edgeplc.link.survey.figures import Omission, SurveyResult
from edgeplc.radio.protocol import Fault

# A minute of a live source, unless the line is so bad that the runs (9 bytes each) fill it first.
_MAX_BATCHES = 300
_MAX_RUNS = 1_000_000
_MAX_LOSSLESS_BATCHES = 2


@dataclass(frozen=True)
class Batch:
    pieces: Sequence[Piece]
    #: The wall clock when the last piece was read.
    time_s: float
    #: None for a trace.
    status: LinkStatus | None = None
    #: The radio's trouble, while it lasts.
    fault: Fault | None = None
    #: What the noise survey has found since the last batch.
    noise: Sequence[SurveyResult | Omission] = ()
    #: What a trace says against the recording that it came from.
    trace_cautions: Sequence[Caution] = ()

    @property
    def cautions(self) -> Sequence[Caution]:
        return self.status.cautions if self.status else self.trace_cautions

    @property
    def bits(self) -> int:
        return sum(piece.bits for piece in self.pieces)

    @property
    def run_count(self) -> int:
        measured = (piece for piece in self.pieces if isinstance(piece, Measured))
        return sum(runs.symbols.size for piece in measured for runs in piece.runs.values())


class BatchQueue:
    """When it is full, a lossless source waits, and a live one leaves a gap and goes on."""

    def __init__(self, *, lossless: bool) -> None:
        self._lossless = lossless
        self._changed = threading.Condition()
        self._batches: deque[Batch] = deque()
        self._run_count = 0
        self._overrun: Batch | None = None
        self._closed = False

    def put(self, batch: Batch) -> None:
        with self._changed:
            if self._lossless:
                self._changed.wait_for(
                    lambda: len(self._batches) < _MAX_LOSSLESS_BATCHES or self._closed
                )
            if self._closed:
                return
            if len(self._batches) >= _MAX_BATCHES or self._run_count >= _MAX_RUNS:
                self._overrun = _as_overrun(self._overrun, batch)
                return
            self._queue_overrun()
            self._batches.append(batch)
            self._run_count += batch.run_count
            self._changed.notify_all()

    def take(self, timeout_s: float) -> Batch | None:
        with self._changed:
            self._changed.wait_for(lambda: self._batches or self._closed, timeout_s)
            if not self._batches:
                return None
            batch = self._batches.popleft()
            self._run_count -= batch.run_count
            if not self._batches:
                self._queue_overrun()
            self._changed.notify_all()
            return batch

    def close(self) -> None:
        """Nothing more is accepted. What is queued can still be taken."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    @property
    def exhausted(self) -> bool:
        with self._changed:
            return self._closed and not self._batches

    def _queue_overrun(self) -> None:
        if self._overrun is not None:
            self._batches.append(self._overrun)
            self._overrun = None


def _as_overrun(earlier: Batch | None, batch: Batch) -> Batch:
    pieces = [*(earlier.pieces if earlier else ()), *batch.pieces]
    bits = sum(piece.bits for piece in pieces)
    gaps = [Gap(pieces[0].start_s, bits, "overrun")] if pieces else []
    return replace(batch, pieces=gaps, noise=batch.noise or (earlier.noise if earlier else ()))
