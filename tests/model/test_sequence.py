from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeplc import ErrorSequence, InputError
from edgeplc.model.sequence import as_sequence, from_marked_runs, marked_runs


@given(st.lists(st.sampled_from([0, 0, 0, 1, 1, 7, None]), max_size=60))
def test_runs_and_segments_are_those_of_groupby(values):
    sequence = ErrorSequence.from_bits([np.nan if value is None else value for value in values])
    expected = [
        [(symbol, len(list(run))) for symbol, run in groupby(stretch)]
        for is_gap, stretch in groupby(values, key=lambda value: value is None)
        if not is_gap
    ]
    assert [list(zip(*segment, strict=True)) for segment in sequence.segments] == expected
    assert sequence.gap_bits == values.count(None)
    assert sequence.errors == sum(map(bool, values))
    assert sequence.to_bits().tolist() == [value for value in values if value is not None]
    assert from_marked_runs(marked_runs(sequence)) == sequence


def test_no_run_spans_a_join():
    joined = as_sequence([np.array([1, 0, 0]), [0, 0, 1]])
    assert [segment.lengths.tolist() for segment in joined.segments] == [[1, 2], [2, 1]]


@pytest.mark.parametrize("column", [[[0], [1], [1]], np.array([[False], [True], [True]])])
def test_a_column_is_one_segment(column):
    assert as_sequence(column) == ErrorSequence.from_runs([0, 1], [1, 2])


def test_masked_entries_are_gaps():
    sequence = ErrorSequence.from_bits(np.ma.array([0, 1, 1], mask=[0, 1, 0]))
    assert (sequence.bits, sequence.gap_bits, len(sequence.segments)) == (2, 1, 2)


@pytest.mark.parametrize("bits", [[0, 8], [0, -1], [0.5], [255], [np.inf], "0101", np.eye(2), None])
def test_what_is_not_a_symbol_is_refused(bits):
    with pytest.raises(InputError):
        as_sequence(bits)


@pytest.mark.parametrize("lengths", [[1, -1], [1, 0.5], [1], [2**53, 2**53], [1, np.nan]])
def test_bad_run_lengths_are_refused(lengths):
    with pytest.raises(InputError):
        ErrorSequence.from_runs([0, 1], lengths)


def test_a_segment_is_taken_as_runs_and_not_as_two_arrays_of_bits():
    sequence = ErrorSequence.from_bits([0, 0, 0, 1, 1])
    assert as_sequence(sequence.segments[0]) == sequence
