"""The controller's logic, on a clock that the test moves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeplc import Model
from edgeplc.coding.codes import Code
from edgeplc.fleet import sites
from support.controller import ROBUST, Bench, mode
from support.sites import bursty, payload

GOOD, BAD, HOPELESS = bursty(1e-5), bursty(3e-3), bursty(0.3)
YEAR_S = 3e7


@pytest.fixture
def bench():
    return Bench()


def test_a_lone_minimal_model_is_advised_on_at_once(bench):
    advice = bench.round(BAD, 7)
    assert (advice.sequence, advice.reason, advice.modulation) == (7, "model", "qpsk")
    rate = Code(advice.n, advice.k, advice.t, advice.symbol_bits).failure_rate(BAD, advice.depth)
    assert advice.frame_error_rate == pytest.approx(rate) and rate <= 1e-2
    assert advice.goodput_bps == pytest.approx(50_000 * advice.k / advice.n * (1 - rate))
    assert advice.latency_s <= 0.25 and bench.wait(1) is None


def test_it_chooses_among_the_modulations_of_the_same_round(bench):
    for leaf, model in {"bpsk": GOOD, "8psk": GOOD, "16qam": HOPELESS}.items():
        bench.model(model, 1, f"model/{leaf}")
    assert bench.wait(0.1) is None
    bench.model(GOOD, 1)
    assert bench.wait().modulation == "8psk"
    assert bench.round(GOOD, 2) is None, "the rest of the round may still come"
    assert bench.wait(0.5).modulation == "qpsk"


def test_a_round_may_start_with_its_qpsk_model(bench):
    for sequence in (1, 2, 3):
        early = bench.round(GOOD, sequence)
        bench.model(GOOD, sequence, "model/16qam")
        assert (early is None) == (sequence > 1)
        assert bench.wait().modulation == "16qam"


def test_it_steps_down_at_once_and_up_only_for_a_gain_that_lasts(bench):
    line = [GOOD, BAD, GOOD, BAD, GOOD, GOOD]
    modes = [mode(bench.round(model, i)) for i, model in enumerate(line)]
    fast, slow = modes[:2]
    assert fast != slow and modes == [fast, slow, slow, slow, slow, fast]


def test_a_wavering_estimate_hardly_changes_the_mode(bench):
    rates = 2e-3 * np.random.default_rng(1).uniform(0.95, 1.05, 60)
    held = [bench.round(bursty(rate), i) for i, rate in enumerate(rates)]
    afresh = [Bench().round(bursty(rate), 1) for rate in rates]
    assert len({*map(mode, held)}) <= 2 < len({*map(mode, afresh)})
    assert max(advice.frame_error_rate for advice in held) <= 1e-2


def test_a_hopeless_line_gets_the_robust_mode_and_its_prediction(bench):
    advice = bench.round(HOPELESS, 1)
    assert (advice.reason, mode(advice), advice.goodput_bps) == ("target_not_met", ROBUST, None)
    bench.model(HOPELESS, 2, "model/bpsk")
    bench.model(HOPELESS, 2)
    assert bench.wait().frame_error_rate > 1e-2 and bench.wait(1) is None


def test_after_a_surge_it_trusts_only_trackers_that_have_caught_up(bench):
    counted = {"model/16qam": [0, 0, 0], "model": [0, 0, 0]}

    def report(sequence, seconds, line, afresh=None):
        bench.wait(seconds)
        for (leaf, counts), bit_rate in zip(counted.items(), (100_000, 50_000), strict=True):
            bits = int(seconds * bit_rate)
            counts[0] += bits
            counts[1] += int(bits * line.error_probability)
            counts[2] = bits if leaf == afresh else counts[2] + bits
            model = line if counts[2] < 10**6 else GOOD
            fields = dict(zip(("bits", "errors", "effective_bits"), counts, strict=True))
            bound = 1.1 * model.error_probability
            bench.model(model, sequence, leaf, error_probability_upper_bound=bound, **fields)
        return bench.wait()

    assert report(1, 100, GOOD).modulation == "16qam"
    assert (report(2, 0.5, BAD).reason, bench.wait(0.3)) == ("changing", None)
    slow = report(3, 1, BAD, afresh="model/16qam")
    assert slow.modulation == "16qam" and slow.k / slow.n < 0.8
    assert mode(report(4, 1, BAD)) == mode(slow), "the QPSK model is still of the good line"
    assert report(5, 5, GOOD).reason == "model"


def test_an_offline_site_falls_back_and_recovers(bench):
    before = bench.round(GOOD, 1)
    bench.send("status", b"offline")
    advice = bench.wait()
    assert (advice.reason, advice.sequence, mode(advice)) == ("offline", 1, ROBUST)
    bench.send("status", b"online")
    assert mode(bench.wait()) == mode(before)


@pytest.mark.parametrize(
    ("options", "fields", "limit_s"),
    [({}, {}, 20), ({}, {"publish_interval_s": 60}, 240), ({"stale_after_s": 3}, {}, 3)],
)
def test_a_model_goes_stale_even_if_it_is_sent_again(options, fields, limit_s):
    bench = Bench(**options)
    bench.round(GOOD, 1, **fields)
    assert bench.wait(limit_s - 1) is None
    bench.model(GOOD, 1, **fields)
    advice = bench.wait(2)
    assert (advice.reason, mode(advice)) == ("stale", ROBUST)
    assert bench.round(GOOD, 2).reason == "model"


def test_a_site_with_no_model_is_given_time_for_one(bench):
    bench.send("status", b"online")
    assert bench.wait(10) is None
    advice = bench.wait(11)
    assert (advice.reason, advice.sequence, mode(advice)) == ("no_model", None, ROBUST)


@pytest.mark.parametrize(("lag_s", "reason"), [(3, "model"), (60, "stale"), (-YEAR_S, "stale")])
def test_a_retained_model_is_as_old_as_it_says(bench, lag_s, reason):
    assert bench.round(GOOD, 1, lag_s=lag_s, retained=True).reason == reason


def test_a_wrong_clock_costs_a_site_one_round(bench):
    lags_s = [YEAR_S, YEAR_S, 0, -YEAR_S, 3600, 3600]
    reasons = [bench.round(GOOD, i, lag_s=lag_s).reason for i, lag_s in enumerate(lags_s)]
    assert reasons == ["stale", "model", "model", "model", "stale", "model"]


def test_older_models_are_counted_and_skipped(bench):
    bench.round(GOOD, 10)
    assert [bench.round(BAD, sequence) for sequence in (8, 9, 10)] == [None] * 3
    assert bench.skipped == {"out_of_order": 2, "repeated": 1}


def test_a_site_that_lost_its_store_is_taken_back(bench):
    bench.round(GOOD, 10**9)
    bench.send("status", b"offline")
    bench.send("status", b"online")
    assert bench.round(GOOD, 1).sequence == 1
    assert bench.round(GOOD, 0) is None


def test_even_if_its_restart_was_missed(bench):
    bench.round(GOOD, 10**9)
    advice = [bench.round(GOOD, sequence) for sequence in range(1, 7)]
    assert [each and each.sequence for each in advice] == [None] * 4 + [5, 6]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xff\x00{", "malformed"),
        (b"[" * 100_000, "malformed"),
        (b" " * 300_000 + payload(GOOD, 2), "too_large"),
        (payload(GOOD, 2, time="noon"), "malformed"),
        (payload(GOOD, 2**63), "malformed"),
        (payload(GOOD, 2, states=[1, 1]), "malformed"),
        (payload(GOOD, 2, transition=[[0.5] * 3] * 3), "malformed"),
        (payload(GOOD, 2, error_probability=float("nan")), "malformed"),
        (payload(GOOD, 2, symbol_rate_hz=1e308), "malformed"),
        (payload(GOOD, 2, states=None, transition=None, stationary=None), "malformed"),
    ],
    ids=lambda value: value if isinstance(value, str) else len(value),
)
def test_a_bad_payload_is_counted_and_changes_nothing(bench, content, cause):
    bench.round(GOOD, 1)
    bench.send("model", content)
    assert bench.wait() is None and bench.skipped == {cause: 1}
    assert bench.round(GOOD, 2).sequence == 2


EDGES = st.sampled_from([0, 5e-324, 1e-200, 1e-17, 1e-3, 0.5, 1 - 1e-16, 1])


@given(
    st.lists(EDGES, min_size=6, max_size=6),
    st.sampled_from([0, 1, 1e-320, 10**6, 10**400]),
    st.booleans(),
)
def test_extreme_but_valid_models_get_finite_advice(values, bits, has_model):
    a, b, c, d, bound, counted = values
    rows = [[1 - a, 0, a], [0, 1 - b, b], [c * d, c * (1 - d), 1 - c]]
    fields = {"transition": rows} if has_model else {"transition": None, "states": None}
    fields["bits" if isinstance(bits, int) else "effective_bits"] = bits
    bench = Bench()
    advice = bench.round(
        GOOD, 1, error_probability_upper_bound=bound, error_probability=counted, **fields
    )
    assert bench.skipped if advice is None else 0 <= (advice.frame_error_rate or 0) <= 1e-2


def test_the_number_of_sites_is_bounded(bench, monkeypatch):
    monkeypatch.setattr(sites, "MAX_SITES", 1)
    bench.send("status", b"online", site="first")
    assert bench.round(GOOD, 1) is None and bench.skipped == {"too_many_sites": 1}
    bench.wait(600)
    assert bench.round(GOOD, 2).site == "lab" and list(bench.controller.fleet.sites) == ["lab"]


def test_sites_are_chosen_by_name_or_pattern():
    assert Bench("l?b*").round(GOOD, 1) and not Bench("north-*", "la").round(GOOD, 1)


@pytest.mark.parametrize(("interval_s", "limit_s"), [(1, 10), (2.5, 10), (3, 12), (None, 20)])
def test_a_model_lasts_four_intervals_and_at_least_ten_seconds(bench, interval_s, limit_s):
    bench.round(GOOD, 1, publish_interval_s=interval_s)
    assert bench.wait(limit_s - 0.15) is None and bench.wait(0.3).reason == "stale"


def test_a_first_model_is_awaited_for_twenty_seconds(bench):
    bench.wait(1000)
    bench.send("status", b"online")
    assert bench.wait(19.85) is None and bench.wait(0.3).reason == "no_model"


def test_after_a_reconnection_retained_news_is_awaited_before_advising_again(bench):
    bench.round(GOOD, 1)
    bench.controller.advise_again(bench.now)
    assert bench.wait(0.25) is None and bench.wait(0.1).sequence == 1


def test_a_payload_may_have_256_kib(bench):
    for sequence, size in enumerate((256 * 1024, 256 * 1024 + 1)):
        bench.send("model", payload(GOOD, sequence, bench.now.unix_s).ljust(size))
    assert bench.wait().sequence == 0 and bench.skipped == {"too_large": 1}


@pytest.mark.parametrize(("states", "is_taken"), [((8, 8), True), ((8, 8, 1), False)])
def test_a_model_may_have_sixteen_states(bench, states, is_taken):
    classes = np.repeat(range(len(states)), states)
    weights = (classes[:, None] != classes) + 1e4 * np.diag(classes == 0)
    bench.round(Model(weights / weights.sum(axis=1, keepdims=True), states), 1)
    assert bench.skipped == ({} if is_taken else {"malformed": 1})


def test_ten_thousand_sites_are_kept_and_a_silent_one_yields_after_ten_minutes(bench):
    for index in range(10_001):
        bench.send("status", b"online", site=f"site-{index}")
    assert len(bench.controller.fleet.sites) == 10_000
    for seconds in (599, 601):
        bench.now = bench.now._replace(steady_s=seconds)
        bench.send("status", b"online", site=f"after-{seconds}")
    assert bench.skipped == {"too_many_sites": 2} and "after-601" in bench.controller.fleet.sites
