"""What we write reads back, and whatever we read ends in a sequence or one clear error."""

import os
import random
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeplc import ErrorSequence, InputError, read_errors
from edgeplc._core.runs import Runs
from edgeplc.formats.names import WRITTEN_FORMATS
from edgeplc.formats.reader import ReadOptions, read_error_file, stream_runs
from edgeplc.formats.writer import write_errors
from edgeplc.model.runs import concatenate_runs
from edgeplc.model.sequence import GAP, from_marked_runs, marked_runs


def pieces_of(symbols, multiple=1):
    run = st.tuples(st.sampled_from(symbols), st.integers(1, 40).map(lambda n: n * multiple))
    return st.lists(st.lists(run, max_size=6), max_size=5).map(
        lambda pieces: [
            Runs(np.array([s for s, _ in runs], np.uint8), np.array([n for _, n in runs], np.int64))
            for runs in [*pieces, [(1, 8)]]
        ]
    )


@pytest.mark.parametrize("format", WRITTEN_FORMATS)
@given(data=st.data(), suffix=st.sampled_from(["", ".gz"]))
def test_round_trip(tmp_path, format, data, suffix):
    symbols = [0, 1, 3, GAP] if format in ("text", "csv", "runs") else [0, 1]
    is_packed = format.startswith("packed")
    pieces = data.draw(pieces_of(symbols, multiple=8 if is_packed else 1))
    path = tmp_path / f"errors{suffix}"
    write_errors(path, pieces, format)
    sequence = read_errors(path, format=format if is_packed else "auto", symbols=4)
    assert sequence == from_marked_runs(concatenate_runs(pieces))


@pytest.mark.parametrize("format", ["text", "runs"])
@given(pieces=pieces_of([0, 1, GAP]), suffix=st.sampled_from(["", ".gz"]))
def test_the_mark_of_a_virtual_probe_changes_nothing_else(tmp_path, format, pieces, suffix):
    path, files = tmp_path / f"errors{suffix}", []
    for level_dbfs in (None, -41.5):
        write_errors(path, pieces, format, level_dbfs)
        files.append(read_error_file(path, ReadOptions()))
    assert [file.reading.virtual_probe_dbfs for file in files] == [None, -41.5]
    assert files[1].sequence == files[0].sequence
    assert [*map(str, files[1].reading.notes)] == [*map(str, files[0].reading.notes)]


def test_the_csv_of_a_virtual_probe_starts_with_its_header(tmp_path):
    runs = Runs(np.array([0, 1], np.uint8), np.array([2, 1], np.int64))
    write_errors(tmp_path / "errors.csv", [runs], None, -40)
    assert (tmp_path / "errors.csv").read_text().split() == ["error", "0", "0", "1"]


@pytest.mark.parametrize("gap_bits", [1997, 1998, 1999, 2000, 50_000])
def test_a_csv_may_start_with_a_long_gap(tmp_path, gap_bits):
    runs = Runs(np.array([GAP, 1, 0], np.uint8), np.array([gap_bits, 2, 90], np.int64))
    write_errors(tmp_path / "errors.csv", [runs])
    assert read_errors(tmp_path / "errors.csv") == from_marked_runs(runs)


def test_runs_longer_than_a_piece(tmp_path):
    sequence = ErrorSequence.from_runs([0, 1, 0, 1], [2**20, 1, 3 * 2**20 - 2, 2**20 + 1])
    write_errors(tmp_path / "errors.npy", [marked_runs(sequence)])
    assert np.array_equal(np.load(tmp_path / "errors.npy"), sequence.to_bits())


def test_a_break_keeps_its_sides_apart(tmp_path):
    write_errors(
        tmp_path / "errors",
        [marked_runs(ErrorSequence.join([ErrorSequence.from_bits([1, 0])] * 2))],
    )
    assert (tmp_path / "errors").read_text() == "10?10\n"


@pytest.mark.parametrize(("bits", "format"), [([0, np.nan], "npy"), ([1] * 9, "packed-msb")])
def test_a_failed_write_leaves_the_old_file(tmp_path, bits, format):
    (tmp_path / "errors").write_text("old")
    with pytest.raises(InputError):
        write_errors(tmp_path / "errors", [marked_runs(ErrorSequence.from_bits(bits))], format)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_pipe_is_read_before_it_closes(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    was_read = threading.Event()

    def write():
        with (tmp_path / "pipe").open("w") as pipe:
            print("0001" * 20, file=pipe, flush=True)
            was_read.wait()
            print("11", file=pipe)

    threading.Thread(target=write, daemon=True).start()
    pieces = stream_runs(tmp_path / "pipe")
    assert next(pieces).lengths.sum() == 80
    was_read.set()
    assert sum(runs.lengths.sum() for runs in pieces) == 2


FRAGMENTS = [*b'0011,;\t \n\r"^?.e-[]#{}9x\x00\xff', *b"\xef\xbb\xbf"]


@pytest.mark.parametrize("format", WRITTEN_FORMATS)
def test_fuzz(tmp_path, format):
    chance = random.Random(format)
    path = tmp_path / "errors"
    bits = [chance.random() < 0.3 for _ in range(40)]
    write_errors(path, [marked_runs(ErrorSequence.from_bits(bits))], format)
    seeds = [path.read_bytes(), b"t;n,x\n0;1,0\n1;0,0\n2;1,0\n", b"0,1,1,0\n", b""]
    refused = 0
    for _ in range(400):
        content = bytearray(chance.choice(seeds))
        for _ in range(chance.randint(1, 12)):
            at = chance.randint(0, len(content))
            content[at : at + chance.randint(0, 2)] = bytes(chance.choices(FRAGMENTS, k=2))
        path.write_bytes(content)
        options = {"format": chance.choice(["auto", "auto", format, "row"])}
        try:
            sequence = read_errors(path, column=chance.choice([None, None, 2]), **options)
        except InputError:
            refused += 1
        else:
            assert sequence.bits > 0
            assert max(segment.symbols.max() for segment in sequence.segments) <= 1
    assert 0 < refused < 400
