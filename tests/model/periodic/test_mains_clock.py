"""The periodic model on a known mains clock, against errors drawn from a rate by mains phase."""

from pathlib import Path

import numpy as np
import pytest

from edgeplc import ErrorSequence, InputError, Tracker, fit
from edgeplc.model.sequence import Anchor, anchors_of, with_mains
from edgeplc.model.tracking import cycle_tracker
from edgeplc.model.tracking.tracker import note_mains
from support import channels
from support.cycles import draw, windows

CYCLE_BITS = 700.3
UNLIKE = windows(1e-4, (0.1, 0.04, 0.3), (0.6, 0.02, 0.3))
ALIKE = windows(1e-4, (0.1, 0.04, 0.3), (0.6, 0.04, 0.3))


def capture(rates, cycles, random, *, zero=0.0, epoch=0, sine=True):
    """It starts at a random phase and frequency, which drifts. The clock reads 0 at `zero`."""
    bits = np.arange(int(cycles * CYCLE_BITS))
    steps = (1 + 0.002 * np.sin(2 * np.pi * (random.random() + bits / 1e6))) / CYCLE_BITS
    phases = 1000 * random.random() + steps.cumsum()
    errors = ErrorSequence.from_bits(random.random(bits.size) < rates(phases % 1))
    return with_mains(
        errors, [Anchor(k, phases[k] - zero, steps[k], epoch, sine) for k in bits[::7000].tolist()]
    )


def captures(rates, count, cycles, seed, **clock):
    """As one recording, in which the clock keeps its epoch."""
    random = np.random.default_rng(seed)
    joined = ErrorSequence.join(capture(rates, cycles, random, **clock) for _ in range(count))
    epoch = clock.get("epoch", 0)
    return with_mains(joined, [anchor._replace(epoch=epoch) for anchor in anchors_of(joined)])


def tracked(errors, states=(1, 1)):
    tracker = Tracker(states)
    tracker.update(errors)
    return tracker


def by_fit(errors):
    return fit(errors, (1, 1)).periodic


def by_tracker(errors):
    return tracked(errors).estimate().periodic


either = pytest.mark.parametrize("periodic_of", [by_fit, by_tracker])


def misplaced(found, rates, zero=0.0):
    """The share of the mains cycle in which the model and the truth disagree on a burst."""
    phases, mains = (np.arange(4000) + 0.5) / 4000, found.mains
    modelled = found.model.error_probability_at((phases - mains.start_phase) * mains.periods)
    return ((modelled > 0.1) != (rates((phases + zero) % 1) > 0.1)).mean()


@either
@pytest.mark.parametrize(("count", "cycles"), [(13, 4.8), (30, 1), (60, 0.4), (3, 3), (1, 900)])
def test_captures_of_any_length_give_the_whole_cycle_in_its_place(periodic_of, count, cycles):
    for seed in range(3):
        found = periodic_of(captures(UNLIKE, count, cycles, seed))
        assert found.model.period_bits == pytest.approx(CYCLE_BITS, rel=0.002)
        assert (found.mains.periods, found.mains.phase_zero) == (1, "zero_crossing")
        assert misplaced(found, UNLIKE) < 0.01


def test_the_stationary_verdict_names_the_period_that_only_the_clock_shows():
    reason = fit(captures(UNLIKE, 30, 1, seed=1)).validation.reason
    assert int(reason.split()[-2]) == pytest.approx(CYCLE_BITS, abs=1)


@pytest.mark.parametrize(
    ("rates", "cycles", "periods"),
    [
        (ALIKE, 60, 1),
        (ALIKE, 3000, 2),
        (windows(1e-4, (0.1, 0.04, 0.3), (0.6, 0.04, 0.23)), 3000, 1),
        (windows(1e-4, (0.1, 0.04, 0.3), (0.605, 0.04, 0.3)), 3000, 1),
        (windows(1e-4, *[(0.05 + k / 6, 0.03, 0.3) for k in range(6)]), 3000, 6),
    ],
    ids=["short", "alike", "weaker", "later", "six"],
)
def test_parts_of_the_cycle_are_merged_only_when_shown_to_be_alike(rates, cycles, periods):
    found = by_fit(captures(rates, 20, cycles / 20, seed=1))
    assert found.mains.periods == periods
    assert misplaced(found, rates) < 0.01


