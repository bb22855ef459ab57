"""The daemon on the emulated N210, with a real broker."""

import math
import os
import signal
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from edgeplc.radio.protocol import Fault, Samples
from support import namespace
from support.broker import Mosquitto, free_port
from support.commands import EDGEPLC, wait_until
from support.daemon import Listener, RunningDaemon, write_config
from support.n210.analogue import Cable, Converters
from support.n210.device import ARGS, N210
from support.namespace import isolated
from support.usrp import Reader, driver_processes

SOURCE = {"kind": "usrp", "role": "both", "args": ARGS}
ANOTHER_PROGRAM = f"""
import uhd
usrp = uhd.usrp.MultiUSRP("{ARGS}")
usrp.recv_num_samps(50_000, 100e3, 250e3, [0], 0)
"""


@contextmanager
def site(folder, source=SOURCE):
    with Mosquitto(folder / "broker") as broker, Listener(broker.port) as listener:
        config = write_config(folder, broker.port, source=source, model={"publish_interval_s": 0.3})
        with RunningDaemon(config) as daemon:
            listener.wait_for("model")
            yield daemon, listener


def await_more_bits(listener):
    """The link report once half a second more has been measured."""
    bits = listener.wait_for("link") and listener.documents("link")[-1]["bits"]
    return listener.wait_for("link", lambda link: link["bits"] > bits + 25_000)


def await_event(listener, kind, **fields):
    wanted = {"kind": kind, **fields}.items()
    return listener.wait_for("event", lambda event: wanted <= event.items())


def has_exited(process_id):
    """A process that nobody has reaped yet has an empty command line."""
    try:
        return not Path(f"/proc/{process_id}/cmdline").read_bytes()
    except OSError:
        return True


@isolated
def test_models_come_through_a_pulled_cable_with_no_false_error(tmp_path):
    with N210(), site(tmp_path) as (daemon, listener):
        await_more_bits(listener)
        namespace.pull_cable()
        await_event(listener, "radio_fault")
        listener.wait_for("link", lambda link: "gap_device_lost_bits" in link)
        before = listener.documents("model")[-1]
        namespace.plug_in()
        await_event(listener, "radio_back")
        link = await_more_bits(listener)
        model = listener.wait_for("model", lambda model: model["bits"] > before["bits"] + 10_000)
        daemon.stop()
    assert link["errors"] == model["errors"] == link.get("clipped_samples", 0) == 0
    assert "with 0 errors" in daemon.log


@isolated
def test_listening_sends_nothing_and_finds_the_errors_of_the_noise(tmp_path):
    # Noise of -20 dBFS over 10 symbol rates leaves this probe an Eb/N0 of 4 dB.
    source = SOURCE | {"role": "listen", "signal_dbfs": -23}
    with N210(line=Cable(0.1 / math.sqrt(2))) as n210, site(tmp_path, source) as (daemon, listener):
        await_more_bits(listener)
        namespace.pull_cable()
        listener.wait_for("link", lambda link: "gap_device_lost_bits" in link)
        namespace.plug_in()
        await_event(listener, "radio_back")
        link = await_more_bits(listener)
        daemon.stop()
    assert not n210.fpga.transmitter.samples_played
    assert link["errors"] / link["bits"] == pytest.approx(math.erfc(10**0.2) / 2, rel=0.15)


@isolated
def test_the_doctor_leaves_the_device_alone_and_another_program_makes_a_gap(tmp_path):
    (tmp_path / "other").mkdir()
    with N210() as n210, site(tmp_path) as (daemon, listener):
        takeovers = n210.takeovers
        # With another state directory, the daemon's lock on its own tells the doctor nothing.
        config = write_config(tmp_path / "other", free_port(), source=SOURCE)
        command = [*EDGEPLC, "doctor", "--config", config]
        printed = subprocess.run(command, capture_output=True, text=True).stdout
        assert "not tried, since another edgeplc process has the radio" in printed
        assert n210.takeovers == takeovers
        # UHD waits 0.1 s for an answer, which the emulator can miss on a busy machine.
        intruder = [sys.executable, "-c", ANOTHER_PROGRAM]
        wait_until(
            lambda: subprocess.run(intruder, capture_output=True) and n210.takeovers > takeovers
        )
        listener.wait_for("link", lambda link: "gap_device_lost_bits" in link)
        await_more_bits(listener)
        daemon.stop()
    assert "with 0 errors" in daemon.log


@isolated
def test_a_device_is_claimed_under_every_name_and_freed_on_closing():
    addresses = (namespace.USRP_ADDRESS, "192.168.10.3")
    with N210(addresses) as n210, N210(["192.168.10.4"], serial="E0A2"):
        with closing(Reader(ARGS)) as first:
            first.until(Samples)
            takeovers = n210.takeovers
            with closing(Reader("addr=0xc0a80a02")) as second:
                assert "address 192.168.10.2" in second.until(Fault, cause="device_busy").detail
            third = Reader("addr=192.168.10.3")
            assert "serial number E0A1" in third.until(Fault, cause="device_busy").detail
            assert n210.takeovers == takeovers
            with closing(Reader("addr=192.168.10.4")) as neighbour:
                neighbour.until(Samples)
        with closing(third):
            third.until(Samples)


@isolated
def test_overload_is_published_and_a_killed_daemon_stops_transmitting(tmp_path):
    overdriven = Converters(gain=100)
    with N210() as n210, site(tmp_path) as (daemon, listener):
        assert not await_more_bits(listener).get("clipped_samples")
        n210.line = overdriven
        listener.wait_for("link", lambda link: link.get("clipped_samples", 0) > 20_000)
        (driver,) = driver_processes(daemon.process.pid)
        # A driver that is frozen cannot notice anything by itself.
        os.kill(driver, signal.SIGSTOP)
        daemon.stop(signal.SIGKILL)
        wait_until(lambda: has_exited(driver))
        wait_until(lambda: not n210.fpga.transmitter.is_on)
