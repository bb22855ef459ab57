import threading
from queue import SimpleQueue

import numpy as np
import pytest

from edgeplc.radio.protocol import Idle, Loss, Samples
from edgeplc.radio.stall_guard import STALLED, StallGuard
from support.commands import wait_until


class HeldRadio:
    """It hangs until the test gives it something to deliver."""

    sample_rate_hz = 1000

    def __init__(self):
        self.items, self.threads, self.is_closed = SimpleQueue(), set(), False

    def read(self):
        self.threads.add(threading.get_ident())
        if isinstance(item := self.items.get(), Exception):
            raise item
        return item

    def close(self):
        self.threads.add(threading.get_ident())
        self.is_closed = True


def next_delivered(guard):
    """Also returns the samples that were reported as stalled on the way."""
    stalled = 0
    while getattr(item := guard.read(), "cause", None) == "stalled":
        stalled += item.samples if isinstance(item, Loss) else 0
    return item, stalled


@pytest.mark.parametrize("late", [Loss(10**6, "overflow"), Samples(np.arange(10**6))])
def test_a_stall_is_a_fault_and_a_loss_and_its_time_is_counted_once(late):
    guard = StallGuard(radio := HeldRadio(), wait_s=0.01)
    radio.items.put(first := Samples(np.ones(5)))
    assert next_delivered(guard) == (first, 0)
    stall = [guard.read() for _ in range(4)]
    assert stall == [STALLED, Loss(30, "stalled"), STALLED, Loss(10, "stalled")]
    radio.items.put(late)
    rest, stalled = next_delivered(guard)
    if isinstance(late, Loss):
        assert rest == Loss(10**6 - 40 - stalled, "overflow")
    else:
        assert np.array_equal(rest.values, late.values[40 + stalled :])
    guard.close()


def test_a_radio_that_only_transmits_loses_nothing_and_is_closed_when_it_wakes():
    guard = StallGuard(radio := HeldRadio(), wait_s=0.01)
    radio.items.put(Idle())
    assert next_delivered(guard) == (Idle(), 0)
    assert [guard.read(), guard.read()] == [STALLED, STALLED]
    guard.close()
    assert not radio.is_closed
    radio.items.put(Idle())
    wait_until(lambda: radio.is_closed)
    assert len(radio.threads) == 1


def test_the_radios_exception_reaches_the_reader():
    guard = StallGuard(radio := HeldRadio(), wait_s=60)
    radio.items.put(ValueError("broken"))
    with pytest.raises(ValueError, match="broken"):
        guard.read()
    guard.close()
    assert radio.is_closed
