import numpy as np
import pytest

from edgeplc import Code, Model, PeriodicModel
from edgeplc._core.runs import encode_runs
from edgeplc.model.forecast.reference import SHAPES, predict, shape_for
from edgeplc.model.forecast.scorekeeper import Scorekeeper
from edgeplc.model.sequence import marked_runs
from support.channels import TWO_BY_TWO

LONGEST, SHORTEST = SHAPES[0], SHAPES[-1]
BLOCK_BITS = 6 * SHORTEST.bits


def independent(rate):
    return Model([[1 - rate, rate]] * 2, (1, 1))


def mains(period_bits):
    burst, calm = [[0.95, 0.05], [0.7, 0.3]], [[0.9999, 0.0001], [0.9, 0.1]]
    return PeriodicModel(period_bits, [0, 0.1], [burst, calm], (1, 1), wander=0.001)


def scored(model, bits, shape=LONGEST):
    keeper = Scorekeeper(shape)
    keeper.replace_model(model)
    keeper.update(encode_runs(bits))
    keeper.replace_model(model)
    return keeper


@pytest.mark.parametrize("model", [TWO_BY_TWO, independent(0.02), independent(0.3), mains(416.7)])
def test_the_true_model_scores_what_it_predicts_at_a_loss_that_can_be_counted(model):
    for code in scored(model, model.sample(10**7, 1)).forecast.codes:
        assert 0.015 < code.predicted_frame_error_rate < 0.06
        ratio = code.counted_frame_error_rate / code.predicted_frame_error_rate
        assert 0.7 < ratio < 1.4


def test_the_codes_are_those_whose_loss_is_nearest_to_three_percent():
    layout, rates = predict(TWO_BY_TWO, LONGEST)
    for t, depth, rate in zip(layout.max_wrong, (6, 1), rates, strict=True):
        near = [Code(255, 155, each, 8).failure_rate(TWO_BY_TWO, depth) for each in range(50)]
        assert t == np.abs(np.log(np.array(near) / 0.03)).argmin()
        assert rate == pytest.approx(near[t])


def test_a_depth_in_step_with_the_cycle_is_avoided():
    assert predict(mains(13 * 6 * 8), LONGEST).layout.depth != 6
    assert predict(mains(13 * 7 * 8), LONGEST).layout.depth != 7


def test_a_frame_is_as_long_as_leaves_300_of_them():
    assert (shape_for(300 * 2040), shape_for(300 * 2040 - 1), shape_for(1)) == (
        *((255, 8), (63, 6), (15, 1)),
    )


def test_old_frames_fade_by_half_lives_and_none_is_scored_without_a_model():
    model = independent(0.01)
    keeper = scored(model, np.ones(10 * BLOCK_BITS, np.uint8), SHORTEST)
    keeper.update(encode_runs(np.zeros(10 * BLOCK_BITS, np.uint8)))
    keeper.replace_model(None, half_lives=2)
    assert (keeper.forecast.frames, keeper.forecast.counted_frame_error_rate) == (75, 0.2)
    keeper.update(encode_runs(np.ones(10 * BLOCK_BITS, np.uint8)))
    keeper.replace_model(None, half_lives=1)
    assert (keeper.forecast.frames, keeper.forecast.counted_frame_error_rate) == (37.5, 0.2)
    keeper.replace_model(None, half_lives=6)
    assert keeper.forecast is None


def test_a_block_is_scored_by_the_model_that_stood_when_it_began():
    first, later = independent(0.01), independent(0.2)
    keeper = Scorekeeper(SHORTEST)
    for model in (first, later, later):
        keeper.replace_model(model)
        keeper.update(encode_runs(np.zeros(BLOCK_BITS // 3, np.uint8)))
    keeper.replace_model(later)
    rates = [code.predicted_frame_error_rate for code in keeper.forecast.codes]
    assert (keeper.forecast.frames, *rates) == pytest.approx((6, *predict(first, SHORTEST)[1]))


def test_no_frame_spans_a_gap():
    keeper = scored(independent(0.01), np.ones(BLOCK_BITS - 1, np.uint8), SHORTEST)
    keeper.gap()
    keeper.update(encode_runs(np.zeros(BLOCK_BITS + 1, np.uint8)))
    keeper.replace_model(None)
    assert (keeper.forecast.frames, keeper.forecast.counted_frame_error_rate) == (6, 0)


def test_effective_frames_give_the_spread_of_the_count():
    line = Model([[1 - 1e-5, 1e-5], [0.01, 0.99]], (1, 1))
    scores = []
    for seed in range(150):
        keeper = Scorekeeper(LONGEST)
        keeper.replace_model(line)
        keeper.update(marked_runs(line.sample_runs(3 * 10**7, seed)))
        keeper.replace_model(None)
        scores.append(keeper.forecast)
    rates = np.array([score.counted_frame_error_rate for score in scores])
    claimed = np.mean([score.effective_frames for score in scores])
    assert claimed < 0.7 * scores[0].frames
    assert rates.mean() * (1 - rates.mean()) / rates.var() == pytest.approx(claimed, rel=0.3)


def test_a_resumed_score_is_the_same():
    forecast = scored(TWO_BY_TWO, TWO_BY_TWO.sample(10**6, 1)).forecast
    keeper = Scorekeeper(LONGEST)
    keeper.resume(forecast)
    assert keeper.forecast.effective_frames == pytest.approx(forecast.effective_frames)
    assert keeper.forecast.counted_frame_error_rate == pytest.approx(
        forecast.counted_frame_error_rate
    )


def test_frames_shrink_from_255_bytes_to_15_bits_through_codes_that_exist():
    assert [shape.bits for shape in SHAPES] == sorted({each.bits for each in SHAPES}, reverse=True)
    assert (LONGEST.bits, SHORTEST.bits) == (255 * 8, 15)
    assert all(bits == 1 or length == 2**bits - 1 for length, bits in SHAPES)
