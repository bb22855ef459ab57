import numpy as np
import pytest

from edgeplc._core.markov import stationary_vector
from edgeplc._core.online import Filter
from edgeplc._core.runs import encode_runs
from edgeplc._core.tally import WeightedRuns
from edgeplc.model.arguments import state_symbols
from edgeplc.model.tracking.online_em import OnlineEM
from edgeplc.model.tracking.refitter import SAMPLE_RUNS, WindowSample
from support import channels


def unweighted(bits):
    runs = encode_runs(bits)
    return WeightedRuns(runs, np.ones(runs.lengths.size), runs.lengths.astype(float))


def bit_by_bit(model, bits):
    """Expected transitions, and the log-likelihood given the first symbol."""
    emits = (state_symbols(model.states) == bits[:, None]).astype(float)
    forward, scales = [model.stationary * emits[0] / (model.stationary @ emits[0])], []
    for allowed in emits[1:]:
        reached = forward[-1] @ model.transition * allowed
        scales.append(reached.sum())
        forward.append(reached / scales[-1])
    counts, backward = np.zeros_like(model.transition), np.ones(len(model.transition))
    for t in reversed(range(len(scales))):
        onward = emits[t + 1] * backward / scales[t]
        counts += np.outer(forward[t], onward) * model.transition
        backward = model.transition @ onward
    return counts, np.log(scales).sum()


@pytest.mark.parametrize("states", [(1, 1), (2, 2), (4, 3), (7, 1), (2, 1, 3)])
def test_the_expectation_step_matches_one_made_bit_by_bit(states):
    model = channels.random_model(states, np.random.default_rng(states))
    bits = model.sample(8000, seed=1)
    expected_counts, log_likelihood = bit_by_bit(model, bits)
    counts, flows = np.zeros_like(expected_counts), model.stationary[:, None] * model.transition
    entropy = Filter().expect(states, flows, unweighted(bits), counts)
    assert counts == pytest.approx(expected_counts, abs=1e-8)
    logs = np.log(model.transition + (model.transition == 0))
    assert entropy + (counts * logs).sum() == pytest.approx(log_likelihood, abs=1e-7)


def test_a_state_that_was_entered_and_never_left_keeps_its_share_of_time():
    counts = np.array([[9000.0, 0, 100], [0, 1000, 0], [99, 1, 0]])
    shares = stationary_vector(OnlineEM((2, 1), counts).transition())
    assert shares == pytest.approx(counts.sum(axis=1) / counts.sum(), abs=2e-4)


def test_the_sample_is_bounded_and_its_weights_stand_for_the_whole_window():
    sample, errors, kept = WindowSample(), 0.0, 0.99
    for seed in range(300):
        line = channels.memoryless(0.5 if seed % 10 == 0 else 0.02)
        runs, *weights = unweighted(channels.sequence(line, 20_000, seed).to_bits())
        sample.offer(WeightedRuns(runs, *weights), -np.log(kept), runs_per_bit=0.1)
        errors = errors * kept + runs.lengths[runs.symbols == 1].sum()
    (symbols, _), _, bit_weights = sample.weighted_runs()
    assert symbols.size < 1.01 * SAMPLE_RUNS
    assert bit_weights.sum() == pytest.approx(20_000 * (1 - kept**300) / (1 - kept), rel=0.2)
    assert bit_weights[symbols == 1].sum() == pytest.approx(errors, rel=0.2)
