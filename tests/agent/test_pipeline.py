"""The daemon's parts in this process, with a source and a clock of the test's own."""

import threading
import time
from itertools import pairwise, takewhile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeplc._core.runs import encode_runs
from edgeplc._process import systemd
from edgeplc._process.signals import Signals
from edgeplc.agent.batch_queue import Batch, BatchQueue
from edgeplc.agent.config_file import load_config
from edgeplc.agent.daemon import Daemon
from edgeplc.agent.pipeline.cutter import Cutter
from edgeplc.agent.pipeline.link_monitor import LinkMonitor
from edgeplc.agent.pipeline.trackers import Trackers
from edgeplc.agent.publisher import Publisher
from edgeplc.agent.sources import Traits
from edgeplc.link.results import BITS_PER_SYMBOL, LinkStatus, Measured
from edgeplc.radio.protocol import Fault
from edgeplc.store.history import History
from support.commands import wait_until
from support.daemon import bursty_bits, write_config

BITS = bursty_bits(200_000)


def batch_of(bits):
    return Batch([Measured(0, bits.size, {"qpsk": encode_runs(bits)})], time.time())


class ScriptedSource:
    def __init__(self, batches, is_live=False):
        self._batches = batches
        self.traits = Traits(description="a script", bit_rate_bps=10_000, is_live=is_live)

    def batches(self, stop):
        return takewhile(lambda _: not stop.is_set(), self._batches)


@pytest.fixture
def run(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))

    def run(batches, is_live=False, state="state"):
        tables = {"state_dir": state, "model": {"modulations": False}}
        config = load_config(write_config(tmp_path, mosquitto.port, **tables))
        with Signals() as signals:
            Daemon(config, ScriptedSource(batches, is_live), signals).run()
        return History(tmp_path / state)

    return run


@given(st.lists(st.integers(1, 40), min_size=1, max_size=20))
def test_cutting_keeps_every_bit_of_every_modulation(symbols):
    random = np.random.default_rng(sum(symbols))
    bits = {n: random.random(sum(symbols) * size) < 0.2 for n, size in BITS_PER_SYMBOL.items()}
    runs = {name: encode_runs(errors.astype(np.uint8)) for name, errors in bits.items()}
    cutter = Cutter(Measured(0, 2 * sum(symbols), runs), 1)
    parts = [cutter.take(2 * count) for count in symbols]
    for name, size in BITS_PER_SYMBOL.items():
        expanded = [np.repeat(*part.runs[name]) for part in parts]
        assert [part.size for part in expanded] == [count * size for count in symbols]
        assert np.array_equal(np.concatenate(expanded), bits[name])


def test_the_models_do_not_depend_on_how_the_input_is_cut(run):
    results = []
    for name, cuts in (("whole", []), ("cut", [1, 777, 50_000, 50_001, 170_000])):
        with run(map(batch_of, np.split(BITS, cuts)), state=name) as history:
            results.append([(model.bits, model.transition) for model in history.models()])
    assert results[0] == results[1]
    assert [bits for bits, _ in results[0]] == [50_000, 100_000, 150_000, 200_000]


def test_a_stalled_fit_never_holds_up_live_samples_and_the_loss_is_a_gap(run, monkeypatch):
    all_read, update = threading.Event(), Trackers.update
    monkeypatch.setattr(Trackers, "update", lambda *a: all_read.wait(60) and update(*a))

    def batches():
        yield from map(batch_of, np.split(BITS, 1000))
        all_read.set()

    with run(batches(), is_live=True) as history:
        *_, link = history.links()
        stored = sum(stretch.bits for stretch in history.stretches())
    assert link.gap_bits_by_cause == {"overrun": link.gap_bits}
    assert link.gap_bits > BITS.size / 2
    assert link.bits + link.gap_bits == stored == BITS.size


