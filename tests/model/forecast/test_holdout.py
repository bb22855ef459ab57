import numpy as np
import pytest

from edgeplc import ErrorSequence, fit
from edgeplc.model.forecast import outlook
from edgeplc.model.forecast.holdout import hold_out, hold_out_in_turn
from edgeplc.model.forecast.outlook import Batches
from edgeplc.model.forecast.score import Forecast, ReferenceScore
from support import channels
from support.channels import TWO_BY_TWO, bursts, mains, memoryless


def held_out(errors, states=(1, 1)):
    errors = errors if isinstance(errors, ErrorSequence) else ErrorSequence.from_bits(errors)
    return hold_out(errors, fit(errors, states))


def quarters(*rates, bits=100_000):
    return np.random.default_rng(1).random(bits * len(rates)) < np.repeat(rates, bits)


def test_a_steady_line_holds_and_is_not_taken_to_drift():
    verdicts = [held_out(TWO_BY_TWO.sample_runs(300_000, s), (2, 2)).verdict for s in range(12)]
    assert verdicts.count("holds") >= 11
    assert "drifts" not in verdicts


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        ((0.01, 0.01, 0.01, 0.02), "in the last quarter, frames were lost"),
        ((0.01, 0.02, 0.01, 0.005), "in the second quarter, frames were lost"),
        ((0.02, 0.02, 0.01, 0.01), "less often than before"),
        ((0.02, 0.02, 0.0185, 0.002), "in the last quarter, frames were lost"),
        ((0, 0, 0, 0.01), "far more often than before"),
        (np.geomspace(0.01, 0.03, 4), "more often than before"),
    ],
)
def test_a_line_that_drifts_is_said_to(rates, words):
    holdout = held_out(quarters(*rates))
    assert holdout.verdict == "drifts"
    assert holdout.reason.startswith("The line drifts too much to predict")
    assert words in holdout.reason


def test_a_prediction_knows_nothing_of_what_follows():
    steady, worse = (held_out(quarters(0.01, 0.01, 0.01, last)) for last in (0.01, 0.05))
    assert steady.parts[:2] == worse.parts[:2]
    assert steady.parts[2].predicted_frame_error_rate == worse.parts[2].predicted_frame_error_rate


def test_a_wrong_model_of_a_steady_line_misses_but_does_not_drift():
    holdout = held_out(channels.sequence(bursts(2000, 100, burst=0.2), 2 * 10**6, 1))
    assert holdout.verdict == "misses"
    assert "more often than predicted" in holdout.reason


def test_a_model_so_wary_that_hardly_a_frame_is_lost_shows_no_drift():
    line = bursts(900, 40, 1e-4, 0.4, "fixed")
    samples = (channels.sequence(line, 300_000, seed) for seed in range(7000, 7012))
    assert {held_out(errors, (2, 1)).verdict for errors in samples} <= {"misses", "unsure"}


def test_the_total_does_not_hide_a_part_that_was_far_off():
    holdout = held_out(quarters(0.01, 0.01, 0.013, 0.01))
    score = holdout.forecast
    assert not outlook.differs_widely(
        score.predicted_frame_error_rate, score.counted_frame_error_rate
    )
    assert holdout.verdict == "unsure"
    assert "in the third quarter" in holdout.reason and "more often than pred" in holdout.reason


@pytest.mark.parametrize(
    ("frames", "counted", "parts", "expected"),
    [
        *((1e6, 0.0199, 1, False), (1e6, 0.0201, 1, True)),
        # The deviance is 0.02 a frame. Chi-square passes 2.71 one time in 10, and 4.53 one in 30.
        *((135, 0, 1, False), (136, 0, 1, True), (226, 0, 3, False), (227, 0, 3, True)),
    ],
)
def test_a_doubt_is_twofold_and_comes_by_chance_to_one_line_in_ten(
    frames, counted, parts, expected
):
    assert outlook.is_doubtful(0.01, counted, frames, parts) == expected