@either
def test_captures_without_a_phase_are_placed_by_the_others(periodic_of):
    random = np.random.default_rng(1)
    parts = [capture(UNLIKE, 6, random) for _ in range(30)]
    parts[2::3] = [with_mains(part, []) for part in parts[2::3]]
    found = periodic_of(ErrorSequence.join(parts))
    assert misplaced(found, UNLIKE) < 0.01
    assert found.model.error_probability_at(0.35) < 1e-3


@either
@pytest.mark.parametrize(("count", "cycles"), [(1, 1500), (20, 3)])
@pytest.mark.parametrize("rates", [UNLIKE, ALIKE], ids=["unlike", "alike"])
def test_an_arbitrary_zero_places_the_model_too(periodic_of, rates, count, cycles):
    found = periodic_of(captures(rates, count, cycles, seed=2, zero=0.37, sine=False))
    assert found.mains.phase_zero == "arbitrary"
    assert 0 <= found.mains.start_phase < 1 / found.mains.periods
    assert misplaced(found, rates, zero=0.37) < 0.01


@either
@pytest.mark.parametrize("period_bits", [481, CYCLE_BITS / 2 * 1.004])
def test_a_period_that_is_not_the_mains_is_found_but_not_placed(periodic_of, period_bits):
    clock = capture(UNLIKE, 1000, np.random.default_rng(1))
    errors = draw(windows(1e-4, (0, 0.1, 0.2)), clock.bits, period_bits, seed=1, wander=0)
    found = periodic_of(with_mains(ErrorSequence.from_bits(errors), anchors_of(clock)))
    assert found.model.period_bits == pytest.approx(period_bits, rel=0.001)
    assert found.mains is None


@either
def test_anchors_at_a_stray_frequency_are_not_used(periodic_of):
    errors = captures(UNLIKE, 20, 4.8, seed=1)
    anchors = list(anchors_of(errors))
    anchors[3] = anchors[3]._replace(cycles_per_bit=1e-12)
    anchors[8] = anchors[8]._replace(cycles_per_bit=3.0)
    found = periodic_of(with_mains(errors, anchors))
    assert found.model.period_bits == pytest.approx(CYCLE_BITS, rel=0.002)
    assert misplaced(found, UNLIKE) < 0.01


def test_a_load_that_skips_every_other_cycle_keeps_its_own_period():
    errors = ErrorSequence.from_bits(draw(windows(1e-4, (0, 0.03, 0.3)), 10**6, 1400, 1, wander=0))
    anchors = [Anchor(bit, bit / 700, 1 / 700, 0, True) for bit in range(0, 10**6, 7000)]
    found = by_fit(with_mains(errors, anchors))
    assert (round(found.model.period_bits), found.mains) == (1400, None)


def test_a_clock_makes_no_period_in_stationary_bursts():
    for seed in range(30):
        clock = captures(UNLIKE, 12, 1 + seed % 5, seed)
        channel = channels.bursts(200 * (1 + seed % 7), 10 * (1 + seed % 4), burst=0.3)
        bits = channels.sequence(channel, clock.bits, seed).to_bits()
        errors = ErrorSequence.join(map(ErrorSequence.from_bits, np.split(bits, 12)))
        assert fit(with_mains(errors, anchors_of(clock))).periodic is None


def test_neither_cutting_nor_reading_changes_a_trackers_placement():
    errors, pieces = captures(UNLIKE, 40, 4.8, seed=3), Tracker((1, 1))
    for segment, anchor in zip(errors.segments, anchors_of(errors), strict=True):
        pieces.gap()
        note_mains(pieces, *anchor[1:])
        for piece in np.array_split(np.repeat(*segment), 3):
            pieces.update(piece)
        pieces.estimate()
    assert pieces.periodic == by_tracker(errors)
    assert misplaced(pieces.periodic, UNLIKE) < 0.01


