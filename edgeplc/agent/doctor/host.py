"""Checks the host: the state directory, the serial port, and what the installed service can read.

The service differs from whoever runs the checks. systemd hands it credentials that no other process
gets. It runs as a user of its own, and sees no home directory and no temporary file of the host.
"""

import fcntl
import grp
import os
import pwd
import shutil
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from edgeplc.agent.config import Config
from edgeplc.agent.doctor.check_result import CheckResult
from edgeplc.messages.broker_settings import (
    FILE_KEYS,
    PASSWORD_CREDENTIAL,
    BrokerSettings,
    credential,
)
from edgeplc.store import database

HELD_BY_THE_DAEMON = CheckResult(
    "device",
    "note",
    "not tried, since a running daemon holds it",
    "ask the daemon with `edgeplc console`, or stop it and run this again",
)
_CONFIG_DIRECTORY = Path("/etc/edgeplc")
# Where the unit loads a credential from, and where a running service has any that a drop-in adds.
_CREDENTIAL_FILES = ("/etc/credstore/edgeplc.{}", "/run/credentials/edgeplc.service/{}")
_HIDDEN_FROM_THE_SERVICE = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")
_USER, _GROUPS = "edgeplc", ("edgeplc", "dialout")


def daemon_is_running(state_dir: Path) -> bool:
    """Whether a daemon holds the lock on that state directory."""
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
    """The port's device name if a getty uses the port, and otherwise None."""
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


def is_service_config(path: Path) -> bool:
    return path.parent.resolve() == _CONFIG_DIRECTORY.resolve()


def with_credentials(settings: BrokerSettings) -> BrokerSettings:
    """The service's settings, with the files of its credentials in place of their names."""
    files: dict[str, Any] = {}
    for key in FILE_KEYS:
        if (name := _credential_name(settings, key)) and (path := _credential_file(name)):
            files[key] = str(path)
    return replace(settings, **files)


def may_miss_credentials(settings: BrokerSettings) -> bool:
    """Whether the service may log in with a credential that this user cannot see."""
    store = Path(_CREDENTIAL_FILES[0]).parent
    if not os.access(store, os.F_OK) or os.access(store, os.X_OK):
        return False
    names = filter(None, (_credential_name(settings, key) for key in FILE_KEYS))
    return any(not (credential(name) or (_CONFIG_DIRECTORY / name).exists()) for name in names)


def _credential_name(settings: BrokerSettings, key: str) -> str | None:
    if (named := getattr(settings, key)) is None:
        is_implied = key == "password_file" and settings.username
        return PASSWORD_CREDENTIAL if is_implied and not credential(PASSWORD_CREDENTIAL) else None
    # A bare name has been made a path beside the config.
    return Path(named).name if is_service_config(Path(named)) else None


def _credential_file(name: str) -> Path | None:
    paths = (Path(pattern.format(name)) for pattern in _CREDENTIAL_FILES)
    return next((path for path in paths if os.access(path, os.F_OK)), None)


def check_service_files(config_path: Path, config: Config) -> Iterator[CheckResult]:
    """Yields a result for each file that the config names and the service could not read."""
    is_installed = is_service_config(config_path)
    settings = with_credentials(config.mqtt) if is_installed else config.mqtt
    named = {key: getattr(config.mqtt, key) for key in FILE_KEYS}
    own = [name for key, name in named.items() if getattr(settings, key) == name]
    if is_installed:
        own += [config_path.absolute(), config.source.path, config.source.sent_path]
    # systemd opens these two to the service, whatever is above them.
    given = filter(None, (config.state_dir, os.environ.get("CREDENTIALS_DIRECTORY")))
    open_places = [Path(place) for place in given if Path(place) != config_path.absolute().parent]
    for path in map(Path, filter(None, own)):
        if not os.access(path, os.F_OK) or any(map(path.is_relative_to, open_places)):
            continue
        if obstacle := _obstacle(path):
            reason, is_certain = obstacle
            verb = "cannot" if is_certain else "may not"
            yield CheckResult(
                "service",
                "FAIL" if is_installed and is_certain else "note",
                f"the installed service {verb} read {path}: {reason}",
                f"keep it in {_CONFIG_DIRECTORY} with mode 644; make a secret a credential instead",
            )


def _obstacle(path: Path) -> tuple[str, bool] | None:
    """Why the service cannot read the file, and whether that is certain. None if it can."""
    doubt = None
    for way in (path, path.resolve()):
        if hidden := next(filter(way.is_relative_to, _HIDDEN_FROM_THE_SERVICE), None):
            return f"it does not see {hidden}", True
        for part in (*reversed(way.parents), way):
            found = part.stat()
            wanted = stat.S_IXOTH if stat.S_ISDIR(found.st_mode) else stat.S_IROTH
            if found.st_mode >> _permission_shift(found) & wanted:
                continue
            if not (found.st_gid and found.st_mode >> 3 & wanted):
                return f"{part} has mode {stat.S_IMODE(found.st_mode):o}", True
            doubt = f"{part} is open only to its group, which a drop-in must add", False
    return doubt


def _permission_shift(found: os.stat_result) -> int:
    """The position in the file's mode of the three permission bits that apply to the service."""
    with suppress(KeyError):
        if pwd.getpwuid(found.st_uid).pw_name == _USER:
            return 6
    with suppress(KeyError):
        if grp.getgrgid(found.st_gid).gr_name in _GROUPS:
            return 3
    return 0
