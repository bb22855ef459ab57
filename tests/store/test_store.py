import os
import shutil
import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeplc._core.runs import Runs
from edgeplc.store import backlog, database, writer
from edgeplc.store.backlog import Outbox
from edgeplc.store.database import DaemonRun
from edgeplc.store.history import History
from edgeplc.store.records import Record, pack_payloads, pack_runs, unpack_runs
from edgeplc.store.writer import Store

RANDOM = np.random.default_rng(1)


@pytest.fixture(autouse=True)
def state(tmp_path, monkeypatch):
    (tmp_path / "run").mkdir()
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path / "run"))
    return tmp_path / "state"


def open_store(state, max_bytes=10**8):
    store = Store(state, DaemonRun(0, "lab", "cenelec-a", "trace", 1000), "lineage", max_bytes)
    store.commit(dict)
    return store


def add_round(store, time_s=0.0, *, deliver=True, commit=True):
    """About 3 kB, of which the QPSK model is a sixth."""
    sequence = store.sequencer.next()
    lengths = RANDOM.integers(1, 256, 500)
    runs = Runs(np.arange(1000, dtype=np.uint8) % 2, np.concatenate((lengths, 256 - lengths)))
    store.add(Record("errors", time_s - 5, time_s, bits=128_000, errors=0, body=pack_runs(runs)))
    payloads = [
        b'{"modulation":"%s","x":"%s"}' % (name, RANDOM.bytes(size).hex().encode())
        for name, size in ((b"bpsk", 1200), (b"qpsk", 400))
    ]
    store.add(Record("models", time_s, time_s, sequence, body=pack_payloads(payloads)))
    if commit:
        store.sequencer.confirm(stored=store.commit(dict))
    if deliver:
        store.outbox.deliver(sequence)
    return sequence


def size_bytes(state):
    return sum(path.stat().st_size for path in state.iterdir())


def break_the_disk(monkeypatch):
    def refuse(*_, **__):
        raise OSError(30, os.strerror(30))

    monkeypatch.setattr(database, "write_state", refuse)
    real_open = os.open
    monkeypatch.setattr(
        os,
        "open",
        lambda path, flags, *rest: (
            refuse()
            if flags & os.O_CREAT and "/state/" in str(path)
            else real_open(path, flags, *rest)
        ),
    )


def reboot(state, monkeypatch, name):
    monkeypatch.setattr(writer, "boot_id", lambda: name)
    for path in (state.parent / "run").iterdir():
        path.unlink()


@given(st.integers(0, 1), st.lists(st.integers(1, 2**53), min_size=1))
def test_runs_come_back_as_they_went_in(first, lengths):
    symbols = ((np.arange(len(lengths)) + first) % 2).astype(np.uint8)
    runs = unpack_runs(pack_runs(Runs(symbols, np.array(lengths))))
    assert (runs.symbols.tolist(), runs.lengths.tolist()) == (symbols.tolist(), lengths)


@given(st.lists(st.tuples(st.booleans(), st.integers(1, 3)), max_size=60))
def test_the_outbox_behaves_as_a_set(steps):
    outbox, expected, last = Outbox(), set(), 0
    for is_added, step in steps:
        if is_added:
            outbox.add(last := last + step)
            expected.add(last)
        else:
            outbox.deliver(last - step)
            expected.discard(last - step)
    assert {n for n in range(last + 2) if n in outbox} == expected
    assert len(outbox) == len(expected)


def test_a_scattered_outbox_stays_small_and_forgets_nothing():
    outbox = Outbox()
    for sequence in range(0, 2000, 2):
        outbox.add(sequence)
    assert len(outbox.ranges) <= 200
    assert all(sequence in outbox for sequence in range(0, 2000, 2))


def test_many_reboots_in_one_outage_do_not_swell_the_backlog():
    outbox = Outbox()
    for boot in range(300):
        outbox.add(boot * 10**9)
    assert len(outbox) == 300


def test_a_commit_waits_for_the_disk(state):
    state.mkdir()
    assert database.pragma(database.open_writable(state / "a"), "synchronous") == 2


