"""Works out whether what we publish arrives. It is part of the state machine in `delivery`.

Under MQTT 5 at QoS 1 the acknowledgement says so, and a refused model stays in the outbox.
Otherwise a broker drops messages without a word, so the daemon subscribes to its own `status` and
`model`, and takes their echo as the receipt.

No echo may also mean that the site may write but not read. So a model with no echo leaves the
outbox, and is noted as unconfirmed. The echo of a later one, in this run or another, shows that it
was lost, and puts it back. Meanwhile a trial, which sends the status under MQTT 5, tells the two
cases apart if the broker can.
"""

import math
from collections import deque

from edgeplc.messages.broker import TOO_LARGE, Acknowledged, retry_delay_s
from edgeplc.store.backlog import Outbox

# The wait for an echo. It starts at the acknowledgement, so it need not cover the network's delay.
_ECHO_S = 2.0
_MAX_AWAITED_MODELS = 256
# A dead line makes no new round, so the last is repeated to see if the broker takes it again.
_ROUND_RETRY_S = 10.0
# Each trial is a login in the broker's log, so they are frequent only while it refuses.
_REFUSED_TRIAL_PERIOD_S, _TRIAL_PERIOD_S = 30.0, 600.0


class Receipts:
    """For one connection. Its owner keeps `now_s` current."""

    def __init__(self, outbox: Outbox, unconfirmed: Outbox, now_s: float, *, by_echo: bool) -> None:
        self.now_s = now_s
        self._outbox, self._unconfirmed, self._by_echo = outbox, unconfirmed, by_echo
        # By leaf: why its last message was refused, and since when an echo is awaited.
        self._refusals: dict[str, str] = {}
        self._awaited_since: dict[str, float] = {}
        # The hash and the sequence of each model that may still come back.
        self._sent_models: deque[tuple[int, int]] = deque(maxlen=_MAX_AWAITED_MODELS)
        self._echoed_sequence = 0
        #: The last status that was sent.
        self.status = b""
        self._has_status_arrived = False
        self._status_due_at, self._status_failures = math.inf, 0
        self._has_recovered = self._owes_round = False
        self._round_due_at = self._trial_due_at = 0.0
        self._trial_refusal: str | None = None
        # The newest sequence at the last trial, if that showed a site that may only write.
        self._write_only_at: int | None = None

    @property
    def is_round_due(self) -> bool:
        """Whether the newest round has to be sent again."""
        is_dropped = self._has_status_arrived and "model" in self._silent_leaves()
        is_time = self.now_s >= self._round_due_at
        return self._owes_round or (is_time and (self.is_shut_out or is_dropped))

    @property
    def is_trial_due(self) -> bool:
        return "status" in self._silent_leaves() and self.now_s >= self._trial_due_at

    @property
    def is_status_due(self) -> bool:
        """Whether `online` has to be sent again."""
        return self.now_s >= self._status_due_at

    @property
    def is_shut_out(self) -> bool:
        """Whether the broker refuses models, whatever their size."""
        if self._trial_refusal and "model" in self._silent_leaves():
            return True
        return not self._refusals.get("model", TOO_LARGE).startswith(TOO_LARGE)

    @property
    def awaits_echo(self) -> bool:
        return bool(self._awaited_since) and not self._silent_leaves()

    def fault(self, topics: str) -> str | None:
        """`topics` is the filter that covers the site's."""
        reasons = (self._refusals.get("model"), *self._refusals.values(), self._trial_refusal)
        if reason := next(filter(None, reasons), None):
            remedy = "raise its limit" if TOO_LARGE in reason else f"check its ACL for {topics}"
            return f"the broker drops what we publish: {reason}; {remedy}"
        if self._silent_leaves() and self._write_only_at is None and not self.is_trial_due:
            return (
                "the broker seems to drop what we publish, since it does not come back; "
                f"check that its ACL lets this user write and read {topics}"
            )
        return None

    def take_recovery(self) -> bool:
        """Whether the broker has begun to take what it dropped, since the last call."""
        has_recovered, self._has_recovered = self._has_recovered, False
        return has_recovered

    def on_sent(self, leaf: str, payload: bytes, sequence: int | None) -> None:
        if leaf == "status":
            self.status, self._has_status_arrived, self._status_due_at = payload, False, math.inf
        elif leaf == "model" and sequence is not None:
            self._sent_models.append((hash(payload), sequence))
            self._owes_round, self._round_due_at = False, self.now_s + _ROUND_RETRY_S

    def on_answer(self, leaf: str, sequence: int | None, refusal: str | None) -> None:
        """`sequence` is that of a QPSK model."""
        if refusal:
            self._refusals[leaf] = refusal
        elif self._refusals.pop(leaf, None):
            self._recover()
        if leaf == "status":
            self._on_status_answer(is_refused=bool(refusal))
        elif sequence is not None and not refusal:
            if self._by_echo and leaf == "model" and sequence > self._echoed_sequence:
                self._awaited_since.setdefault(leaf, self.now_s)
                self._unconfirmed.add(sequence)
            elif "model" in self._silent_leaves():
                self._unconfirmed.add(sequence)
            self._outbox.deliver(sequence)
            if leaf == "model" and not self._by_echo:
                self._confirm(sequence)

    def on_echo(self, leaf: str, payload: bytes) -> None:
        if leaf == "model":
            if sequence := dict(self._sent_models).get(hash(payload)):
                self._echoed_sequence = sequence
                self._awaited_since.pop(leaf, None)
                self._confirm(sequence)
        elif payload == self.status:
            self._confirm_status()
        elif payload == b"offline":
            # The will of another connection, such as our last under another client id.
            self._status_due_at = 0.0

    def on_trial(self, answer: Acknowledged | None) -> None:
        """`answer` is None if the broker would not tell."""
        refusal = answer.refusal if answer else self._trial_refusal
        period_s = _REFUSED_TRIAL_PERIOD_S if refusal else _TRIAL_PERIOD_S
        self._trial_due_at = self.now_s + period_s
        if answer is None:
            return
        newest = self._sent_models[-1][1] if self._sent_models else 0
        if not refusal:
            self._status_due_at = math.inf
            if self._trial_refusal:
                self._awaited_since.pop("model", None)
                self._unconfirmed.move_to(self._outbox, before=newest + 1)
                self._has_recovered, self._owes_round = True, bool(newest)
            elif self._write_only_at and newest > self._write_only_at:
                # These were sent between two trials that the broker took.
                self._unconfirmed.discard(self._write_only_at + 1, newest)
        self._trial_refusal, self._write_only_at = refusal, None if refusal else newest

    def _on_status_answer(self, *, is_refused: bool) -> None:
        if not (is_refused or self._by_echo):
            self._confirm_status()
        elif not self._has_status_arrived:
            if not is_refused:
                self._awaited_since.setdefault("status", self.now_s)
            self._status_due_at = self.now_s + _ECHO_S + retry_delay_s(self._status_failures)
            self._status_failures += 1

    def _confirm_status(self) -> None:
        self._has_status_arrived, self._status_due_at, self._status_failures = True, math.inf, 0
        self._awaited_since.pop("status", None)
        if self._trial_refusal:
            self._round_due_at = 0.0
        self._trial_refusal = self._write_only_at = None

    def _confirm(self, sequence: int) -> None:
        self._unconfirmed.deliver(sequence)
        if self._unconfirmed.move_to(self._outbox, before=sequence):
            self._recover()

    def _recover(self) -> None:
        self._has_recovered, self._round_due_at = True, 0.0
        if self._status_due_at < math.inf:
            self._status_due_at = 0.0

    def _silent_leaves(self) -> list[str]:
        waits = self._awaited_since.items()
        return [leaf for leaf, since_s in waits if self.now_s - since_s > _ECHO_S]
