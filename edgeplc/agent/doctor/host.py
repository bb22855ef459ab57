"""The checks of the state directory and the serial port, as the user who runs them."""

import fcntl
import os
import shutil
from contextlib import suppress
from pathlib import Path

from edgeplc.agent.doctor.check_result import CheckResult
from edgeplc.store import database

HELD_BY_THE_DAEMON = CheckResult(
    "device",
    "note",
    "not tried, since a running daemon holds it",
    "ask the daemon with `edgeplc console`, or stop it and run this again",
)


def daemon_is_running(state_dir: Path) -> bool:
    """A daemon holds a lock on its directory."""
    try:
        descriptor = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
    except OSError:
        return False
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    finally:
        os.close(descriptor)
    return False


def check_state(directory: Path, max_size_mb: float) -> CheckResult:
    nearest = next(path for path in (directory, *directory.parents) if os.access(path, os.F_OK))
    if not nearest.is_dir():
        return CheckResult("state", "FAIL", f"{nearest} is not a directory", "change state_dir")
    if not os.access(nearest, os.W_OK | os.X_OK):
        remedy = "run this as the daemon's user; else mend the owner or the mount, or state_dir"
        return CheckResult("state", "FAIL", f"{nearest} cannot be written", remedy)
    store = directory / database.FILE_NAME
    if trouble := _check_store(store):
        return trouble
    free_mb = shutil.disk_usage(nearest).free / 1e6
    to_grow_mb = max_size_mb - (store.stat().st_size / 1e6 if store.exists() else 0)
    if free_mb < to_grow_mb:
        detail = (
            f"{directory} has {free_mb:,.0f} MB free; the store may take {to_grow_mb:,.0f} more"
        )
        remedy = "free some space, or lower max_size_mb in [store]"
        return CheckResult("state", "FAIL" if free_mb < 1 else "note", detail, remedy)
    condition = "can be written" if nearest == directory else "can be made"
    if daemon_is_running(directory):
        condition = "is in use by a running daemon"
    return CheckResult("state", "ok", f"{directory} {condition}; {free_mb:,.0f} MB free")


def _check_store(path: Path) -> CheckResult | None:
    try:
        if connection := database.open_readable(path):
            connection.close()
    except database.NewerSchemaError as error:
        problem, _, remedy = str(error).rpartition(": ")
        return CheckResult("state", "FAIL", problem, remedy)
    except database.FAULTS as error:
        if database.fault_cause(error) == "damaged":
            remedy = "none is needed: the daemon sets it aside and starts a new one"
            return CheckResult("state", "note", f"{path} is damaged: {error}", remedy)
        return CheckResult("state", "FAIL", f"{path}: {error}", "check its owner, and the disk")
    return None


def check_serial_port(port: Path) -> CheckResult:
    """The port is not opened, since that would signal to whatever is attached."""
    if not os.access(port, os.F_OK):
        remedy = "plug it in or enable the UART, or correct port in [console] (see /dev/serial)"
        return CheckResult("serial port", "FAIL", f"{port} does not exist", remedy)
    if not port.is_char_device():
        return CheckResult(
            "serial port", "FAIL", f"{port} is not a device", "correct port in [console]"
        )
    if not os.access(port, os.R_OK | os.W_OK):
        remedy = "add the daemon's user to the port's group, which on Debian is dialout"
        return CheckResult("serial port", "FAIL", f"{port} may not be read and written", remedy)
    if name := _getty_on(port):
        remedy = f"run `sudo systemctl mask --now serial-getty@{name}.service`"
        return CheckResult("serial port", "FAIL", f"a login prompt runs on {port}", remedy)
    return CheckResult("serial port", "ok", f"{port} can be read and written")


def _getty_on(port: Path) -> str | None:
    """The port's own name, if a getty has it as its terminal or is told to open it."""
    device = port.resolve()
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            program, *words = (process / "cmdline").read_bytes().split(b"\0")
            if program.endswith(b"getty"):
                terminal = int((process / "stat").read_bytes().rpartition(b")")[2].split()[4])
                named = {Path("/dev", os.fsdecode(word)) for word in words}
                if terminal == device.stat().st_rdev or device in named:
                    return device.name
    return None
