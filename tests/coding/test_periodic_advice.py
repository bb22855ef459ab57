"""Advice on a periodic model, scored on errors that no Markov chain made."""

import numpy as np
import pytest

from edgeplc import Code, advise, fit
from edgeplc.coding.design_channel import design_for
from edgeplc.coding.estimate import ChannelEstimate
from edgeplc.coding.mode_search import catalogue, usable_depths
from edgeplc.messages.model_document import decode_model_document
from support.coding import counted_failures
from support.periodic_oracles import (
    dimmer,
    mains_errors,
    mains_model,
    periodic_fields,
    with_periodic,
)
from support.sites import bursty, payload

RS = Code.reed_solomon(255, 191)


def design(model):
    return design_for(ChannelEstimate.of_model(model))


def usable(model, code=RS, modulation="qpsk"):
    return set(usable_depths(code, modulation, 130, [design(model).channel.rhythm]))


def bunching(code, depth, period_bits, share=0.08):
    """The most symbols of a codeword that one burst's phase can hold, over their fair number."""
    phases = np.sort(np.arange(code.n) * code.symbol_bits * depth / period_bits % 1)
    ends = np.searchsorted(np.concatenate((phases, phases + 1)), phases + share)
    return (ends - np.arange(code.n)).max() / (share * code.n)


@pytest.mark.parametrize("period_bits", [500, 1250 / 3, 1000])
def test_no_usable_depth_bunches_a_codeword_at_any_period_within_the_wander(period_bits):
    depths = usable(mains_model(period_bits)) - {1}
    periods = period_bits * np.linspace(0.998, 1.002, 41)
    worst = {depth: max(bunching(RS, depth, p) for p in periods) for depth in range(8, 131)}
    assert max(worst[depth] for depth in depths & set(worst)) < 2.2 and max(worst.values()) > 4
    assert min(worst[depth] for depth in set(worst) - depths) > 1.2
    assert len(depths) > 80


@pytest.mark.parametrize(
    ("stretch", "wander", "is_usable"),
    [(1, 0, False), (1.0025, 0, False), (1.004, 0, True), (1.004, 0.0012, False)],
)
def test_the_range_is_three_deviations_and_at_least_a_fifth_of_a_percent(
    stretch, wander, is_usable
):
    assert (125 in usable(mains_model(500 * stretch, wander))) == is_usable


def test_a_narrow_burst_resonates_at_finer_ratios_than_a_wide_one():
    assert 4 in usable(mains_model(16 * 32, share=0.2)) - usable(mains_model(16 * 32, share=0.02))


def test_a_rhythm_serves_other_modulations_at_their_own_bit_rate():
    # Depth 3 strides 24 bits: 1/6 of this cycle in BPSK, but only 1/24 of it in 16QAM.
    model = mains_model(288, share=0.2)
    assert 3 in usable(model, modulation="16qam") - usable(model, modulation="bpsk")


@pytest.mark.parametrize(
    "model", [dimmer(500, 3e-4), dimmer(1250 / 3), mains_model(2500, share=0.02)]
)
def test_the_quick_average_is_close_to_the_full_one(model):
    quick, ratios = design(model).channel, []
    for code, *_ in catalogue():
        for depth in {1, *list(usable_depths(code, "qpsk", 12, [quick.rhythm]))[:2]}:
            asked = code.n, code.symbol_bits, depth, min(code.n // 2, 47)
            full = np.array(quick.refined().failure_rates(*asked))
            near_target = (full > 1e-3) & (full < 2e-2)
            ratios += (
                np.array(quick.failure_rates(*asked))[near_target] / full[near_target]
            ).tolist()
    # The controller enters a mode at half the rate at which it leaves it.
    assert len(ratios) > 30 and min(ratios) > 0.5 and max(ratios) < 2.5
    assert 0.95 < np.median(ratios) < 1.3


@pytest.mark.parametrize("latency_s", [0.25, 1.03])
def test_advice_meets_its_target_at_every_frequency_and_wastes_little(latency_s):
    best = advise(mains_model(500), latency_s=latency_s).best
    assert best.code.failure_rate(mains_model(500), best.depth) <= best.frame_error_rate <= 0.01
    for seed, stretch in enumerate([0.998, 1, 1.001]):
        errors = mains_errors(4 * 10**6, 500 * stretch, seed)
        assert counted_failures(errors, best.code, best.depth).mean() < 0.016
    weaker = Code(best.code.n, best.code.k, int(0.85 * best.code.t), best.code.symbol_bits)
    assert counted_failures(errors, weaker, best.depth).mean() > 0.016


def test_a_fit_is_advised_on_by_its_periodic_model_with_the_margin_of_its_own_verdict():
    plain = fit(bursty(1e-5).sample(4 * 10**6, seed=1), (2, 1))
    good, poor = (advise(with_periodic(plain, dimmer(), v)) for v in ("good fit", "poor fit"))
    exact = advise(dimmer())
    assert [each.basis for each in (exact, good, poor)] == [
        "model as given",
        "good fit",
        "poor fit",
    ]
    assert poor.best.goodput_bps < good.best.goodput_bps <= exact.best.goodput_bps
    assert exact.best.goodput_bps < 0.95 * advise(plain).best.goodput_bps
    assert "repeat every 500.0 bits" in " ".join(good.notes)


def test_at_another_bit_rate_the_cycle_keeps_its_time():
    fields = {"periodic": periodic_fields(dimmer()), "symbol_rate_hz": 25_000}
    found = advise(decode_model_document(payload(bursty(1e-3), **fields)), bit_rate_bps=10**5)
    assert found.best == advise(dimmer(1000), bit_rate_bps=10**5).best


@pytest.mark.parametrize("target", [1e-3, 1e-5, 1e-7])
def test_a_strict_target_binds_under_mains_noise(target):
    """At 1%, the mode of highest goodput meets the target whether it is asked to or not."""
    best = advise(mains_model(500), target_frame_error_rate=target).best
    assert target / 10 < best.frame_error_rate <= target