@pytest.mark.parametrize("count", [13, 300])
def test_a_zero_crossing_outlasts_restarts_epochs_and_refits(count):
    tracker = tracked(captures(UNLIKE, count, 4.8, seed=1))
    for epoch in range(1, 4):
        restored = Tracker.restore(tracker.snapshot())
        assert restored.periodic == tracker.periodic
        tracker, tracker.half_life_bits = restored, 2e5
        tracker.update(captures(UNLIKE, 5, 300, seed=epoch, epoch=epoch))
        assert misplaced(tracker.periodic, UNLIKE) < 0.01


@pytest.mark.parametrize("restarts", [False, True])
def test_an_arbitrary_zero_is_withheld_from_a_new_epoch_until_it_is_found_again(restarts):
    tracker = tracked(captures(ALIKE, 1, 1500, seed=1, zero=0.2, sine=False))
    assert misplaced(tracker.periodic, ALIKE, zero=0.2) < 0.01
    if restarts:
        tracker = Tracker.restore(tracker.snapshot())
        assert misplaced(tracker.periodic, ALIKE, zero=0.2) < 0.01
    # A restarted receiver counts its epochs from 0 again.
    clock = {"zero": 0.85, "epoch": 0 if restarts else 1, "sine": False}
    tracker.gap()
    tracker.update(captures(ALIKE, 1, 2, seed=2, **clock))
    assert tracker.periodic.mains is None
    assert Tracker.restore(tracker.snapshot()).periodic.mains is None
    tracker.gap()
    tracker.update(captures(ALIKE, 1, 1500, seed=3, **clock))
    assert misplaced(tracker.periodic, ALIKE, zero=0.85) < 0.01


def test_bursts_that_move_against_the_clock_are_followed():
    moved = windows(1e-4, (0.25, 0.04, 0.3), (0.75, 0.02, 0.3))
    tracker = tracked(captures(UNLIKE, 1, 1500, seed=1))
    tracker.gap()
    tracker.update(captures(moved, 1, 5000, seed=2))
    assert misplaced(tracker.periodic, moved) < 0.01


def test_rare_errors_keep_their_clock_when_they_outlast_the_anchors(monkeypatch):
    monkeypatch.setattr(cycle_tracker, "_MAX_ANCHORS", 200)
    rare = windows(0, (0.1, 0.02, 0.002))
    tracker = Tracker((1, 1), half_life_bits=2e6)
    for seed in range(8):
        tracker.gap()
        tracker.update(captures(rare, 25, 100, seed))
    found = tracker.periodic
    assert (found.mains.periods, found.mains.start_phase) == (1, 0)
    noisy = found.model.error_probability_at(np.arange(1000) / 1000) > 5e-4
    assert np.flatnonzero(noisy)[[0, -1]] == pytest.approx([100, 120], abs=5)


def test_a_stored_placement_stays_readable():
    """The file is `tracked(captures(UNLIKE, 13, 4.8, seed=1))`. Never write it anew."""
    data = (Path(__file__).parents[1] / "tracker-version-2-mains.bin").read_bytes()
    found = Tracker.restore(data).periodic
    assert found.mains.phase_zero == "zero_crossing"
    assert misplaced(found, UNLIKE) < 0.01


def test_joined_sequences_keep_their_anchors_in_epochs_of_their_own():
    part = with_mains(ErrorSequence.from_bits([0, 1, np.nan, 0]), [Anchor(2, 0.5, 0.01, 7)])
    assert anchors_of(ErrorSequence.join([part, part])) == (
        Anchor(2, 0.5, 0.01, 0),
        Anchor(5, 0.5, 0.01, 1),
    )


@pytest.mark.parametrize("fields", [(-1, 0, 0.1), (0, np.nan, 0.1), (0, 0, 0), (0, 0, np.inf)])
def test_an_impossible_anchor_is_refused(fields):
    with pytest.raises(InputError, match="mains phase"):
        with_mains(ErrorSequence.from_bits([0, 1]), [Anchor(*fields, 0)])
