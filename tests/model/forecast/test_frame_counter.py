"""The count of lost frames, against one made bit by bit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeplc import Code
from edgeplc._core.runs import Runs, encode_runs
from edgeplc._core.tally import FrameCounter, FrameLayout
from edgeplc.model.sequence import GAP
from support.coding import counted_failures

A_GAP = Runs(np.array([GAP], np.uint8), np.zeros(1, np.int64))


def brute_force(segments, layout):
    n, symbol_bits, depth, max_wrong = layout
    block_bits, blocks = n * symbol_bits * depth, []
    for segment in segments:
        for start in range(0, segment.size - block_bits + 1, block_bits):
            block = segment[start : start + block_bits] != 0
            codes = (Code(n, n - 2 * t, t, symbol_bits) for t in max_wrong)
            blocks.append(
                [
                    counted_failures(block, c, d).sum()
                    for c, d in zip(codes, (depth, 1), strict=True)
                ]
            )
    lost = np.array(blocks, int).reshape(-1, 2)
    return len(lost), tuple(lost.sum(axis=0)), (lost.sum(axis=1) ** 2).sum()


def bursts(random, runs):
    """Symbols of three kinds, in runs from one bit to several blocks."""
    lengths = np.where(random.random(runs) < 0.03, 900, random.geometric(0.2, runs))
    return np.repeat(random.choice([0, 0, 0, 0, 0, 0, 1, 2], runs), lengths).astype(np.uint8)


@given(st.integers(0, 2**32), st.integers(7, 20), st.integers(1, 8), st.integers(1, 8))
def test_the_count_is_that_of_brute_force_however_the_input_is_cut(seed, n, symbol_bits, depth):
    random = np.random.default_rng(seed)
    layout = FrameLayout(n, symbol_bits, depth, tuple(random.integers(0, 4, 2).tolist()))
    segments = [bursts(random, runs) for runs in (150, 3, 60)]
    counter = FrameCounter()
    counter.set_layout(layout)
    for segment in segments:
        for piece in np.split(segment, np.sort(random.integers(0, segment.size, 9))):
            counter.count(encode_runs(piece))
        counter.count(A_GAP)
    assert counter.tallies == (brute_force(segments, layout), (0, (0, 0), 0))


def test_an_open_block_keeps_its_layout_through_any_number_of_new_ones():
    strict, lenient = FrameLayout(10, 1, 2, (0, 0)), FrameLayout(5, 1, 2, (4, 4))
    counter = FrameCounter()
    counter.set_layout(strict)
    counter.count(encode_runs(np.array([1] + [0] * 4, np.uint8)))
    for layout in (None, lenient):
        counter.set_layout(layout)
        counter.count(encode_runs(np.zeros(5, np.uint8)))
    assert counter.is_carrying
    counter.count(encode_runs(np.array([0] * 5 + [1, 0] * 15, np.uint8)))
    assert counter.tallies == ((3, (3, 0), 3), (1, (1, 1), 4))


@pytest.mark.parametrize("symbol", [0, 1])
def test_a_run_of_any_length_takes_no_time(symbol):
    counter = FrameCounter()
    counter.set_layout(FrameLayout(16, 1, 8, (3, 3)))
    counter.count(Runs(np.array([symbol], np.uint8), np.array([2**53])))
    assert counter.tallies[0] == (2**46, (symbol * 2**49,) * 2, symbol * 2**54)
