import copy
import json
import pickle

import numpy as np
import pytest

from edgeplc import InputError, Model
from support.markov_oracles import random_model, stationary_of, symbols_of

GILBERT = [[0.9, 0.1], [0.6, 0.4]]
QUIET = Model([[1 - 1e-12, 0, 1e-12], [0, 0.9, 0.1], [0.3, 0.5, 0.2]], (2, 1))


@pytest.mark.parametrize(
    ("transition", "states", "cause"),
    [
        (GILBERT, (2, 1), "need a 3x3"),
        ([0.5, 0.5], (1, 1), "need a 2x2"),
        ([[0.5, 0.5], [1]], (1, 1), "rows of one length"),
        ([["a", "b"], ["c", "d"]], (1, 1), "real numbers"),
        ([[1.0, 0j], [1, 0]], (1, 1), "real numbers"),
        ([[1.0, -0.1], [0.5, 0.5]], (1, 1), r"transition\[0\]\[1\] is negative"),
        ([[0.5, 0.5], [np.nan, 0.5]], (1, 1), r"transition\[1\]\[0\] is not a probability"),
        ([[0.5, np.inf], [0.5, 0.5]], (1, 1), "not a probability"),
        ([[0.5, 0.5], [0.5, 0.49]], (1, 1), "row 1 .* sums to 0.99"),
        ([[0.8, 0.1, 0.1], [0, 0.9, 0.1], [0.3, 0.3, 0.4]], (2, 1), "from_markov"),
        (np.eye(2), (1, 1), "no unique stationary vector"),
        *[(GILBERT, bad, "states must") for bad in [(2,), (2, 0), (9, 1), (1,) * 9, 2, "1,1"]],
        *[(GILBERT, bad, "states must") for bad in [(1.5, 1), (True, True), None]],
    ],
)
def test_a_bad_model_is_refused_with_its_cause(transition, states, cause):
    with pytest.raises(InputError, match=cause):
        Model(transition, states)


def test_rows_typed_to_four_decimals_are_normalised():
    model = Model([[0.9683, 0, 0.0317], [0, 0.9205, 0.0795], [0.1273, 0.8187, 0.0539]], (2, 1))
    np.testing.assert_allclose(model.transition.sum(axis=1), 1, rtol=1e-15)
    assert model.error_probability == pytest.approx(0.0653, abs=5e-5)


def test_a_model_cannot_be_changed():
    source = np.array(GILBERT)
    model = Model(source, [1, 1])
    source[0] = 0.5
    for twin in (model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert twin == Model(GILBERT, (1, 1))
        assert hash(twin) == hash(model)
        for array in (twin.transition, twin.stationary):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0
        with pytest.raises(AttributeError):
            twin.states = (2, 1)


@pytest.mark.parametrize(
    "model", [QUIET, random_model((8,) * 8, 1), Model([[0.9, 0.0999], [0.3333, 0.6666]], (1, 1))]
)
def test_a_model_survives_json(model):
    again = Model(json.loads(json.dumps(model.transition.tolist())), model.states)
    assert again == model
    assert again.error_probability == model.error_probability


@pytest.mark.parametrize("states", [(1, 1), (3, 2), (2, 1, 3, 1), (8,) * 8])
def test_the_stationary_vector(states):
    model = random_model(states, seed=2)
    np.testing.assert_allclose(model.stationary, stationary_of(model.transition), atol=1e-13)


def test_a_state_that_is_never_reached_has_no_share():
    model = Model([[0.5, 0, 0.5], [0, 0.9, 0.1], [0, 0.6, 0.4]], (2, 1))
    np.testing.assert_allclose(model.stationary, [0, 6 / 7, 1 / 7])


def test_sampling_is_repeatable_and_the_same_by_bits_and_by_runs():
    model = random_model((3, 2), seed=1)
    bits = model.sample(10**6, seed=7)
    assert (bits.dtype, bits.size) == (np.uint8, 10**6)
    assert np.array_equal(bits, model.sample_runs(10**6, seed=7).to_bits())
    assert np.array_equal(bits[:999], model.sample(999, seed=7))
    assert not np.array_equal(bits[:999], model.sample(999, seed=8))
    assert model.sample(0, seed=1).size == model.sample_runs(0, seed=1).bits == 0


@pytest.mark.parametrize("states", [(2, 1), (3, 2), (2, 1, 2, 1)])
def test_samples_have_the_models_frequencies(states):
    model, symbols = random_model(states, seed=3), len(states)
    bits = model.sample(10**6, seed=1).astype(int)
    triples = np.bincount((bits[:-2] * symbols + bits[1:-1]) * symbols + bits[2:]) / bits.size
    emits = np.eye(symbols)[symbols_of(states)]
    step = model.transition
    expected = np.einsum("i,ia,ij,jb,jk,kc", model.stationary, emits, step, emits, step, emits)
    np.testing.assert_allclose(triples, expected.ravel(), rtol=0.02, atol=2e-4)


def test_a_sample_starts_stationary():
    model = Model([[0.999, 0.001], [0.003, 0.997]], (1, 1))
    firsts = [model.sample(1, seed)[0] for seed in range(2000)]
    assert np.mean(firsts) == pytest.approx(0.25, abs=0.03)


def test_a_quiet_line_is_sampled_by_its_runs():
    errors = QUIET.sample_runs(10**15, seed=1)
    assert errors.bits == 10**15
    assert errors.errors == pytest.approx(1e15 * QUIET.error_probability, rel=0.15)


def test_models_that_never_or_always_err_are_sampled():
    assert not Model([[1, 0], [1, 0]], (1, 1)).sample(50, seed=1).any()
    assert Model([[0, 1], [0, 1]], (1, 1)).sample(50, seed=1).all()


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("sample", (-1,)),
        ("sample", (2.5,)),
        ("sample", (10, -1)),
        ("sample", (10**12,)),
        ("sample_runs", (10**12,)),
        ("efrd", ([1, -1],)),
        ("efrd", (np.nan,)),
        ("burst_lengths", (0.5,)),
        ("autocorrelation", ("1",)),
        ("block_errors", (10**9,)),
        ("log_likelihood", ([0, 1, 2],)),
    ],
)
def test_a_bad_argument_is_refused(method, arguments):
    with pytest.raises(InputError):
        getattr(Model(GILBERT, (1, 1)), method)(*arguments)