def test_under_the_cap_old_data_thins_and_new_data_is_whole(state):
    store = open_store(state, 10**6)
    for index in range(1500):
        add_round(store, 5.0 * index, commit=index % 10 == 9)
        assert size_bytes(state) <= 10**6
    assert size_bytes(state) > 0.7e6
    with History(state) as history:
        assert len(list(history.model_payloads(0, 3000))) == 10
        assert not list(history.model_payloads(0, 3000, "bpsk"))
        assert len(list(history.model_payloads(7000, 7500, None))) == 200
        starts = [stretch.start_s for stretch in history.stretches()]
    assert starts == list(range(int(starts[0]), 7495, 5))
    assert 3000 < starts[0] < 7000


def test_undelivered_models_go_last_and_are_counted(state):
    store = open_store(state, 10**6)
    for index in range(400):
        add_round(store, deliver=False, commit=index % 10 == 9)
    assert (len(store.qpsk_models(1, 400)), store.outbox.discarded) == (400, 0)
    for index in range(600):
        add_round(store, deliver=False, commit=index % 10 == 9)
    assert store.outbox.discarded > 0
    assert list(store.qpsk_models(1, 1000)) == list(range(store.outbox.discarded + 1, 1001))


def test_a_lower_cap_shrinks_the_file(state):
    store = open_store(state)
    for _ in range(1000):
        add_round(store, commit=False)
    store.commit(dict)
    assert size_bytes(state) > 3e6
    store.max_bytes = 10**6
    store.close(dict)
    assert size_bytes(state) <= 10**6


def test_what_a_failed_disk_cannot_take_is_bounded_and_accounted_for(state, monkeypatch):
    monkeypatch.setattr(writer, "_MAX_WAITING_BYTES", 50_000)
    store = open_store(state)
    with monkeypatch.context() as patch:
        break_the_disk(patch)
        for _ in range(100):
            add_round(store, deliver=False)
        assert [change.cause for change in store.take_changes()] == ["read_only"]
        kept = store.qpsk_models(1, 100)
    assert 5 < len(kept) == 100 - store.outbox.discarded < 20
    store.close(dict)
    with History(state) as history:
        assert list(history.model_payloads()) == list(kept.values())
        stretches = list(history.stretches())
    assert stretches[0].gap_cause == "store_fault"
    assert sum(stretch.bits for stretch in stretches) == 100 * 128_000


@pytest.mark.parametrize("damage", ["header", "middle", "cut short", "emptied", "deleted"])
def test_no_damage_brings_a_sequence_back_even_with_the_clock_at_zero(state, monkeypatch, damage):
    monkeypatch.setattr(time, "time", lambda: 0.0)
    last, path = 0, state / database.FILE_NAME
    for turn in (1, 2):
        store = open_store(state)
        assert store.fault is None
        sequences = [add_round(store) for _ in range(10)]
        assert sequences[0] > last
        last = sequences[-1]
        store.close(dict)
        good = path.read_bytes()
        bad = {
            "header": b"x" * 100 + good[100:],
            "middle": good[:3072] + b"\xff" * 9000 + good[12072:],
            "cut short": good[:9000],
        }.get(damage, b"")
        path.unlink() if damage == "deleted" else path.write_bytes(bad)
        open_store(state).close(dict)
        assert not bad or (state / f"edgeplc.sqlite.damaged-{turn}").read_bytes() == bad


def test_a_directory_that_is_deleted_under_it_is_made_again(state):
    store = open_store(state)
    add_round(store)
    shutil.rmtree(state)
    assert add_round(store) == 2
    assert list(store.qpsk_models(1, 2)) == [2]


def test_sequences_rise_over_reboots_on_a_disk_that_has_turned_read_only(state, monkeypatch):
    """The host has no clock of its own: it starts in 1970, and learns the time after a round."""
    published = []

    def boot(name, true_time_s, is_writable):
        reboot(state, monkeypatch, name)
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda: 0.0)
            if not is_writable:
                break_the_disk(patch)
            store = open_store(state)
            add_round(store)
            patch.setattr(time, "time", lambda: true_time_s)
            published.extend(add_round(store) for _ in range(5))
            store.close(dict)

    for hour, is_writable in enumerate([True, False, False, True, True]):
        boot(f"boot {hour}", 1.8e9 + 3600 * hour, is_writable)
    assert published == sorted(set(published))


