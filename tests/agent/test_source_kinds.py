import json
import re
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import soundfile

import edgeplc
from edgeplc import InputError
from edgeplc.agent import sources
from edgeplc.agent.config import SourceConfig
from edgeplc.agent.config_file import parse_config
from edgeplc.agent.source_kinds import SOURCE_KINDS
from edgeplc.link.results import Measured
from edgeplc.store.database import source_text

# What release fdef328 made of each config. Never regenerate it.
RELEASED = Path(__file__).with_name("sources-fdef328.jsonl").read_text().splitlines()


def config_of(text):
    return parse_config(text.replace("; ", "\n"), Path("/site"))


@pytest.mark.parametrize("released", [*map(json.loads, RELEASED)], ids=lambda row: row["config"])
def test_a_source_is_named_and_refused_as_in_the_release(released, monkeypatch):
    if "error" in released:
        with pytest.raises(InputError, match=re.escape(released["error"])):
            config_of(released["config"])
        return
    monkeypatch.setattr(sources._RadioSource, "_open", lambda _: None)
    monkeypatch.setattr(sources, "_is_pipe", lambda _: True)
    config = config_of(released["config"])
    traits = sources.open_source(config).traits
    assert released == {
        "config": released["config"],
        "lineage": sources.lineage(config, traits.bit_rate_bps),
        "source": source_text(config.source.kind, config.source.virtual_probe_dbfs),
        "description": traits.description,
        "is_live": traits.is_live,
    }


def test_every_key_belongs_to_a_kind():
    keys = {key for kind in SOURCE_KINDS.values() for key in kind.keys}
    assert keys | {"kind"} == set(SourceConfig.__struct_fields__)


def test_keys_of_another_kind_are_found_and_have_no_effect():
    config = config_of("[source]; kind = 'usrp'; centre_hz = 5e4; mains_channel = 2; gain_db = 3")
    assert config.source.ignored_keys == ["centre_hz", "mains_channel"]
    assert config.centre_hz == config_of("").centre_hz != 5e4


def test_the_manual_has_every_key():
    reference = Path(edgeplc.__file__).parents[1] / "docs/reference"
    text = "".join((reference / page).read_text() for page in ("configuration.md", "usrp.md"))
    assert [key for key in SourceConfig.__struct_fields__ if f"`{key}`" not in text] == []


def test_a_trace_loads_no_radio():
    code = (
        "import pathlib, sys, edgeplc.agent.daemon;"
        "from edgeplc.agent.config_file import parse_config;"
        """parse_config('source = {kind = "trace", path = "a"}', pathlib.Path());"""
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert re.findall(r"edgeplc\.radio\.(?:usrp|soundcard|simulator|recording)", loaded) == []


def refusal(tmp_path, source):
    config = parse_config("[source]\n" + source.replace("; ", "\n"), tmp_path)
    with pytest.raises(InputError) as refused:
        list(sources.open_source(config).batches(threading.Event()))
    return str(refused.value)


@pytest.mark.parametrize(
    ("content", "keys", "offered"),
    [
        ("0 1 2 0 1", "", []),
        ("0 1 " * 10**6 + "2", "", []),
        ("0101", "sent_column = 1", ["sent_column", "sent_path"]),
        ("0101", "format = 'packed'", ["format"]),
        ("3 8", "format = 'positions'", ["format", "bits"]),
        ("a,b\n0,1\n1,0\n0,0\n", "", ["column", "column"]),
        ("sent,received\n0,1\n1,1\n0,0\n", "", ["invert"]),
    ],
    ids=lambda value: str(value)[:24],
)
def test_every_key_that_a_refusal_offers_is_accepted(tmp_path, content, keys, offered):
    (tmp_path / "errors").write_text(content)
    message = refusal(tmp_path, f"kind = 'trace'; path = 'errors'; {keys}")
    message = message.replace(str(tmp_path), "")
    assert ["".join(names) for names in re.findall(r"`(\w+)`|(\w+) = ", message)] == offered
    assert set(offered) <= set(SOURCE_KINDS["trace"].keys)
    assert "--" not in message and "symbols" not in message


@pytest.mark.parametrize(
    ("keys", "words"), [("tuned_hz = 6e4", "only I and Q"), ("mains_channel = 7", "7")]
)
def test_a_recording_is_told_its_tuning_and_mains_channel(tmp_path, keys, words):
    soundfile.write(tmp_path / "a.wav", np.zeros((100, 3)), 192_000)
    message = refusal(tmp_path, f"kind = 'recording'; path = 'a.wav'; channel = 1; {keys}")
    assert words in message.replace(str(tmp_path), "")


def test_a_scenario_file_beside_the_config_gives_its_recorders_samples(tmp_path):
    (tmp_path / "line.toml").write_text('base = "quiet"\n[recorder]\nsample_rate_hz = 192_000')
    config = parse_config("[source]\nscenario = 'line.toml'\npaced = false", tmp_path)
    batches = sources.open_source(config, duration_s=1).batches(threading.Event())
    pieces = [piece for batch in batches for piece in batch.pieces]
    assert sum(piece.bits for piece in pieces if isinstance(piece, Measured)) > 40_000