def test_on_a_live_line_a_surge_and_a_change_bring_rounds_forward(run):
    bits = np.concatenate((BITS, bursty_bits(250_000, 2, 0.03)))
    with run(map(batch_of, np.split(bits, 225)), is_live=True) as history:
        models = list(history.models())
        (event,) = history.events()
    ends = [model.bits for model in models]
    assert ends[:4] == [50_000, 100_000, 150_000, 200_000]
    assert ends[4] <= 206_000
    assert event.kind == "channel_changed"
    # One round falls 0.25 s after the piece that showed the change.
    early = next(model for model in models if model.bits % 2000)
    assert early.bits % 2000 == 500
    assert early.error_probability == pytest.approx(bits[BITS.size :].mean(), rel=0.2)
    assert len(models) <= 2 * bits.size / 50_000


def test_an_overrun_keeps_its_place_in_the_stream():
    queue = BatchQueue(lossless=False)
    for _ in range(305):
        queue.put(batch_of(BITS[:10]))
    queue.take(0)
    queue.put(batch_of(BITS[:7]))
    queue.close()
    sizes = [batch.bits for batch in iter(lambda: queue.take(0), None)]
    assert sizes == [10] * 299 + [50, 7]


@pytest.mark.parametrize("jump_s", [-4e8, 4e8])
def test_a_clock_that_jumps_changes_only_the_times(run, monkeypatch, jump_s):
    def batches():
        for index, bits in enumerate(np.split(BITS, 4)):
            yield Batch(batch_of(bits).pieces, 1.8e9 + 5 * index + jump_s * (index in (1, 2)))

    with run(batches(), is_live=True) as history:
        assert [model.sequence for model in history.models()] == [1, 2, 3, 4]
        assert np.array_equal(np.concatenate([np.repeat(*runs) for runs in history.runs()]), BITS)
        around = list(history.stretches(1.8e9 - 100, 1.8e9 + 100))
    assert [stretch.bits for stretch in around] == [50_000, 0, 50_000]


@pytest.mark.parametrize(
    ("owner", "name"), [(Trackers, "update"), (Publisher, "_turn"), (BatchQueue, "put")]
)
def test_an_exception_in_any_thread_ends_the_daemon(run, monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, lambda *_: 1 / 0)

    def batches():
        for _ in range(10**4):
            yield batch_of(BITS[:100])
            time.sleep(0.01)

    with pytest.raises(ZeroDivisionError):
        run(batches())


def test_the_watchdog_starves_while_the_pipeline_is_stuck(run, monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "20000")
    fed, tended, stuck, released = [], [], threading.Event(), threading.Event()
    tend, update = systemd.Watchdog.tend, Trackers.update
    monkeypatch.setattr(systemd, "notify", lambda **fields: fed.extend({"WATCHDOG"} & {*fields}))
    monkeypatch.setattr(systemd.Watchdog, "tend", lambda *a: tend(*a) or tended.append(len(fed)))
    monkeypatch.setattr(
        Trackers, "update", lambda *a: stuck.set() or (released.wait() and update(*a))
    )

    def read_until(condition):
        while not condition():
            yield Batch([], time.time())
            time.sleep(0.001)

    def batches():
        yield from read_until(lambda: len(fed) >= 3)
        yield batch_of(BITS[:100])
        wait_until(stuck.is_set)
        start = len(tended)
        yield from read_until(lambda: len(tended) >= start + 30)
        starved = tended[start + 5 :]
        released.set()
        assert all(a == b for a, b in pairwise(starved))
        yield from read_until(lambda: len(fed) >= starved[-1] + 3)

    run(batches(), is_live=True).close()


def test_a_faltering_radio_is_announced_once_and_counted_each_time():
    events = []
    monitor = LinkMonitor(1000, lambda kind, _, **__: events.append(kind))
    status, fault = LinkStatus(locked=True, snr_db=20.0), Fault("timeout", "no samples")
    for state in (fault, fault, None, fault, None, fault):
        monitor.observe(status, state)
    assert events == ["radio_fault", "radio_back"]
    report = monitor.report()
    assert (report["radio_faults"], report["locked"], report["snr_db"]) == (3, False, None)
