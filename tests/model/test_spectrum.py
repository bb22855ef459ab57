"""The one period detector: what it names, and what it refuses to claim across gaps."""

import numpy as np
import pytest

from edgeplc import ErrorSequence, Tracker, fit
from edgeplc.model.sequence import marked_runs
from edgeplc.model.spectrum import find_line
from edgeplc.model.timeline import BurstTimeline
from support import channels
from support.cycles import draw, wave, windows

PERIOD_BITS = 350
NARROW = windows(1e-4, (0.3, 0.03, 0.3))


def period_of(errors, **options):
    sequence = errors if isinstance(errors, ErrorSequence) else ErrorSequence.from_bits(errors)
    line, _ = find_line(BurstTimeline(marked_runs(sequence)), **options)
    return line and line.fundamental_bits


def cut(errors, lengths, losses, stated=None):
    """Captures with bits lost between them. A gap has the `stated` length, or else its own."""
    starts = np.cumsum(lengths + losses) - lengths - losses
    parts = [errors[start : start + bits] for start, bits in zip(starts, lengths, strict=True)]
    if stated == 0:
        return ErrorSequence.join(map(ErrorSequence.from_bits, parts))
    gaps = [np.full(stated or lost, np.nan) for lost in losses]
    return ErrorSequence.from_bits(np.concatenate([*map(np.append, parts, gaps)]))


def cuts(pattern, count, cycles, random):
    """The lengths of the captures, and of the losses after them."""
    lengths = np.full(count, int(cycles * PERIOD_BITS))
    if pattern == "random":
        lengths = (lengths * random.uniform(0.5, 1.5, count)).astype(int)
        return lengths, random.integers(1, PERIOD_BITS, count)
    if pattern == "triggered":
        return lengths, PERIOD_BITS - lengths % PERIOD_BITS
    return lengths, np.full(count, random.integers(1, PERIOD_BITS))


@pytest.mark.parametrize("period_bits", [5, 7, 8, 10, 17, 20, 23, 54, 417, 5000])
@pytest.mark.parametrize("periodic", [False, True])
def test_the_verdict_names_the_fundamental(period_bits, periodic):
    errors = draw(windows(1e-3, (0, 0.2, 0.3)), 100_000, period_bits, seed=1, wander=0)
    reason = fit(errors, (1, 1), periodic=periodic).validation.reason
    assert int(reason.split()[-2]) == pytest.approx(period_bits, rel=0.005)


@pytest.mark.parametrize("quick", [False, True])
def test_only_the_periods_of_a_modulation_symbol_are_ignored(quick):
    periods = range(2, 50)
    found = [period_of(np.arange(40_000) % period == 0, quick=quick) for period in periods]
    assert [round(bits or 0) for bits in found] == [0 if 12 % p == 0 else p for p in periods]


def test_a_hint_finds_the_period_of_a_symbol_too():
    assert period_of(np.arange(40_000) % 6 == 0, hint_bits=6) == pytest.approx(6, rel=1e-3)


@pytest.mark.parametrize(("swing", "is_poor"), [(0.17, False), (0.28, True)])
@pytest.mark.parametrize("periodic", [False, True])
def test_a_period_matters_from_a_swing_of_a_fifth(swing, is_poor, periodic):
    errors = draw(wave(0.03, swing), 10**6, 1000, seed=1, wander=0)
    assert ("periodic" in fit(errors, (1, 1), periodic=periodic).validation.reason) == is_poor


@pytest.mark.parametrize(("cycles", "period_bits"), [(6, None), (7, pytest.approx(768, rel=0.01))])
def test_a_period_takes_seven_cycles(cycles, period_bits):
    errors = draw(windows(0, (0, 0.1, 0.5)), 768 * cycles, 768, seed=1, wander=0)
    assert period_of(ErrorSequence.join([ErrorSequence.from_bits(errors)] * 20)) == period_bits


@pytest.mark.parametrize("stated", [0, 1, 128], ids=["break", "one mark", "placeholder"])
@pytest.mark.parametrize("pattern", ["equal", "random", "triggered"])
def test_a_period_rests_only_on_what_lies_inside_the_segments(pattern, stated):
    for seed in range(30):
        random = np.random.default_rng(seed)
        cycles = 0.3 * 1.15**seed
        lengths, losses = cuts(pattern, random.choice([13, 20, 100]), cycles, random)
        errors = draw(NARROW, (lengths + losses).sum(), PERIOD_BITS, seed, wander=0)
        found = period_of(cut(errors, lengths, losses, stated))
        if found or cycles > 9:
            assert found == pytest.approx(PERIOD_BITS, rel=0.02)


@pytest.mark.parametrize("stated", [0, 128])
@pytest.mark.parametrize("pattern", ["equal", "random"])
@pytest.mark.parametrize("cycles", [1.2, 3, 4.8, 9.6, 30])
def test_fit_and_tracker_give_the_true_period_or_none(cycles, pattern, stated):
    lengths, losses = cuts(pattern, 20, cycles, np.random.default_rng(1))
    errors = cut(draw(NARROW, (lengths + losses).sum(), PERIOD_BITS, 1), lengths, losses, stated)
    tracker = Tracker((1, 1))
    tracker.update(errors)
    for found in (fit(errors, (1, 1)).periodic, tracker.periodic):
        if cycles < 7:
            assert found is None
        else:
            assert found.model.period_bits == pytest.approx(PERIOD_BITS, rel=0.005)


@pytest.mark.parametrize("pattern", ["equal", "random"])
@pytest.mark.parametrize("cycles", [2.2, 3, 4.8])
def test_true_gap_lengths_carry_the_phase_over_short_segments(cycles, pattern):
    lengths, losses = cuts(pattern, 40, cycles, np.random.default_rng(2))
    # Equal gaps that recur with the period itself could be making it, and are not trusted.
    losses //= 2
    errors = cut(draw(NARROW, (lengths + losses).sum(), PERIOD_BITS, 2, wander=0), lengths, losses)
    assert fit(errors, (1, 1)).periodic.model.period_bits == pytest.approx(PERIOD_BITS, rel=1e-3)


@pytest.mark.parametrize("stated", [0, 128])
def test_regular_gaps_make_no_line_in_stationary_bursts(stated):
    for seed in range(20):
        lengths, losses = cuts("equal", 60, 0.5 + seed, np.random.default_rng(seed))
        channel = channels.bursts(PERIOD_BITS, 10, burst=0.3)
        errors = channels.sequence(channel, (lengths + losses).sum(), seed).to_bits()
        # A receiver that settles after each gap adds errors in the gaps' own rhythm.
        errors[np.cumsum(lengths + losses)[:-1, None] + [2, 5, 9]] = 1
        assert period_of(cut(errors, lengths, losses, stated)) is None
