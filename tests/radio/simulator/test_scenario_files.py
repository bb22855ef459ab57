from dataclasses import replace

import pytest

from edgeplc._errors import InputError
from edgeplc.radio.simulator.named_scenarios import SCENARIOS, load_scenario
from edgeplc.radio.simulator.scenario import LostSamples, Recorder, VoltageDip

TEXT = """
base = "mains"  # café
mains_hz = 60
voltage_dips = [{start_s = 2, duration_s = 0.1, depth = 0.5}]

[recorder]
sample_rate_hz = 192_000
bits = 12
lost_samples = {block_samples = 8192, min_samples = 1, max_samples = 9}
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
def test_a_file_varies_its_base(tmp_path, encoding):
    (tmp_path / "line.toml").write_text(TEXT, encoding, newline="\r\n")
    assert load_scenario(str(tmp_path / "line.toml")) == replace(
        SCENARIOS["mains"],
        mains_hz=60,
        voltage_dips=(VoltageDip(2, 0.1, 0.5),),
        recorder=Recorder(192_000, bits=12, lost_samples=LostSamples(8192, 1, 9)),
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"mains"', '["mains"]', r"unknown scenario \['mains'\]"),
        ("base", "# base", "name the scenario to start from"),
        ("mains_hz", "main_hz", "unknown key 'main_hz': choose from base, ebn0_db"),
        ("bits", "bit", "recorder: unknown key 'bit'"),
        ("= 9", "= 9, random = true", "recorder.lost_samples: unknown key 'random'"),
        ("0.5}", "0.5, jump = 3}", "voltage_dips: unknown key 'jump'"),
        ("= 12", "= 1", "bits must be from 2 to 24, not 1"),
        ("= 60", "= nan", "mains_hz must be from 10 to 1000"),
        ("= 60", '= "60 Hz"', "mains_hz: Expected `float`"),
        ("sample_rate_hz", "centre_hz", "missing required field `sample_rate_hz`"),
        ("= 60", "60", "not valid TOML.*line 3"),
        ("base", "\0b", "save it as UTF-8"),
        pytest.param("café", "x" * 70_000, "at most 65,536 bytes", id="large"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, old, new, message):
    (tmp_path / "line.toml").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=rf"line\.toml: .*{message}"):
        load_scenario(str(tmp_path / "line.toml"))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: No such file"):
        load_scenario(str(tmp_path / "absent.toml"))
