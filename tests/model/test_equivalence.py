import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeplc import InputError, Model
from support.markov_oracles import probability_bit_by_bit, random_model, symbols_of

ORDERS = st.lists(st.integers(1, 4), min_size=2, max_size=3).map(tuple)
SEEDS = st.integers(0, 10**6)


def assert_equivalent(general, states):
    model = Model.from_markov(general, states)
    assert model.states == states
    short = itertools.product(range(len(states)), repeat=3)
    for sequence in [*short, model.sample(40, seed=1)]:
        expected = probability_bit_by_bit(np.array(general), states, sequence)
        found = np.exp(model.log_likelihood(np.array(sequence)))
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-15 if len(sequence) == 3 else 0)
    return model


def disguised(model, seed):
    """A general matrix that is known to have a Λ: the model in another basis, if one is found."""
    random = np.random.default_rng(seed)
    symbols, size = symbols_of(model.states), sum(model.states)
    for attempt in range(3000):
        mixing = random.standard_normal((size, size)) * (symbols[:, None] == symbols)
        # Signs that make most entries within a block come out positive.
        slower = np.sign(model.transition.diagonal() - model.transition.diagonal()[:, None])
        mixing = np.where(slower, np.abs(mixing) * slower, mixing) * 0.3 * 0.99**attempt
        basis = np.eye(size) + mixing - np.diag(mixing.sum(axis=1))
        general = basis @ model.transition @ np.linalg.inv(basis)
        if general.min() > -1e-15:
            return np.maximum(general, 0)
    raise AssertionError("no disguise found")


def test_the_worked_example():
    model = Model.from_markov([[0.97, 0.01, 0.02], [0.02, 0.80, 0.18], [0.2, 0.5, 0.3]], (2, 1))
    expected = [[0.971168, 0, 0.028832], [0, 0.798832, 0.201168], [0.271665, 0.428335, 0.3]]
    np.testing.assert_allclose(model.transition, expected, atol=1e-6)


@given(ORDERS, SEEDS)
def test_any_matrix_is_converted_faithfully_or_refused_with_a_reason(states, seed):
    random = np.random.default_rng(seed)
    symbols = symbols_of(states)
    general = random.random((symbols.size,) * 2) * np.where(symbols[:, None] == symbols, 0.05, 1)
    general += np.diag(random.uniform(0, 20, symbols.size))
    general /= general.sum(axis=1, keepdims=True)
    try:
        assert_equivalent(general, states)
    except InputError as error:
        assert "no equivalent block-diagonal model: " in str(error)


@given(ORDERS, SEEDS)
def test_a_disguised_model_is_recovered(states, seed):
    model = random_model(states, seed)
    found = assert_equivalent(disguised(model, seed), states)
    np.testing.assert_allclose(
        np.sort(found.transition, axis=None), np.sort(model.transition, axis=None), atol=1e-9
    )


def repeated_eigenvalue_matrix(states, seed):
    """A general matrix made from a Λ whose states, but for each symbol's first, share a λ."""
    random = np.random.default_rng(seed)
    symbols = symbols_of(states)
    is_first = np.diff(symbols, prepend=-1) > 0
    leave = np.where(is_first, 0.1, 0.5)
    exits = random.uniform(0.05, 1, (symbols.size,) * 2) ** 2 * (symbols[:, None] != symbols)
    matrix = exits * (leave / exits.sum(axis=1))[:, None] + np.diag(1 - leave)
    # Each repeated state takes in a share of its symbol's first.
    basis = np.eye(symbols.size)
    for state in np.flatnonzero(~is_first):
        share = random.uniform(0.0005, 0.002)
        basis[state, [symbols.searchsorted(symbols[state]), state]] = share, 1 - share
    general = basis @ matrix @ np.linalg.inv(basis)
    assert general.min() > -1e-15
    return np.maximum(general, 0)


@pytest.mark.parametrize("states", [(3, 1), (3, 2), (3, 3), (4, 3), (5, 4), (3, 3, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_a_repeated_eigenvalue_gets_a_basis_without_negative_entries(states, seed):
    assert_equivalent(repeated_eigenvalue_matrix(states, seed), states)


@pytest.mark.parametrize(
    "block",
    [
        [[0.1, 0.8], [0.8, 0.1]],
        [[0.6, 0.3], [0.3, 0.6]],
        [[0.1, 0.8, 0], [0, 0.1, 0.8], [0.8, 0, 0.1]],
        [[0.5, 0.2, 0.2], [0.2, 0.5, 0.2], [0.2, 0.2, 0.5]],
    ],
    ids=["negative", "sums to zero", "complex", "repeated"],
)
def test_an_eigenvalue_that_no_sequence_shows_is_no_obstacle(block):
    size = len(block)
    general = [[*row, 0.1] for row in block] + [[0.7, *[0] * (size - 1), 0.3]]
    model = assert_equivalent(general, (size, 1))
    np.testing.assert_allclose(model.transition.diagonal(), [0.9] * size + [0.3])


def test_states_that_are_never_reached_are_no_obstacle():
    general = [[0.9, 0, 0, 0.1], [0, 0.1, 0.8, 0.1], [0, 0.5, 0.1, 0.4], [0.7, 0, 0, 0.3]]
    assert_equivalent(general, (3, 1))


def test_a_block_diagonal_matrix_stays_as_it_is():
    model = random_model((3, 2), seed=1)
    assert Model.from_markov(model.transition, (3, 2)) == model


def test_a_quiet_line_keeps_its_accuracy():
    general = [[1 - 3e-12, 2e-12, 1e-12], [1e-12, 1 - 6e-12, 5e-12], [0.4, 0.4, 0.2]]
    model = Model.from_markov(general, (2, 1))
    expected = np.sort(np.linalg.eigvals([[3, -2], [-1, 6]]))
    np.testing.assert_allclose(model.transition[:2, 2] * 1e12, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("general", "states", "reason"),
    [
        ([[0.1, 0.8, 0.1], [0.5, 0.1, 0.4], [0.3, 0.3, 0.4]], (2, 1), "negative eigenvalue -0.53"),
        ([[0.5, 0.4, 0.1], [0, 0.5, 0.5], [0.7, 0, 0.3]], (2, 1), "not diagonalisable"),
        ([[0.9, 0.1, 0], [0, 0.5, 0.5], [0.7, 0, 0.3]], (2, 1), "negative entry -0.175"),
        (
            [[0.1, 0.8, 0, 0.1], [0, 0.1, 0.7, 0.2], [0.5, 0, 0.1, 0.4], [0.7, 0, 0, 0.3]],
            (3, 1),
            "symbol 0 has the complex eigenvalue",
        ),
        (
            [[0.6, 0.3, 0.1, 0], [0.3, 0.6, 0, 0.1], [0.8, 0, 0.2, 0], [0, 0.3, 0, 0.7]],
            (2, 2),
            "sums to 0",
        ),
        (np.eye(3), (2, 1), "no unique stationary vector"),
    ],
)
def test_the_reason_why_there_is_no_equivalent(general, states, reason):
    with pytest.raises(InputError, match=reason):
        Model.from_markov(general, states)
