"""The checks of UHD, the host's network settings and the one device that is configured."""

import math
import socket
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from edgeplc._errors import InputError
from edgeplc.agent.doctor.check_result import CheckResult
from edgeplc.radio.profiles import Profile
from edgeplc.radio.protocol import Fault, Loss, Samples
from edgeplc.radio.usrp import claim
from edgeplc.radio.usrp.driver_process import DriverProcess
from edgeplc.radio.usrp.messages import DeviceTrouble
from edgeplc.radio.usrp.radio import UsrpRadio
from edgeplc.radio.usrp.settings import UsrpSettings
from edgeplc.radio.usrp.uhd_loader import UhdUnusable

#: What UHD asks for on a USRP2 or N2x0.
BUFFER_LIMITS_BYTES = {"rmem_max": 50_000_000, "wmem_max": 1_048_576}

_CONTROL_PORT = 49152
_LISTEN_BLOCKS = 5
#: A line's impulses fill a few percent of the time at most. More clipping than this is overload.
_OVERLOAD_SHARE = 0.1
_BUSY_REMEDY = (
    f"stop that process and run this again; `sudo ss -xap | grep {claim.PREFIX}` finds it"
)
_DRIVER_REMEDY = "run this with UHD_LOG_CONSOLE_LEVEL=info to see UHD's log; reinstall python3-uhd"
_STREAM_REMEDY = "let UDP from the device through the firewall; use a gigabit port of its own"


def check_uhd(is_needed: bool) -> CheckResult:
    try:
        with closing(DriverProcess()) as driver:
            folder = driver.await_uhd().folder
    except UhdUnusable as error:
        problem, remedy = error.problem, error.remedy
    except DeviceTrouble as trouble:
        problem, remedy = trouble.detail, _DRIVER_REMEDY
    else:
        return CheckResult("UHD", "ok", f"{folder} works with numpy {np.__version__}")
    if is_needed:
        return CheckResult("UHD", "FAIL", problem, remedy)
    return CheckResult("UHD", "note", f"{problem}; only a USRP needs it", remedy)


def check_socket_buffers(is_needed: bool, folder: Path = Path("/proc/sys/net/core")) -> CheckResult:
    try:
        limits = {name: int((folder / name).read_text()) for name in BUFFER_LIMITS_BYTES}
    except OSError:
        return CheckResult(
            "socket buffers", "note", "their limits cannot be read, as in a container"
        )
    short = {name: need for name, need in BUFFER_LIMITS_BYTES.items() if limits[name] < need}
    if not short:
        return CheckResult(
            "socket buffers", "ok", ", ".join(f"{k} is {v}" for k, v in limits.items())
        )
    detail = ", ".join(f"{name} is {limits[name]}, under {need}" for name, need in short.items())
    settings = " ".join(f"net.core.{name}={need}" for name, need in short.items())
    remedy = f"run `sudo sysctl -w {settings}`, and put the same in /etc/sysctl.d"
    if is_needed:
        return CheckResult("socket buffers", "FAIL", detail, remedy)
    return CheckResult(
        "socket buffers", "note", f"{detail}; only a USRP on Ethernet needs more", remedy
    )


def check_device(band: Profile, settings: UsrpSettings) -> CheckResult:
    """Sets the device up as the daemon would, and receives. It never transmits."""
    try:
        with closing(UsrpRadio(band, is_muted=True, **asdict(settings))) as radio:
            outcome = _listen(radio, settings)
    except InputError as error:
        remedy = "change that setting in [source], or use a USRP2 or N2x0 with LFRX and LFTX"
        return CheckResult("device", "FAIL", str(error), remedy)
    if radio.device is None:
        assert isinstance(outcome, Fault)
        if outcome.cause == "device_busy":
            return CheckResult("device", "note", f"not tried, since {outcome.detail}", _BUSY_REMEDY)
        return CheckResult("device", "FAIL", outcome.detail, _remedy(outcome.cause, settings))
    name = radio.device.description
    if isinstance(outcome, Fault):
        remedy = _DRIVER_REMEDY if outcome.cause == "driver_failed" else _STREAM_REMEDY
        return CheckResult("device", "FAIL", f"{name}: {outcome.detail}", remedy)
    result = _judge_input(name, outcome)
    if radio.device.is_untried:
        verdict = "note" if result.verdict == "ok" else result.verdict
        detail = f"{result.detail}; edgeplc is untried with this radio"
        return replace(result, verdict=verdict, detail=detail)
    return result


def _listen(radio: UsrpRadio, settings: UsrpSettings) -> list[Samples] | Fault:
    """Returns half a second of input, or no blocks for a device that only transmits."""
    blocks: list[Samples] = []
    while len(blocks) < _LISTEN_BLOCKS and (settings.receives or radio.device is None):
        piece = radio.read()
        if isinstance(piece, Samples):
            blocks.append(piece)
        elif isinstance(piece, Fault):
            return piece
        elif isinstance(piece, Loss) and piece.cause != "device_lost":
            # A lost device is left to the fault that follows, which says more.
            return Fault(piece.cause, "samples from the device get lost")
    return blocks


def _judge_input(name: str, blocks: list[Samples]) -> CheckResult:
    if not blocks:
        return CheckResult("device", "ok", f"{name} takes the settings; nothing was transmitted")
    values = np.concatenate([block.values for block in blocks])
    power = float(np.mean(abs(values) ** 2))
    level = f"{10 * math.log10(power):.1f} dBFS" if power else "only zeros"
    detail = f"{name} takes the settings and streams; input: {level}"
    if not (share := min(sum(block.clipped or 0 for block in blocks) / values.size, 1)):
        return CheckResult("device", "ok", detail)
    return CheckResult(
        "device",
        "FAIL" if share > _OVERLOAD_SHARE else "note",
        f"{detail}, and {100 * share:.3g}% of the samples clip",
        "lower gain_db, or add an attenuator after the coupler",
    )


def _remedy(cause: str, settings: UsrpSettings) -> str:
    if cause == "clock_unlocked":
        return 'connect the 10 MHz reference or the MIMO cable, or set clock_source = "internal"'
    if cause == "wrong_images":
        return "; ".join(f"{p.name}: {p.load_images}" for p in settings.candidates)
    if cause == "driver_failed":
        return _DRIVER_REMEDY
    if settings.is_soapy:
        return "check args in [source], and that uhd-soapysdr and the driver are installed"
    if settings.address is None:
        return "check serial in args, the USB cable, and this user's access to the device"
    return _route_remedy(settings.address) or (
        "check its power, that the link is gigabit, addr in args and the firewall; "
        "no other program may have it open"
    )


def _route_remedy(address: str) -> str | None:
    """Connecting a UDP socket sends nothing. It only shows which of our addresses would be used."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            address = socket.gethostbyname(address)
        except (OSError, UnicodeError):
            return f"{address} is not an address or a known name: correct addr in args"
        network = address.rpartition(".")[0]
        if not probe.connect_ex((address, _CONTROL_PORT)):
            own: str = probe.getsockname()[0]
            if own.startswith(f"{network}."):
                return None
    free = f"{network}.{2 if address.endswith('.1') else 1}"
    return (
        f"this host has no address in {network}.0/24: give one to the USRP's port, "
        f"as with `sudo ip address add {free}/24 dev eth1`"
    )