def test_the_periodic_model_is_scored_where_there_is_one():
    errors = channels.sequence(mains(500, 0.1, 1e-4, 0.2), 10**6, 1)
    assert held_out(errors, (2, 1)).verdict == "holds"
    assert hold_out(errors, fit(errors, (2, 1), periodic=False)).verdict == "misses"


def test_a_long_sequence_is_sampled_without_bias():
    score = held_out(channels.sequence(memoryless(0.02), 2 * 10**7, 1)).forecast
    assert score.frames == pytest.approx(1.5e7 / 2040, abs=18)
    assert score.counted_frame_error_rate == pytest.approx(
        score.predicted_frame_error_rate, rel=0.25
    )


def test_frames_fit_between_the_gaps_and_span_none():
    parts = [channels.sequence(memoryless(0.02), 1000, seed) for seed in range(320)]
    score = held_out(ErrorSequence.join(parts)).forecast
    assert (score.codes[0].n, score.codes[0].symbol_bits, score.frames) == (31, 5, 240 * 6)


def test_too_little_gives_no_claim():
    assert held_out([0] * 1000) is None
    assert held_out([0, 1] * 3) is None
    assert held_out([0, 1, np.nan] * 500) is None
    assert held_out(quarters(0.02, bits=2000)).verdict == "unsure"


def test_a_symbol_that_first_occurs_late_is_no_fault():
    symbols = quarters(0.01, 0.01, bits=50_000).astype(np.uint8)
    symbols[90_000:] *= 3
    assert held_out(symbols, None).verdict == "holds"


def test_each_part_is_scored_by_the_fit_to_the_one_before():
    parts = []
    for name, rate in (("dawn", 0), ("morning", 0.01), ("noon", 0.01), ("night", 0.03)):
        errors = channels.sequence(memoryless(rate), 300_000, len(name))
        parts.append((name, errors, fit(errors, (1, 1))))
    found = [
        (part.name, part.predicted_frame_error_rate is not None, part.has_drifted)
        for part in hold_out_in_turn(parts).parts
    ]
    assert found == [("morning", False, True), ("noon", True, False), ("night", True, True)]
    assert hold_out_in_turn(parts[1:2]) is hold_out_in_turn([]) is None


@pytest.mark.parametrize(
    ("frames", "counted", "verdict"),
    [
        *((1e6, 0.0399, "holds"), (1e6, 0.0401, "misses")),
        *((1e6, 0.0101, "holds"), (1e6, 0.0099, "misses")),
        # With none lost the deviance is twice the predicted losses, and it takes 9.
        *((224, 0, "unsure"), (226, 0, "misses")),
        *((399, 0.02, "unsure"), (401, 0.02, "holds")),
    ],
)
def test_a_miss_is_twofold_and_significant_and_a_hit_takes_eight_losses(frames, counted, verdict):
    forecast = Forecast(frames, frames, (ReferenceScore(255, 8, 8, 1, 0.02, counted),) * 2)
    assert outlook.judge(forecast, frames)[0] == verdict


def test_one_code_that_misses_is_not_hidden_by_the_other():
    codes = ReferenceScore(255, 8, 8, 6, 0.02, 0.005), ReferenceScore(255, 8, 8, 1, 0.02, 0.035)
    assert outlook.judge(Forecast(1e5, 1e5, codes), 1e5) == (
        *("misses", "Interleaved frames were lost 4.0 times less often than predicted."),
    )


@pytest.mark.parametrize(
    ("earlier", "later", "comparisons", "expected"),
    [
        (1e4, 19_900, 1, False),
        (1e4, 20_100, 1, True),
        (0, 6.4, 1, False),
        (0, 6.6, 1, True),
        (0, 8.0, 3, False),
        (0, 8.2, 3, True),
    ],
)
def test_a_drift_is_twofold_and_significant(earlier, later, comparisons, expected):
    counts = (Batches(np.array([1e6]), np.array([lost])) for lost in (earlier, later))
    assert outlook.has_drifted(*counts, 1.0, comparisons) == expected
