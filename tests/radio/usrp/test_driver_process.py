"""Whatever happens inside UHD, the process that reads the radio lives on."""

import os
import signal
import subprocess
import sys
from contextlib import closing

import pytest

from edgeplc.agent.doctor.usrp import check_device, check_uhd
from edgeplc.radio.profiles import load_profile
from edgeplc.radio.protocol import Fault, Loss, Samples
from edgeplc.radio.usrp import driver_process
from edgeplc.radio.usrp.claim import DeviceClaim
from edgeplc.radio.usrp.settings import UsrpSettings
from support.namespace import isolated
from support.usrp import Reader, driver_processes


@pytest.mark.parametrize(
    ("fault", "words"), [("abort", "Aborted"), ("segfault", "Segmentation"), ("freeze", "hung")]
)
@isolated
def test_a_driver_that_breaks_down_is_a_fault_and_a_gap(loopback, monkeypatch, fault, words):
    with closing(Reader(loopback.args(), "both")) as reader:
        reader.until(Samples, 2)
        loopback.strike("rx", fault)
        with monkeypatch.context() as patch:
            if fault == "freeze":
                patch.setattr(driver_process, "STREAMING_TIMEOUT_S", 2)
            assert words in reader.until(Fault, cause="driver_failed").detail
        reader.until(Samples, 2)
        assert len(driver_processes(os.getpid())) == 1
    assert not driver_processes(os.getpid())
    assert "device_lost" in reader.causes(Loss)
    bits, errors, _ = reader.demodulate()
    assert bits > 50_000 and errors == 0


@isolated
def test_a_hang_in_opening_or_closing_is_cut_short(loopback, monkeypatch):
    loopback.strike_at("open", "freeze")
    with closing(Reader(loopback.args())) as reader:
        with monkeypatch.context() as patch:
            patch.setattr(driver_process, "OPENING_TIMEOUT_S", 2)
            assert "hung" in reader.until(Fault, cause="driver_failed").detail
        reader.until(Samples)
        loopback.strike_at("close", "freeze")
        monkeypatch.setattr(driver_process, "_EXIT_TIMEOUT_S", 0.5)
    assert not driver_processes(os.getpid())


@isolated
def test_signals_to_the_whole_group_leave_the_stopping_to_the_daemon(loopback):
    with closing(Reader(loopback.args())) as reader:
        reader.until(Samples)
        (driver,) = driver_processes(os.getpid())
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            os.kill(driver, number)
        reader.until(Samples, 4)
    assert not reader.causes(Fault) and loopback.log()[-1] == "close"


@isolated
def test_the_doctor_outlives_a_crash(loopback, tmp_path, monkeypatch):
    loopback.strike_at("open", "segfault")
    result = check_device(load_profile("arib"), UsrpSettings(args=loopback.args()))
    assert result.verdict == "FAIL" and "UHD crashed" in result.detail
    (tmp_path / "uhd.py").write_text("import os\nos.abort()\n")
    monkeypatch.syspath_prepend(tmp_path)
    result = check_uhd(is_needed=True)
    assert result.verdict == "FAIL" and "UHD crashed: Aborted" in result.detail


@isolated
def test_the_daemon_itself_never_loads_uhd(loopback):
    program = f"""
import sys
import edgeplc.agent.daemon, edgeplc.agent.doctor.examination
from edgeplc.radio.usrp.radio import UsrpRadio
radio = UsrpRadio("arib", "{loopback.args()}")
while radio.device is None:
    radio.read()
radio.close()
sys.exit("libuhd" in open("/proc/self/maps").read())
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_claim_holds_against_another_user_and_ends_with_its_holder(tmp_path):
    name, claim = f"{'a long name ' * 20}{tmp_path}", DeviceClaim()
    program = """
import contextlib, os, sys
from edgeplc.radio.usrp.claim import DeviceClaim
with contextlib.suppress(OSError):
    os.setuid(65534)
claim = DeviceClaim()
print(claim.take(sys.argv[1]), flush=True)
input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program, name], **pipes) as holder:
        assert holder.stdout.readline() == b"True\n"
        assert not claim.take(name) and claim.take(f"{name} and more")
        holder.kill()
    assert claim.take(name)
    claim.keep_only([])
