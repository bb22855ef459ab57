"""Random models, and independent answers about them: bit by bit, by brute force, by hmmlearn."""

import itertools
import math

import numpy as np

from edgeplc import Model


def symbols_of(states):
    return np.repeat(np.arange(len(states)), states)


def random_model(states, seed, longest_stay_bits=30):
    random = np.random.default_rng(seed)
    symbols = symbols_of(states)
    exits = np.exp(random.standard_normal((symbols.size,) * 2)) * (symbols[:, None] != symbols)
    leave = np.where(symbols == 0, longest_stay_bits, 4.0) ** -random.uniform(0.05, 1, symbols.size)
    jumps = exits * (leave / exits.sum(axis=1))[:, None]
    return Model(jumps + np.diag(1 - leave), states)


def stationary_of(matrix):
    size = len(matrix)
    equations = np.vstack((np.transpose(matrix) - np.eye(size), np.ones(size)))
    return np.linalg.lstsq(equations, np.eye(size + 1)[-1], rcond=None)[0]


def probability_bit_by_bit(matrix, states, sequence):
    """For any Markov matrix, from its stationary vector."""
    alpha = stationary_of(matrix)
    for symbol in sequence:
        alpha = (alpha * (symbols_of(states) == symbol)) @ matrix
    return alpha.sum()


def probability_over_all_paths(model, sequence):
    choices = [np.flatnonzero(symbols_of(model.states) == symbol) for symbol in sequence]
    start = stationary_of(model.transition)
    return math.fsum(
        start[path[0]] * math.prod(model.transition[step] for step in itertools.pairwise(path))
        for path in itertools.product(*choices)
    )


def as_hmmlearn(model, **options):
    """The same model in hmmlearn, set to re-estimate only the start vector and Λ."""
    from hmmlearn.hmm import CategoricalHMM

    peer = CategoricalHMM(
        sum(model.states), params="st", init_params="", implementation="scaling", **options
    )
    peer.startprob_ = model.stationary.copy()
    peer.transmat_ = model.transition.copy()
    peer.emissionprob_ = np.eye(len(model.states))[symbols_of(model.states)]
    return peer
