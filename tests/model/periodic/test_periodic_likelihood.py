from itertools import pairwise

import numpy as np
import pytest

from edgeplc import ErrorSequence
from edgeplc._core.periodic import Clock, Cut, merge_regions, new_filter
from edgeplc._core.runs import Runs, encode_runs
from edgeplc.model.arguments import state_symbols
from edgeplc.model.markov import Model
from edgeplc.model.periodic.model import PeriodicModel
from edgeplc.model.periodic_fitting.likelihood import CycleLayout
from edgeplc.model.periodic_fitting.verdict import CyclePrediction
from edgeplc.model.sequence import GAP, marked_runs
from support.channels import random_model

EDGES = np.array([0.13, 0.2, 0.71])
BITS = 4000


def bit_by_bit(symbols, regions, states, transitions):
    """The textbook scaled forward/backward: the log-likelihood, and each step's posterior."""
    emits = state_symbols(states) == symbols[:, None]
    alphas, scales = np.zeros(emits.shape), np.zeros(len(emits))
    for t, region in enumerate(regions):
        start = Model(transitions[region], states).stationary if t == 0 else None
        alpha = (alphas[t - 1] @ transitions[region] if t else start) * emits[t]
        scales[t] = alpha.sum()
        alphas[t] = alpha / scales[t]
    beta, steps = np.ones(emits.shape[1]), np.zeros((len(emits), *transitions.shape[1:]))
    for t in range(len(emits) - 1, 0, -1):
        onward = transitions[regions[t]] * emits[t] * beta / scales[t]
        steps[t], beta = alphas[t - 1][:, None] * onward, onward.sum(axis=1)
    return np.log(scales).sum(), steps


def line(states, period_bits):
    random = np.random.default_rng(states)
    transitions = np.array([random_model(states, random).transition for _ in EDGES])
    symbols = random.integers(1, len(states), BITS) * (random.random(BITS) < 0.2)
    symbols[1000:1900] = 0
    starts = np.arange(0, BITS, 333)
    rates = (1 + 0.01 * random.standard_normal(starts.size)) / period_bits
    clock = Clock(starts, -3.3 + np.append(0, 333 * rates[:-1].cumsum()), rates)
    piece = np.arange(BITS) // 333
    phases = (clock.phases[piece] + rates[piece] * (np.arange(BITS) % 333)) % 1
    return symbols.astype(np.uint8), clock, (EDGES.searchsorted(phases) - 1) % 3, transitions


@pytest.mark.parametrize("period_bits", [7.3, 54, 416.667])
@pytest.mark.parametrize("states", [(1, 1), (2, 1), (4, 3), (5, 2), (2, 1, 2)])
def test_runs_give_what_single_bits_give(states, period_bits):
    symbols, clock, regions, transitions = line(states, period_bits)
    symbols[2500:2600] = GAP
    counts, by_phase = np.zeros_like(transitions), np.zeros((20, *transitions.shape[1:]))
    found = Cut(encode_runs(symbols), clock, EDGES).expect(states, transitions, counts, by_phase)
    parts = [
        bit_by_bit(symbols[part], regions[part], states, transitions)
        for part in (slice(2500), slice(2600, None))
    ]
    steps = np.concatenate([parts[0][1], np.zeros((100, *counts.shape[1:])), parts[1][1]])
    assert found == pytest.approx(parts[0][0] + parts[1][0], abs=1e-9)
    expected = np.array([steps[regions == region].sum(axis=0) for region in range(3)])
    assert counts == pytest.approx(expected, abs=1e-9)
    assert by_phase.sum(axis=0) == pytest.approx(steps.sum(axis=0), abs=1e-8)


def test_one_region_is_the_stationary_model():
    model = random_model((3, 2), np.random.default_rng(1))
    errors = ErrorSequence.join([model.sample_runs(10**6, seed) for seed in (1, 2)])
    cut = Cut(marked_runs(errors), Clock.steady(416.667), np.array([0.4]))
    found = cut.expect(model.states, model.transition[None].copy())
    assert found == pytest.approx(model.log_likelihood(errors), rel=1e-12)


def test_a_filter_leads_from_one_cut_into_the_next():
    symbols, clock, _, transitions = line((3, 2), 54)
    runs, carried, parts = encode_runs(symbols), new_filter(), 0.0
    for first, stop in pairwise([0, 100, 101, runs.symbols.size]):
        piece = Runs(runs.symbols[first:stop], runs.lengths[first:stop])
        cut = Cut(piece, clock, EDGES, int(runs.lengths[:first].sum()))
        parts += cut.expect((3, 2), transitions, carried=carried)
    assert parts == pytest.approx(Cut(runs, clock, EDGES).expect((3, 2), transitions), abs=1e-9)


def test_whole_quiet_cycles_are_one_power():
    rates, bits = np.array([1e-12, 3e-11, 2e-13]), 10**12
    transitions = np.array([[[1 - rate, rate], [0.5, 0.5]] for rate in rates])
    quiet = Runs(np.zeros(1, np.uint8), np.array([bits]))
    found = Cut(quiet, Clock.steady(500, 0.001), EDGES).expect((1, 1), transitions)
    assert found == pytest.approx(-bits * rates @ [0.07, 0.51, 0.42], rel=1e-8)


def test_merging_finds_the_edges_of_a_region_that_wraps_round():
    rates = np.full(200, 0.01)
    rates[190:], rates[:7], rates[60:63] = 0.3, 0.3, 0.1
    by_phase = 1000 * np.array([[[1 - rate, rate], [0.1, 0.1]] for rate in rates])
    options = merge_regions(by_phase, np.arange(200, dtype=np.int32), 8, 1)
    assert options[4][1].tolist() == [7, 60, 63, 190]
    assert options[2][1].tolist() == [7, 190]
    assert options[8][0] == pytest.approx(options[4][0])


def test_predictions_agree_with_a_sample():
    calm = [[0.999, 0, 0.001], [0, 0.8, 0.2], [0.3, 0.5, 0.2]]
    noisy = [[0.9, 0, 0.1], [0, 0.7, 0.3], [0.6, 0.1, 0.3]]
    layout = CycleLayout((2, 1), np.array([0.1, 0.25]), np.array([noisy, calm]))
    errors = PeriodicModel(200, layout.edges, layout.transitions, (2, 1)).sample(4 * 10**6, seed=1)
    prediction, (symbols, lengths) = CyclePrediction(layout, 200), encode_runs(errors)
    at = np.array([1.0, 2, 3, 8, 30, 150, 190, 400])
    for kind in (0, 1):
        measured = (lengths[symbols == kind][:, None] >= at).mean(axis=0)
        assert np.exp(prediction.log_survival(bool(kind), at)) == pytest.approx(measured, abs=0.01)
    # Cycles start with the widest region.
    variance = errors[50:-150].reshape(-1, 200).sum(axis=1).var()
    assert 200 * prediction.count_variance(1) == pytest.approx(variance, rel=0.05)
