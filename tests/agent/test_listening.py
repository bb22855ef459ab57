import subprocess
import sys
import threading
from pathlib import Path

import pytest
import soundfile

from edgeplc._errors import InputError
from edgeplc.agent.config_file import parse_config
from edgeplc.agent.source_kinds import usrp_options
from edgeplc.agent.sources import lineage, open_source
from edgeplc.link.listening.level_curve import LevelPoint
from support.daemon import Listener, RunningDaemon, write_config
from support.real_line import signal_dbfs, white_noise


def config_of(source):
    return parse_config("[source]\n" + source.replace("; ", "\n"), Path("/site"))


def simulated(source):
    source = open_source(config_of(f'kind = "simulated"; paced = false; {source}'), 10)
    pieces = (piece for batch in source.batches(threading.Event()) for piece in batch.pieces)
    return source.traits.virtual_probe_dbfs, LevelPoint.of(0, pieces).error_rate


def test_the_simulator_is_listened_to_at_its_own_level_unless_another_is_given():
    roles = ("", 'role = "listen"', 'role = "listen"; signal_dbfs = -40')
    sent, virtual, weaker = (simulated(f'scenario = "mains"; {role}') for role in roles)
    assert (sent[0], virtual[0], weaker[0]) == (None, -30, -40)
    # The sent probe also has an echo.
    assert virtual[1] == pytest.approx(sent[1], rel=0.15)
    assert weaker[1] > 2 * virtual[1]


def test_the_daemon_publishes_a_model_of_recorded_noise(tmp_path, mosquitto):
    soundfile.write(tmp_path / "noise.flac", white_noise(6), 192_000)
    source = {"kind": "recording", "path": "noise.flac", "role": "listen"}
    config = write_config(tmp_path, mosquitto.port, source=source | {"signal_dbfs": signal_dbfs(4)})
    with Listener(mosquitto.port) as listener, RunningDaemon(config) as daemon:
        daemon.wait()
        listener.wait_for_offline()
    assert listener.documents("model")[-1]["error_probability"] == pytest.approx(0.0125, rel=0.08)
    assert "with a virtual probe at -38.833 dBFS" in daemon.log


def test_a_usrp_that_listens_only_receives():
    source = config_of('kind = "usrp"; role = "listen"; signal_dbfs = -50').source
    assert usrp_options(source)["role"] == "receive"


def test_virtual_errors_join_no_other_model():
    sources = [
        f"kind = '{kind}'; path = 'a.wav'; {role}"
        for kind in ("usrp", "simulated", "recording", "soundcard")
        for role in ("", *(f"role = 'listen'; signal_dbfs = {db}" for db in (-50, -50.5)))
    ]
    sources.append("kind = 'soundcard'; centre_hz = 50e3")
    texts = [lineage(config_of(source), 50_000) for source in sources]
    assert len(set(texts)) == len(sources)
    assert texts[0] == "cenelec-a at 50000 bit/s from the USRP, states auto"


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ('kind = "usrp"; role = "listen"', "needs signal_dbfs"),
        ('kind = "trace"; path = "a"; role = "listen"; signal_dbfs = -5', "needs samples"),
        ('kind = "soundcard"; sample_rate_hz = 96000', "needs at least 159750"),
        ('kind = "soundcard"; amplitude = 0.5', "amplitude must be"),
        ('kind = "soundcard"; channel = "left"', "channel must be"),
    ],
)
def test_a_mistake_is_named(source, words):
    with pytest.raises(InputError, match=words):
        config_of(source)


def test_the_daemon_loads_no_library_for_a_source_that_it_does_not_use():
    code = (
        "import sys, edgeplc.agent.daemon, edgeplc.radio.recording.tuning;"
        "print(*{'soundfile', 'sounddevice', 'h5py', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
