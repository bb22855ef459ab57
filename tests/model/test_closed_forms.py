import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

from edgeplc import Model
from support.markov_oracles import probability_bit_by_bit, random_model

BITS = 6


@pytest.fixture(scope="module", params=[(1, 1), (2, 1), (3, 2), (2, 2, 1)], ids=str)
def enumerated(request):
    """A model, and the probability of each pattern of errors in its first bits."""
    model = random_model(request.param, seed=4)
    patterns = np.zeros((2,) * BITS)
    for sequence in itertools.product(range(len(model.states)), repeat=BITS):
        wrong = tuple(min(symbol, 1) for symbol in sequence)
        patterns[wrong] += probability_bit_by_bit(model.transition, model.states, sequence)
    return model, patterns


def test_error_probability_and_mean_burst(enumerated):
    model, patterns = enumerated
    assert model.error_probability == pytest.approx(patterns[1].sum())
    assert model.mean_burst_bits == pytest.approx(patterns[1].sum() / patterns[0, 1].sum())


def test_error_free_runs(enumerated):
    model, patterns = enumerated
    expected = [patterns[(1, *[0] * m)].sum() / patterns[1].sum() for m in range(BITS)]
    np.testing.assert_allclose(model.efrd(np.arange(BITS)), expected, rtol=1e-11)


def test_burst_lengths(enumerated):
    model, patterns = enumerated
    expected = [patterns[(0, *[1] * m, 0)].sum() / patterns[0, 1].sum() for m in range(1, 5)]
    np.testing.assert_allclose(model.burst_lengths(range(5)), [0, *expected], rtol=1e-11)


def test_autocorrelation(enumerated):
    model, patterns = enumerated
    rate = patterns[1].sum()
    both = np.array([rate, *(patterns[1].take(1, axis=lag).sum() for lag in range(BITS - 1))])
    expected = (both - rate**2) / (rate - rate**2)
    np.testing.assert_allclose(model.autocorrelation(range(BITS)), expected, atol=1e-12)


def test_block_errors(enumerated):
    model, patterns = enumerated
    expected = np.bincount(np.indices(patterns.shape).sum(axis=0).ravel(), patterns.ravel())
    np.testing.assert_allclose(model.block_errors(BITS), expected, rtol=1e-11)
    assert model.block_errors(0).tolist() == [1]


@pytest.mark.parametrize(("bits", "rate"), [(255, Fraction(1, 1000)), (1500, Fraction(1, 2))])
def test_block_errors_has_the_tails_of_the_binomial(bits, rate):
    model = Model([[float(1 - rate), float(rate)]] * 2, (1, 1))
    exact = [math.comb(bits, k) * rate**k * (1 - rate) ** (bits - k) for k in range(bits + 1)]
    expected = np.array(exact, dtype=float)
    np.testing.assert_allclose(model.block_errors(bits), expected, rtol=1e-10, atol=1e-280)


def test_states_that_last_a_trillion_bits_keep_their_accuracy():
    model = Model([[1 - 1e-12, 1e-12], [3e-12, 1 - 3e-12]], (1, 1))
    exactly = {"rel": 1e-10, "abs": 0}
    assert model.error_probability == pytest.approx(0.25, **exactly)
    assert model.mean_burst_bits == pytest.approx(1e12 / 3, **exactly)
    assert model.efrd(10**12) == pytest.approx(3e-12 * math.exp(-1), **exactly)
    assert model.burst_lengths(10**12) == pytest.approx(3e-12 * math.exp(-3), **exactly)
    assert model.autocorrelation(10**12) == pytest.approx(math.exp(-4), **exactly)
    assert model.block_errors(10)[3] == pytest.approx(1.5e-12, **exactly)


def test_a_number_gives_a_number_and_an_array_keeps_its_shape():
    model = random_model((2, 2), seed=1)
    for statistic in (model.efrd, model.burst_lengths, model.autocorrelation):
        assert type(statistic(3)) is float
        assert statistic([[1, 3]]).tolist() == [pytest.approx([statistic(1), statistic(3.0)])]
        assert statistic([]).shape == (0,)


@pytest.mark.parametrize(("row", "rate", "burst_bits"), [([1, 0], 0, 0), ([0, 1], 1, math.inf)])
def test_models_that_never_or_always_err(row, rate, burst_bits):
    model = Model([row, row], (1, 1))
    assert (model.error_probability, model.mean_burst_bits) == (rate, burst_bits)
    assert model.efrd([0, 5]).tolist() == [1, 1 - rate]
    assert model.block_errors(40)[40 * rate] == 1
    assert model.autocorrelation([0, 5]).tolist() == [1, 0]
    assert np.isfinite(model.burst_lengths([1, 5])).all()
