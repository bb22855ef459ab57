import numpy as np
import pytest

from edgeplc import ErrorSequence, InputError, read_errors

RANDOM = np.random.default_rng(4)
SENT = RANDOM.integers(0, 2, 100_000, dtype=np.uint8)
ERRORS = (RANDOM.random(SENT.size) < 0.02).astype(np.uint8)
ERRORS[70_000:73_000] = RANDOM.integers(0, 2, 3000)
JUNK = RANDOM.integers(0, 2, 5000, dtype=np.uint8)


@pytest.fixture
def compare(tmp_path):
    def compare(sent, received, **options):
        sent.tofile(tmp_path / "sent.u8")
        received.tofile(tmp_path / "received.u8")
        return read_errors(tmp_path / "received.u8", sent=tmp_path / "sent.u8", **options)

    return compare


@pytest.mark.parametrize("delay", [0, 1, 4999])
def test_received_late(compare, delay):
    received = np.concatenate((JUNK[:delay], SENT ^ ERRORS, JUNK[:9]))
    assert compare(SENT, received) == ErrorSequence.from_bits(ERRORS)


def test_received_from_the_middle(compare):
    part = slice(30_001, 90_000)
    assert compare(SENT, (SENT ^ ERRORS)[part]) == ErrorSequence.from_bits(ERRORS[part])


def test_a_repeating_pattern_is_matched_in_its_right_period(compare):
    sent = np.resize(SENT[:127], 5000)
    received = np.concatenate((JUNK[:100], sent ^ ERRORS[:5000]))
    assert compare(sent, received) == ErrorSequence.from_bits(ERRORS[:5000])


def test_all_zeros_sent(compare):
    assert compare(np.zeros_like(SENT), ERRORS) == ErrorSequence.from_bits(ERRORS)


def test_inverted_polarity(compare):
    with pytest.raises(InputError, match="change `invert`"):
        compare(SENT, SENT ^ ERRORS ^ 1)
    assert compare(SENT, SENT ^ ERRORS ^ 1, invert=True) == ErrorSequence.from_bits(ERRORS)


def test_unrelated_files_are_refused(compare):
    with pytest.raises(InputError, match="at no delay"):
        compare(SENT, JUNK)


@pytest.mark.parametrize("at", [2000, 80_000])
def test_a_lost_bit_is_refused_and_not_read_as_errors(compare, at):
    with pytest.raises(InputError, match="delay changes"):
        compare(SENT, np.delete(SENT ^ ERRORS, at))


def test_two_columns_of_one_table(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("tx,rx\n" + "".join(f"{SENT[i]},{SENT[i] ^ ERRORS[i]}\n" for i in range(500)))
    sequence = read_errors(path, column="rx", sent=path, sent_column="tx")
    assert sequence == ErrorSequence.from_bits(ERRORS[:500])


def test_the_measured_pair(shared_data):
    received, sent = (shared_data / f"formats/hf-qpsk-{end}.u8" for end in ("received", "sent"))
    assert read_errors(received, sent=sent) == read_errors(shared_data / "traces/hf-qpsk.txt")
