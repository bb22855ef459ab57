"""Keeps a live radio that hangs from hanging its reader.

A driver can block in any call, and no call can be interrupted. So the radio is read in a thread of
its own, and only on request, which keeps its arrays valid for as long as they would be otherwise.
"""

import threading
from queue import Empty, SimpleQueue

from edgeplc.radio.protocol import Fault, Idle, Loss, Radio, Samples

STALLED = Fault("stalled", "the source has stopped delivering, and its driver does not answer")
# A radio that works, or is recovering by itself, answers at least every second or two.
_WAIT_S, _MAX_WAITS = 1.0, 3

_Item = Samples | Loss | Fault | Idle | None


class StallGuard:
    """While the radio does not answer, `read` gives `STALLED`, and a `Loss` for the time.

    Waits are counted, not timed, so a host that was suspended does not blame the radio.
    """

    def __init__(self, radio: Radio, wait_s: float = _WAIT_S) -> None:
        self.sample_rate_hz = radio.sample_rate_hz
        self._radio, self._wait_s = radio, wait_s
        self._requests: SimpleQueue[bool] = SimpleQueue()
        self._answers: SimpleQueue[_Item | Exception] = SimpleQueue()
        self._is_asked = self._has_delivered = False
        self._waits = 0
        #: The samples of a stall that are still to be reported as lost.
        self._unreported = 0
        #: The samples that were reported as lost ahead of the radio's own stream.
        self._ahead = 0
        # As a daemon thread, it cannot keep the process alive.
        self._thread = threading.Thread(target=self._serve, name="radio", daemon=True)
        self._thread.start()

    def read(self) -> _Item:
        if self._unreported:
            lost, self._unreported = self._unreported, 0
            self._ahead += lost
            return Loss(lost, STALLED.cause)
        while True:
            if not self._is_asked:
                self._is_asked, self._waits = True, 0
                self._requests.put(True)
            try:
                answer = self._answers.get(timeout=self._wait_s)
            except Empty:
                self._waits += 1
                if self._waits < _MAX_WAITS:
                    continue
                # A radio that has not started yet, or only transmits, has no samples to lose.
                if self._has_delivered:
                    waits = _MAX_WAITS if self._waits == _MAX_WAITS else 1
                    self._unreported = round(waits * self._wait_s * self.sample_rate_hz)
                return STALLED
            self._is_asked = False
            if isinstance(answer, Exception):
                raise answer
            if not isinstance(answer, Samples | Loss):
                return answer
            self._has_delivered = True
            if rest := self._not_yet_reported(answer):
                return rest

    def close(self) -> None:
        """A radio that hangs is closed when it wakes, or else by the end of the process."""
        self._requests.put(False)
        if not self._is_asked:
            self._thread.join(_MAX_WAITS * self._wait_s)

    def _not_yet_reported(self, piece: Samples | Loss) -> Samples | Loss | None:
        """After a stall the radio gives that time too, as a loss or as late samples."""
        if not self._ahead:
            return piece
        size = piece.samples if isinstance(piece, Loss) else piece.values.size
        dropped = min(size, self._ahead)
        self._ahead -= dropped
        if dropped == size:
            return None
        if isinstance(piece, Loss):
            return Loss(size - dropped, piece.cause)
        return piece.part(slice(dropped, None))

    def _serve(self) -> None:
        while self._requests.get():
            try:
                self._answers.put(self._radio.read())
            except Exception as error:
                self._answers.put(error)
        self._radio.close()
