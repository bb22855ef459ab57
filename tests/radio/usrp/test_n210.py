"""UHD's own N2x0 driver and Ethernet transport, on the emulator: the whole table of faults."""

from contextlib import closing

import numpy as np
import pytest

from edgeplc._errors import InputError
from edgeplc.agent.doctor.usrp import check_device
from edgeplc.radio.profiles import load_profile
from edgeplc.radio.protocol import Fault, Idle, Loss, Samples
from edgeplc.radio.usrp.settings import UsrpSettings
from support.commands import wait_until
from support.n210 import firmware
from support.n210.analogue import Converters
from support.n210.device import ARGS, N210
from support.n210.fpga import BROKEN_CHAIN, LATE_COMMAND, OVERFLOW, TICK_RATE_HZ
from support.namespace import isolated
from support.usrp import Reader

STREAM_FAULTS = [
    ("overflow", lambda fpga: fpga.receiver.fail(OVERFLOW)),
    ("overflow", lambda fpga: setattr(fpga.receiver, "packets_to_drop", 3)),
    # The packets count modulo 16, so only the stamps show this loss.
    ("discontinuity", lambda fpga: setattr(fpga.receiver, "packets_to_drop", 16)),
    ("discontinuity", lambda fpga: setattr(fpga.receiver, "packets_to_garble", 1)),
    ("discontinuity", lambda fpga: fpga.receiver.fail(LATE_COMMAND)),
    ("discontinuity", lambda fpga: fpga.receiver.fail(BROKEN_CHAIN)),
    ("timeout", lambda fpga: fpga.receiver.stop()),
    ("transmit_underflow", lambda fpga: fpga.transmitter.run_dry()),
    ("transmit_packet_loss", lambda fpga: setattr(fpga.transmitter, "packets_to_drop", 1)),
    (
        "discontinuity",
        lambda fpga: setattr(fpga.receiver, "clock_step_ticks", 10**9 * TICK_RATE_HZ),
    ),
]


def reader_of(role, **options):
    return closing(Reader(ARGS, role, "cenelec-a", **options))


@pytest.mark.parametrize(
    ("profile", "options"),
    [
        ("cenelec-a", {}),
        ("arib", {"gain_db": 6.5, "clock_source": "external", "subdev": "A:B"}),
        ("cenelec-b", {"gain_db": 3, "clock_source": "mimo"}),
    ],
)
@isolated
def test_every_setting_reaches_its_register(profile, options):
    band, front_end = load_profile(profile), options.get("subdev", "A:A")[2:]
    with N210() as n210, closing(Reader(ARGS, "both", profile, **options)) as reader:
        reader.until(Samples)
        with n210.paused() as fpga:
            found = fpga.set_up()
    expected = {
        "clock_source": options.get("clock_source", "internal"),
        "gain_db": pytest.approx(options.get("gain_db", 0)),
        "dc_removal_i": "automatic",
        "dc_removal_q": "automatic",
    }
    for side in ("receive", "transmit"):
        expected[f"{side}_front_end"] = front_end
        expected[f"{side}_rate_hz"] = band.sample_rate_hz
        # The register's step is 0.023 Hz.
        expected[f"{side}_frequency_hz"] = pytest.approx(band.centre_hz, abs=0.03)
    assert found == expected


@isolated
def test_every_fault_of_the_streams_is_a_gap_with_its_cause_and_no_error():
    with N210() as n210, reader_of("both") as reader:
        reader.until(Samples, 4)
        takeovers = n210.takeovers
        for cause, strike in STREAM_FAULTS:
            with n210.paused() as fpga:
                strike(fpga)
            reader.until(Loss, cause=cause)
            reader.until(Samples, 3)
        assert n210.takeovers == takeovers, "the device was opened again"
    assert "timeout" in reader.causes(Fault)
    bits, errors, _ = reader.demodulate()
    assert bits > 100_000 and errors == 0


@isolated
def test_every_fault_of_the_device_is_waited_out(monkeypatch):
    monkeypatch.setattr("edgeplc.radio.usrp.radio._MAX_RETRY_S", 0.25)
    with N210(has_reference=False) as n210, reader_of("both", clock_source="external") as reader:
        reader.until(Fault, cause="clock_unlocked")
        n210.hardware.has_reference = True
        reader.until(Samples, 4)
        n210.is_connected = False
        reader.until(Fault, cause="device_lost")
        wait_until(lambda: "no free device answers" in reader.until(Fault).detail)
        n210.hardware.fpga_version = 9
        n210.power_cycle()
        n210.is_connected = True
        reader.until(Fault, cause="wrong_images")
        n210.hardware.fpga_version, n210.hardware.receive_board = 11, firmware.NO_BOARD
        assert "needs LFRX or BasicRX" in reader.until(Fault, cause="wrong_device").detail
        n210.hardware.receive_board = firmware.LFRX
        reader.until(Samples, 4)
    assert "device_lost" in reader.causes(Loss)
    bits, errors, _ = reader.demodulate()
    assert bits > 25_000 and errors == 0


@isolated
def test_a_host_that_only_transmits_reports_its_breaks_and_is_silent_once_closed():
    with N210() as n210:
        transmitter = n210.fpga.transmitter
        with reader_of("transmit") as reader:
            wait_until(lambda: reader.until(Idle) and transmitter.is_on)
            assert transmitter.frequency_hz == pytest.approx(63e3, abs=0.03)
            with n210.paused():
                transmitter.run_dry()
            reader.until(Fault, cause="transmit_underflow")
            transmitter.packets_to_drop = 1
            reader.until(Fault, cause="transmit_packet_loss")
        wait_until(lambda: not transmitter.is_on)
        assert not n210.fpga.receiver.starts and not reader.causes(Loss)


def examine(**settings):
    """UHD waits 0.1 s for an answer, which the emulator can miss on a busy machine."""

    def once():
        result = check_device(load_profile("cenelec-a"), UsrpSettings(args=ARGS, **settings))
        return "firewall" not in result.remedy and result

    return wait_until(once)


@isolated
def test_basic_boards_and_another_connector_are_accepted_as_untried():
    with N210() as n210:
        assert examine(role="both").verdict == "ok"
        assert not n210.fpga.transmitter.samples_played
        result = examine(role="transmit", subdev="A:B")
        assert result.verdict == "note" and "untried" in result.detail
        n210.hardware.receive_board = firmware.BASIC_RX
        result = examine()
        assert result.verdict == "note" and "untried" in result.detail


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"subdev": "B:0"}, "no rx subdev 'B:0'"), ({"antenna": "A"}, "no rx antenna 'A': leave")],
)
@isolated
def test_a_front_end_that_the_device_lacks_is_refused(settings, message):
    with N210(), pytest.raises(InputError, match=message):
        Reader(ARGS, **settings).until(Samples)


@isolated
def test_the_doctor_fails_an_overloaded_input():
    with N210(line=Converters(1, lambda time_s: 3 * np.sin(2 * np.pi * 40e3 * time_s))):
        result = examine()
    assert result.verdict == "FAIL" and "% of the samples clip" in result.detail
