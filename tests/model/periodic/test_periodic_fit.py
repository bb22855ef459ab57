import numpy as np
import pytest

from edgeplc import ErrorSequence, InputError, fit, read_errors
from edgeplc.model.sequence import marked_runs
from edgeplc.model.spectrum import find_line
from edgeplc.model.timeline import BurstTimeline
from support import channels
from support.cycles import DIMMER, draw, in_pieces, wave, windows

BITS = 600_000


def cycle_of(errors, states=(1, 1), **options):
    return fit(errors, states, **options).periodic


def noisy_share(model, least):
    return (model.error_probability_at(np.arange(2000) / 2000) > least).mean()


@pytest.mark.parametrize("period_bits", [23.7, 54, 416.667, 500, 1000, 8333.3])
def test_the_period_and_the_edges_are_found_under_wander(period_bits):
    found = cycle_of(draw(windows(1e-4, (0.2, 0.2, 0.05)), BITS, period_bits, seed=1))
    assert found.model.period_bits == pytest.approx(period_bits, rel=0.0021)
    assert noisy_share(found.model, 0.025) == pytest.approx(0.2, abs=0.005 + 1 / period_bits)
    assert found.validation.verdict == "good fit"


def test_the_wander_is_measured():
    model = cycle_of(draw(windows(1e-5, (0, 0.08, 0.05)), 3_000_000, 500, seed=2)).model
    assert model.period_bits == pytest.approx(500, rel=1e-5)
    assert model.wander == pytest.approx(0.002 / np.sqrt(2), rel=0.05)


@pytest.mark.parametrize(("second", "period_bits"), [(0.2, 500), (0.1, 1000)])
def test_unlike_half_cycles_make_a_whole_one(second, period_bits):
    errors = draw(windows(1e-3, (0.1, 0.04, 0.2), (0.6, 0.04, second)), BITS, 1000, seed=3)
    assert cycle_of(errors).model.period_bits == pytest.approx(period_bits, rel=0.003)


def test_the_whole_cycle_of_six_bursts_is_found():
    rates = windows(1e-4, *[(k / 6, 0.02, 0.15 if k else 0.03) for k in range(6)])
    model = cycle_of(draw(rates, BITS, 1000, seed=4)).model
    assert model.period_bits == pytest.approx(1000, rel=0.003)
    assert noisy_share(model, 0.07) == pytest.approx(0.1, abs=0.01)


def test_a_weak_swing_and_a_quiet_line_are_found():
    weak = cycle_of(draw(wave(0.01, 0.3), BITS, 500, seed=5)).model
    assert weak.period_bits == pytest.approx(500, rel=0.003)
    quiet = cycle_of(draw(windows(1e-6, (0.1, 0.05, 0.002)), 3 * BITS, 500, seed=6)).model
    assert noisy_share(quiet, 5e-4) == pytest.approx(0.05, abs=0.02)


def gapped(errors):
    yield in_pieces(errors, 30_000, seed=1)
    yield ErrorSequence.from_bits(np.where(np.arange(BITS) % 777 < 50, np.nan, errors))
    yield np.concatenate((errors[: BITS // 2], np.full(123, np.nan), errors[BITS // 2 + 321 :]))
    yield np.concatenate((errors[: BITS // 2], errors[BITS // 2 + 222 :]))


@pytest.mark.parametrize("case", range(4), ids=["unknown", "short", "wrong length", "unmarked"])
def test_the_phase_is_found_again_after_a_gap(case):
    model = cycle_of(list(gapped(draw(DIMMER, BITS, 500, seed=7)))[case]).model
    assert noisy_share(model, 0.1) == pytest.approx(0.08, abs=0.005)
    assert noisy_share(model, 1e-3) < 0.1


def test_random_bursts_get_states_and_not_regions():
    result = fit(draw(DIMMER, 200_000, 500, seed=8, impulses=(3000, 30, 0.3)))
    found = result.periodic
    assert (found.model.states[0], found.validation.verdict) == (2, "good fit")
    assert found.model.edges.size <= 5
    assert found.log_likelihood > result.log_likelihood
    assert result.validation.verdict == "poor fit"
    parts = len(found.measured_by_phase)
    modelled = found.model.error_probability_at((np.arange(8 * parts) + 0.5) / (8 * parts))
    assert found.measured_by_phase == pytest.approx(modelled.reshape(-1, 8).mean(axis=1), abs=0.03)


def test_no_period_is_invented():
    random = np.random.default_rng(9)
    for seed in range(40):
        model = channels.random_model((1 + seed % 3, 1 + seed % 2), random)
        assert cycle_of(model.sample_runs(100_000, seed), period_bits=500) is None


@pytest.mark.parametrize("rates", [(0.01, 0.01, 0.03), (0.01, 0.03), (0.01, 0.03, 0.01, 0.05)])
def test_the_bits_of_a_symbol_and_regular_gaps_are_no_period(rates):
    errors = np.random.default_rng(1).random(BITS) < np.resize(rates, BITS)
    for bits in (errors, np.where(np.arange(BITS) % 1200 < 120, np.nan, errors)):
        assert find_line(BurstTimeline(marked_runs(ErrorSequence.from_bits(bits))))[0] is None


def test_a_hint_chooses_between_periods_and_the_other_makes_a_poor_fit():
    errors = draw(DIMMER, BITS, 500, seed=1) | draw(windows(0, (0, 0.2, 0.04)), BITS, 1371, seed=2)
    found = cycle_of(errors, period_bits=1360)
    assert found.model.period_bits == pytest.approx(1371, rel=0.003)
    assert "second period" in found.validation.reason


def test_the_verdict_fails_on_bursts_that_the_order_cannot_hold():
    errors = draw(DIMMER, BITS, 500, seed=8, impulses=(3000, 30, 0.3))
    assert cycle_of(errors).validation.verdict == "poor fit"


def test_the_search_can_be_turned_off_and_shows_progress():
    errors, done = draw(DIMMER, 100_000, 500, seed=1), []
    plain, full = fit(errors, (2, 1), periodic=False), fit(errors, (2, 1), progress=done.append)
    assert plain.periodic is None
    assert (full.model, full.validation.verdict) == (plain.model, plain.validation.verdict)
    assert done == sorted(done)
    assert len({fraction for fraction in done if 0.5 < fraction < 1}) > 3


@pytest.mark.parametrize("period_bits", [0, -5, float("nan"), float("inf"), "500"])
def test_a_bad_hint_is_refused(period_bits):
    with pytest.raises(InputError, match="period_bits"):
        fit([0, 1, 0], period_bits=period_bits)


def test_the_measured_hf_trace_has_27_symbols(shared_data):
    found = fit(read_errors(shared_data / "traces" / "hf-qpsk.txt")).periodic
    assert found.model.period_bits == pytest.approx(54, rel=0.005)


def test_a_short_record_allows_for_the_wander_that_it_has_not_seen():
    """Half a swing of the mains, all on one side of its mean frequency."""
    times, period_bits = np.arange(1_500_000), 500
    cycles = (times - 0.002 * np.cos(np.pi * times / times.size) * times.size / np.pi) / period_bits
    chances = windows(1e-5, (0, 0.08, 0.05))(cycles % 1)
    model = cycle_of(np.random.default_rng(1).random(times.size) < chances).model
    assert model.period_bits * (1 + 3 * model.wander) > 1.002 * period_bits
    assert model.wander < 0.0014
    assert cycle_of(draw(DIMMER, BITS, period_bits, seed=1, wander=0)).model.wander < 1e-5
