"""The score and the overtaken flag in the daemon's documents."""

import msgspec
import numpy as np
import pytest

from edgeplc._core.runs import encode_runs
from edgeplc.agent.config_file import load_config
from edgeplc.agent.pipeline.trackers import Trackers
from edgeplc.link.results import BITS_PER_SYMBOL, Measured
from edgeplc.model.changes.received import OvertakenModels
from support import channels
from support.daemon import write_config

ROUND_SYMBOLS = 50_000


@pytest.fixture
def make(tmp_path):
    tables = {"source": {"kind": "simulated"}, "model": {"states": [1, 1], "half_life_s": 100}}
    return lambda: Trackers(load_config(write_config(tmp_path, 1883, **tables)), 50_000)


def feed(trackers, bits, pieces=1):
    parts = {name: np.split(errors, pieces) for name, errors in bits.items()}
    for index, qpsk in enumerate(parts["qpsk"]):
        runs = {name: encode_runs(each[index]) for name, each in parts.items()}
        trackers.update(Measured(0, qpsk.size, runs))
    return trackers.documents()


def rounds(trackers, rates, pieces=1, symbols=ROUND_SYMBOLS, seed=1):
    """A rate is that of every modulation, or a dict of those that differ from 0.005."""
    random, found = np.random.default_rng(seed), []
    for rate in rates:
        each = dict.fromkeys(BITS_PER_SYMBOL, 0.005) | rate if isinstance(rate, dict) else {}
        bits = {
            name: (random.random(symbols * size) < each.get(name, rate)).astype(np.uint8)
            for name, size in BITS_PER_SYMBOL.items()
        }
        found.append(feed(trackers, bits, pieces))
    return found


def ratio(document):
    score = document.forecast
    return score.counted_frame_error_rate / score.predicted_frame_error_rate


def overtaken(documents):
    return {name for name, document in documents.items() if document.overtaken}


def test_a_steady_line_scores_about_one_in_every_modulation_with_forgetting(make):
    first, *_, last = found = rounds(make(), [0.005] * 101)
    assert not any(document.forecast for document in first.values())
    assert not any(map(overtaken, found))
    for name, size in BITS_PER_SYMBOL.items():
        assert 0.6 < ratio(last[name]) < 1.5
        weights = (0.5 ** (np.arange(100) / 50)).sum()
        assert last[name].forecast.frames == pytest.approx(weights * 50_000 * size / 2040, rel=0.01)


def test_a_line_that_slowly_worsens_loses_more_than_predicted(make):
    *_, last = rounds(make(), np.geomspace(0.005, 0.009, 60))
    assert all(ratio(document) > 2 for document in last.values())


def test_the_documents_do_not_depend_on_how_the_input_is_cut(make):
    rates = [0.005] * 6 + [0.05] * 4
    assert rounds(make(), rates) == rounds(make(), rates, pieces=25)


def test_the_periodic_model_is_the_one_that_is_scored(make):
    trackers, line = make(), channels.mains(500, 0.1, 1e-4, 0.2)
    for qpsk in np.split(channels.sequence(line, 6 * 10**6, 1).to_bits(), 60):
        bits = {name: np.zeros(ROUND_SYMBOLS * n, np.uint8) for name, n in BITS_PER_SYMBOL.items()}
        documents = feed(trackers, bits | {"qpsk": qpsk})
    assert documents["qpsk"].periodic
    assert 0.5 < ratio(documents["qpsk"]) < 2
    assert documents["bpsk"].forecast is None


def test_a_surge_in_one_modulation_overtakes_all_until_each_restarts_or_is_calm(make):
    rates = [0.005] * 30 + [{"16qam": 0.05}] * 5
    found = rounds(make(), rates, symbols=20_000)[29:]
    every = set(BITS_PER_SYMBOL)
    others = every - {"16qam"}
    assert list(map(overtaken, found)) == [set(), every, others, others, others, set()]
    # The losses at the change count, but an overtaken model is not scored.
    assert ratio(found[1]["16qam"]) > 1.5 * ratio(found[0]["16qam"])
    assert found[4]["qpsk"].forecast.frames < found[2]["qpsk"].forecast.frames


@pytest.mark.parametrize("has_flag", [True, False])
def test_a_subscriber_finds_the_same_with_the_flag_and_without(make, has_flag):
    models = OvertakenModels(BITS_PER_SYMBOL)
    for documents in rounds(make(), [0.005] * 30 + [0.05] * 9, symbols=20_000):
        for name, document in documents.items():
            change = {"bits": None} if has_flag else {"overtaken": None}
            models.take(name, msgspec.structs.replace(document, **change))
        assert {name for name in documents if name in models} == overtaken(documents)


def test_the_score_outlives_a_restart(make):
    before, after = make(), make()
    *_, last = rounds(before, [0.005] * 10)
    after.resume(before.snapshots(), [])
    stamped = (msgspec.structs.replace(each, modulation=name) for name, each in last.items())
    after.resume_scores(map(msgspec.json.encode, stamped))
    for name, document in after.documents().items():
        assert document.forecast.codes == last[name].forecast.codes
        assert document.forecast.frames == last[name].forecast.frames
