import gzip
import json
import os
import pty
import subprocess

import numpy as np
import pytest

import edgeplc as library
from support.commands import EDGEPLC, edgeplc, refusal

GILBERT = {"states": [1, 1], "transition": [[0.99, 0.01], [0.4, 0.6]]}
TRACES = ["fsk-3m", "fsk-moving", "fsk-quiet", "hf-qpsk", "lorawan-lossy", "lorawan-rare"]


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.fixture
def model_file(tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(GILBERT))
    return tmp_path / "model.json"


def test_a_simulated_file_fits_back_to_its_model(tmp_path, model_file):
    path = tmp_path / "errors.txt.gz"
    edgeplc("simulate", model_file, "--bits", "3e5", "--seed", 1, "-o", path)
    digits = gzip.decompress(path.read_bytes()).strip()
    done = edgeplc("fit", path, "--json")
    document = strict_json(done.stdout)
    assert (document["bits"], document["errors"]) == (300_000, digits.count(b"1"))
    assert document["states"] == [1, 1]
    np.testing.assert_allclose(document["transition"], GILBERT["transition"], rtol=0.06)
    assert "format text, 300,000 bits" in done.stderr
    assert edgeplc("simulate", "-", "--bits", 50, input=done.stdout).stdout.count("\n") == 1


def test_the_command_and_the_library_draw_the_same_bits(model_file):
    drawn = edgeplc("simulate", model_file, "--bits", 5000, "--seed", 7).stdout.strip()
    assert drawn == "".join(map(str, library.read_model(model_file).sample(5000, seed=7)))


@pytest.mark.parametrize("name", TRACES)
def test_measured_traces(shared_data, name):
    best = json.loads((shared_data / "traces/best.json").read_text())[name]["2,1"]
    path = shared_data / f"traces/{name}.txt"
    document = strict_json(edgeplc("fit", path, "--states", "2,1", "--json").stdout)
    assert document["errors"] == path.read_text().count("1")
    assert document["log_likelihood"] > best - 0.5


@pytest.mark.parametrize("states", ["auto", "2,1"])
@pytest.mark.parametrize(
    ("text", "rate"),
    [("0" * 999, 0), ("1" * 999, 1), ("0", 0), ("0^1000000000000 1^1 0^3", 1e-12)],
    ids=["no errors", "only errors", "one bit", "a long run"],
)
def test_extreme_input_gives_its_rate_and_a_bound(text, rate, states):
    document = strict_json(edgeplc("fit", "-", "--states", states, "--json", input=text).stdout)
    assert document["error_probability"] == pytest.approx(rate, rel=0.01, abs=0)
    assert document["error_probability_upper_bound"] >= rate
    assert document["validation"]["verdict"] == "too few errors"


def test_four_symbols():
    symbols = np.random.default_rng(1).choice(4, 5000, p=[0.85, 0.05, 0.05, 0.05])
    text = "".join(map(str, symbols))
    assert "--symbols" in refusal("fit", "-", input=text)
    for option in (["--states", "1,1,1,1"], ["--symbols", "4"]):
        document = strict_json(edgeplc("fit", "-", "--json", *option, input=text).stdout)
        assert document["states"] == [1, 1, 1, 1]
        assert document["error_probability"] == pytest.approx(np.mean(symbols > 0), rel=0.01)


def test_files_fit_as_one_and_their_names_stay_text(tmp_path):
    paths = [tmp_path / "a\x1b[2J.txt", tmp_path / "b.csv"]
    paths[0].write_text("0001" * 30)
    paths[1].write_text("n,lost\n0,1\n1,0\n2,0\n")
    output = edgeplc("fit", *paths).stdout
    assert r"a\x1b[2J.txt: format text, 120 bits, 30 errors" in output
    assert "b.csv: format csv, column lost, 3 bits, 1 error\n" in output
    assert f"Measured P_e        {31 / 123:.4g}" in output


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["fit", "absent.txt"], "absent.txt: No such file"),
        (["fit", "."], "Is a directory"),
        (["fit", os.devnull], "it is empty"),
        (["fit", "-", "--states", "two"], "--states"),
        (["fit", "-", "--states", "9,1"], "1 to 8 states"),
        (["fit", "-", "--format", "packed"], "packed-msb or packed-lsb"),
        (["fit", "model.json"], "not an error sequence"),
        (["simulate", "model.json", "--bits", "0"], "--bits"),
        (["simulate", "model.json", "--bits", "9", "-o", "absent/e.txt"], "cannot write"),
        (["simulate", "model.json", "--bits", "9", "--format", "packed-msb"], "multiple of 8"),
        (["fti"], "No such command"),
    ],
)
def test_refusals(model_file, arguments, cause):
    assert cause in refusal(*arguments, cwd=model_file.parent, input="", errors="replace")


def test_a_full_disk_is_one_line(model_file):
    line = refusal("simulate", model_file, "--bits", "1e6", "-o", "/dev/full", status=1)
    assert "No space left" in line


def test_a_reader_that_leaves_early_is_no_error(model_file):
    command = [*EDGEPLC, "simulate", model_file, "--bits", "1e12"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.read(10)
        process.stdout.close()
        assert process.stderr.read() == b""


def test_long_work_shows_progress_on_a_terminal(model_file):
    ours, theirs = pty.openpty()
    command = [*EDGEPLC, "simulate", model_file, "--bits", "1e15", "-o", os.devnull]
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        try:
            shown = b""
            while b"Drawing" not in shown:
                shown += os.read(ours, 1000)
        finally:
            process.kill()
            os.close(ours)
    assert process.returncode == -9