def test_a_reboot_skips_what_a_dying_disk_could_not_note(state, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 0.0)
    store = open_store(state)
    add_round(store)
    with monkeypatch.context() as patch:
        break_the_disk(patch)
        last = [add_round(store) for _ in range(5)][-1]
        store.close(dict)
    reboot(state, monkeypatch, "another")
    assert add_round(open_store(state)) > last


@given(st.sets(st.integers(1, 40)), st.sets(st.integers(1, 40)), st.integers(0, 41))
def test_numbers_move_between_outboxes_as_between_sets(first, second, before):
    source, target = Outbox(), Outbox()
    source.add_ranges((n, n) for n in first)
    target.add_ranges((n, n) for n in second)
    moved = {n for n in first if n < before}
    assert source.move_to(target, before=before) == bool(moved)
    assert {n for n in range(42) if n in source} == first - moved
    assert {n for n in range(42) if n in target} == second | moved
    assert len(target) == len(second | moved)


def run_once(state):
    store = open_store(state)
    sequences = [add_round(store) for _ in range(3)]
    store.close(dict)
    return sequences


@pytest.mark.parametrize("way", ["replaced", "overwritten", "elsewhere", "after reboots"])
def test_a_restored_copy_goes_on_above_every_published_sequence(state, monkeypatch, way):
    monkeypatch.setattr(time, "time", lambda: 1.8e9 + time.monotonic())
    published = run_once(state)
    copy = shutil.copytree(state, state.with_name("copy"))
    for boot in "abc":
        if way == "after reboots":
            reboot(state, monkeypatch, boot)
        published += run_once(state)
    assert way == "after reboots" or published == list(range(1, 13))
    if way == "replaced":
        shutil.rmtree(state)
    restored = copy if way == "elsewhere" else shutil.copytree(copy, state, dirs_exist_ok=True)
    after = run_once(restored) + run_once(restored)
    assert max(published) < after[0] < 2**53
    assert after == list(range(after[0], after[0] + 6))


def test_a_backup_from_the_first_release_is_a_copy_and_its_original_is_not(state):
    run_once(state)
    (state / "stamp").unlink()
    with closing(sqlite3.connect(state / database.FILE_NAME)) as connection, connection:
        connection.execute("DELETE FROM state WHERE key = 'stamp'")
    backup = shutil.copytree(state, state.with_name("backup"))
    assert run_once(state) == [4, 5, 6]
    shutil.rmtree(state)
    assert run_once(shutil.copytree(backup, state))[0] > 6


def test_a_backup_that_is_put_back_after_a_crash_repeats_nothing(state):
    store = open_store(state)
    add_round(store)
    path, backup = state / database.FILE_NAME, state.with_name("backup")
    with closing(sqlite3.connect(path)) as source, closing(sqlite3.connect(backup)) as target:
        source.backup(target)
    last = [add_round(store) for _ in range(3)][-1]
    store._release()
    shutil.copyfile(backup, path)
    assert run_once(state)[0] > last


def test_a_long_reader_is_a_fault_and_the_cap_holds(state):
    store = open_store(state, 10**6)
    with closing(sqlite3.connect(state / database.FILE_NAME, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM records").fetchall()
        for _ in range(150):
            last = add_round(store)
            assert size_bytes(state) <= 10**6
        (fault,) = store.take_changes()
        assert fault.cause == "full" and "reader" in fault.message
        assert size_bytes(state) > 0.8e6
    store._retry_at = 0
    assert store.commit(dict) and store.take_changes() == [None]
    assert len(store.qpsk_models(1, last)) == 150


def test_links_that_memory_cannot_hold_come_from_the_store(state, monkeypatch):
    monkeypatch.setattr(backlog, "_MAX_REPORTS", 5)
    store = open_store(state)
    for index in range(20):
        if index % 4 == 0:
            store.add(Record("link", 0, 0, body=pack_payloads([b"%d" % index])))
            store.commit(dict)
        store.links.add(b"%d" % index, 0, is_live=False)
    sent = []
    while batch := store.links.oldest(3):
        for link in batch:
            sent.append(int(link.payload))
            store.links.settle(link, is_delivered=True)
    assert (sent, store.links.discarded) == ([0, 4, 8, 12, 15, 16, 17, 18, 19], 15)
    store.close(dict)
    assert not open_store(state).links.is_owing
