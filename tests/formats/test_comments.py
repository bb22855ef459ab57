"""edgeplc's own comment lines may stand anywhere in a `text` or `runs` file."""

import gzip
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from edgeplc import ErrorSequence, InputError
from edgeplc.formats import reading
from edgeplc.formats.reader import ReadOptions, read_error_file, stream_runs

RANDOM = np.random.default_rng(3)
PAYLOAD = "".join(map(str, RANDOM.integers(0, 2, 200)))
LINES = {
    "like a length": ["1000", "0" * 990 + "1" * 10],
    "like sent and received": [PAYLOAD, PAYLOAD],
    "like one a line": [*"0100010000100100000100", "10"],
    "like numbers": ["1", "10", "11", "100", "101"],
    "long": ["0" * 700_000 + "1", "1", "?" * 5 + "01" * 200_000],
    "many": [PAYLOAD[n % 90 : n % 90 + 1 + n % 70] for n in range(9000)],
}
HEAD = ["# caution: seq=1, error: 0", "# virtual probe at -40 dBFS"]


def sequence_of(digits):
    return ErrorSequence.from_bits([np.nan if digit == "?" else int(digit) for digit in digits])


@pytest.mark.parametrize("head", [HEAD, []])
@pytest.mark.parametrize("name", LINES)
def test_lines_of_any_length_are_one_stream(saved, name, head):
    marks = [f"# mains at bit {n}: 0.25 cycles, 50 Hz" for n in range(len(LINES[name]))]
    lines = [*head, *(line for pair in zip(LINES[name], marks, strict=True) for line in pair)]
    for content in ("\n".join(lines), gzip.compress("\r\n".join([*lines, ""]).encode())):
        file = read_error_file(saved(content), ReadOptions())
        assert file.sequence == sequence_of("".join(LINES[name]))
        assert file.reading.comments == head + marks
        assert file.reading.virtual_probe_dbfs == (-40 if head else None)
        assert not any("line" in str(note) for note in file.reading.notes)


def test_a_pipe_that_pauses_after_its_head_and_inside_a_comment(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    stream = stream_runs(path)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(next, stream)
        with path.open("wb", buffering=0) as pipe:
            pipe.write("\n".join([*HEAD, ""]).encode())
            while not (stream.reading.comments or first.done()):
                os.sched_yield()
            pipe.write(b"0^5 1^2\n# ma")
            assert first.result().lengths.tolist() == [5, 2]
            assert stream.reading.take_comments() == HEAD
            pipe.write(b"ins at bit 7: 0.5\n0^9\n")
    assert [runs.lengths.tolist() for runs in stream] == [[9]]
    assert stream.reading.take_comments() == ["# mains at bit 7: 0.5"]


def test_comments_past_the_limits_are_counted(saved, monkeypatch):
    monkeypatch.setattr(reading, "MAX_COMMENT_CHARACTERS", 20)
    text = f"# mains {'x' * 600_000}\n0\n# mains 1\n0\n# mains 2\n1\n# mains 3\n0"
    file = read_error_file(saved(text), ReadOptions())
    assert file.sequence == sequence_of("0010")
    assert file.reading.comments == ["# mains 1", "# mains 2"]
    assert "comments past the limit, not used: 2" in file.describe()


@pytest.mark.parametrize("line", ["01# mains 2", "# main"])
def test_other_text_is_still_refused_by_its_line(saved, line):
    with pytest.raises(InputError, match="line 4"):
        read_error_file(saved(f"# mains 0\n{PAYLOAD}\n# mains 1\n{line}\n01"), ReadOptions())
