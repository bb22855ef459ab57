"""What a score counts, against frames laid out by hand, and how it is put in words."""

import numpy as np
import pytest
from scipy.stats import poisson

from edgeplc import ErrorSequence, Model, PeriodicModel, fit
from edgeplc._core.runs import encode_runs
from edgeplc.model.forecast.description import frames_text, percent
from edgeplc.model.forecast.holdout import hold_out_in_turn
from edgeplc.model.forecast.outlook import judge, times_as_often
from edgeplc.model.forecast.reference import SHAPES, predict
from edgeplc.model.forecast.score import Forecast, ReferenceScore
from edgeplc.model.forecast.scorekeeper import Scorekeeper


def lost_in_blocks(bits, layout):
    """For each code, the frames that each block lost."""
    n, symbol_bits, depth, (t_deep, t_flat) = layout
    blocks = bits.size // (n * symbol_bits * depth)
    wrong = bits[: blocks * n * symbol_bits * depth].reshape(blocks, -1, symbol_bits).any(axis=2)
    deep, flat = wrong.reshape(-1, n, depth).sum(axis=1), wrong.reshape(-1, depth, n).sum(axis=2)
    return (deep > t_deep).sum(axis=1), (flat > t_flat).sum(axis=1)


BURSTY = Model([[0.998, 0, 0.002], [0, 0.6, 0.4], [0.02, 0.58, 0.4]], (2, 1))


def test_a_part_gives_the_losses_in_it_and_before_it_at_the_codes_of_the_earlier_model():
    earlier, later = BURSTY.sample(10**6, 1), BURSTY.sample(10**6, 2)
    parts = [("", ErrorSequence.from_bits(bits), fit(bits, (2, 1))) for bits in (earlier, later)]
    (part,) = hold_out_in_turn(parts).parts
    layout, rates = predict(parts[0][2].model, SHAPES[0])
    assert part.frames == 10**6 // (6 * 2040) * 6
    assert part.predicted_frame_error_rate == pytest.approx(np.mean(rates))
    for bits, rate in (
        (earlier, part.earlier_frame_error_rate),
        (later, part.counted_frame_error_rate),
    ):
        assert 0 < rate == pytest.approx(np.mean(lost_in_blocks(bits, layout)) / 6)


def test_each_code_keeps_its_own_rate_and_the_clustering_is_that_of_the_blocks():
    bits, keeper = BURSTY.sample(10**6, 3), Scorekeeper(SHAPES[-1])
    keeper.replace_model(BURSTY)
    keeper.update(encode_runs(bits))
    keeper.replace_model(None)
    score, (layout, rates) = keeper.forecast, predict(BURSTY, SHAPES[-1])
    lost = np.mean(lost_in_blocks(bits, layout), axis=0)
    dispersion_index = lost.var() / (lost.mean() * (1 - lost.mean() / 6))
    assert [code.predicted_frame_error_rate for code in score.codes] == pytest.approx(rates)
    assert 1.2 < score.frames / score.effective_frames == pytest.approx(dispersion_index, rel=0.01)


def test_a_ruined_line_is_scored_at_a_code_that_can_still_lose_a_frame():
    ruined = Model([[0.001, 0.999]] * 2, (1, 1))
    assert predict(ruined, SHAPES[-1]).layout.max_wrong == (14, 14)


@pytest.mark.parametrize(("share", "verdict"), [(0.99, "unsure"), (1.01, "misses")])
def test_a_miss_takes_a_likelihood_ratio_of_three_deviations(share, verdict):
    deviance_a_frame = 2 * (poisson.logpmf(60, 60) - poisson.logpmf(60, 20)) / 1000
    frames = share * 9 / deviance_a_frame
    score = Forecast(frames, frames, (ReferenceScore(255, 8, 8, 1, 0.02, 0.06),) * 2)
    assert judge(score, frames)[0] == verdict


def test_one_lost_frame_is_taken_for_part_of_a_cluster():
    keeper, bits = Scorekeeper(SHAPES[-1]), np.zeros(90_000, np.uint8)
    keeper.replace_model(Model([[1 - 1e-6, 1e-6]] * 2, (1, 1)))
    bits[0] = 1
    keeper.update(encode_runs(bits))
    keeper.replace_model(None)
    assert keeper.forecast.effective_frames == pytest.approx(6000 * (1 + 3) / (1 + 9), rel=0.01)
    keeper.replace_model(None, half_lives=12)
    assert keeper.forecast.frames == 6000 / 4096
    keeper.replace_model(None, half_lives=1)
    assert keeper.forecast is None


@pytest.mark.parametrize(("wander", "is_kept"), [(0, True), (0.004, False)])
def test_the_reference_depth_avoids_any_period_within_the_wander(wander, is_kept):
    """At depth 6 the stride is 1% longer than this cycle."""
    rows = [[[0.95, 0.05], [0.7, 0.3]], [[0.9999, 0.0001], [0.9, 0.1]]]
    model = PeriodicModel(48 / 1.01, [0, 0.1], rows, (1, 1), wander)
    assert (predict(model, SHAPES[0]).layout.depth == 6) == is_kept


def test_the_words():
    assert [percent(rate) for rate in (0.00123, 0.0987, 0.1234)] == ["0.12%", "9.9%", "12.3%"]
    sizes = [times_as_often(1, ratio).split(" more")[0] for ratio in (9.9, 10, 1000, 1001)]
    assert sizes == ["9.9 times", "10 times", "1000 times", "far"]
    for symbol_bits, words in ((1, "31 bits,"), (5, "31 symbols of 5 bits,")):
        assert words in frames_text(Forecast(1, 1, (ReferenceScore(31, 2, symbol_bits, 1, 0, 0),)))
