import json

import msgspec
import numpy as np
import pytest

import edgeplc
from edgeplc.messages.model_document import decode_model_document, document_of_fit
from support.commands import edgeplc as run
from support.commands import refusal
from support.periodic_oracles import dimmer, periodic_fields, random_model, with_periodic
from support.sites import bursty, payload

PLAIN = bursty(1e-3)


@pytest.fixture(scope="module")
def fit():
    return edgeplc.fit(PLAIN.sample(200_000, seed=1), (4, 3))


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "model.json"
    path.write_bytes(payload(PLAIN, periodic=periodic_fields(dimmer(416.7, 0.001))))
    return path


def test_the_largest_usual_model_is_under_8_kb_and_its_rounding_does_not_show(fit):
    random = np.random.default_rng(1)
    model = random_model(random, 1000 / 3, np.sort(random.random(12)), (4, 3))
    content = msgspec.json.encode(document_of_fit(with_periodic(fit, model, parts=64)))
    read = decode_model_document(content).periodic
    assert len(content) < 7500 and read.validation.verdict == "good fit"
    assert np.array(read.transitions).sum(axis=2) == pytest.approx(1, abs=1e-11)
    assert read.model.transitions == pytest.approx(model.transitions, rel=1e-3)
    assert read.model.error_probability == pytest.approx(model.error_probability, rel=1e-4)


def test_rounding_keeps_rare_steps_and_close_edges(fit):
    rare = [[1 - 3.21e-13, 3.21e-13], [0.5, 0.5]]
    model = edgeplc.PeriodicModel(100, [0.5, 0.5 + 1e-9, 1 - 1e-9], [rare] * 3, (1, 1))
    read = document_of_fit(with_periodic(fit, model)).periodic.model
    assert read.error_probability == pytest.approx(model.error_probability, rel=1e-3)
    assert read.edges.size == 3


def test_read_model_gives_the_stationary_model_and_simulate_the_periodic_one(path, tmp_path):
    assert edgeplc.read_model(path) == PLAIN
    assert edgeplc.read_model(path, periodic=True) == dimmer(416.7, 0.001)
    run("simulate", path, "--bits", 700_000, "--seed", 3, "-o", tmp_path / "errors.runs")
    drawn = edgeplc.read_errors(tmp_path / "errors.runs").to_bits()
    assert np.array_equal(drawn, dimmer(416.7, 0.001).sample(700_000, seed=3))


def test_simulate_does_not_write_over_its_model(path, tmp_path):
    before, link = path.read_bytes(), tmp_path / "link"
    link.hardlink_to(path)
    assert "link" in refusal("simulate", path, "--bits", 10, "-o", link)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"edges": [0.3, 0.1]}, "`periodic`: edges must be ascending"),
        ({"edges": [0.1] * 100_000}, r"length <= 32 - at `\$.periodic.edges`"),
        ({"period_bits": 1e9}, "`periodic`: period_bits must be from 2"),
        ({"transitions": [[[0.5] * 3] * 3] * 2}, "`periodic`: region 0: row 0"),
        ({"states": None}, "periodic.states"),
    ],
)
def test_a_bad_periodic_object_is_refused_with_its_cause(path, change, message):
    fields = json.loads(path.read_text())
    path.write_text(json.dumps(fields | {"periodic": fields["periodic"] | change}))
    with pytest.raises(edgeplc.InputError, match=f"model.json: .*{message}"):
        edgeplc.read_model(path)


def test_fit_finds_the_period_that_simulate_drew_unless_told_not_to(path, tmp_path):
    errors = tmp_path / "errors.txt"
    run("simulate", path, "--bits", 300_000, "--seed", 3, "-o", errors)
    found = json.loads(run("fit", errors, "--states", "2,1", "--period-bits", 420, "--json").stdout)
    assert found["periodic"]["period_bits"] == pytest.approx(416.7, rel=0.004)
    text = run("fit", errors, "--states", "2,1").stdout
    assert "Verdict: good fit" in text and "use the periodic model" in text
    assert "periodic model" not in run("fit", errors, "--states", "2,1", "--no-periodic").stdout
