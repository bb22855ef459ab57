"""Checks a host against a config. It transmits nothing on the line, and changes nothing."""

import os
import threading
from collections.abc import Iterator
from pathlib import Path

from edgeplc._core.link import instruction_set
from edgeplc._errors import Error, InputError
from edgeplc.agent.config import Config
from edgeplc.agent.config_file import load_config
from edgeplc.agent.doctor import host
from edgeplc.agent.doctor.broker import check_broker
from edgeplc.agent.doctor.check_result import CheckResult
from edgeplc.agent.doctor.soundcard import check_sound_cards, list_sound_cards
from edgeplc.agent.doctor.usrp import check_device, check_socket_buffers, check_uhd
from edgeplc.agent.source_kinds import usrp_options
from edgeplc.agent.sources import open_source
from edgeplc.radio.profiles import load_profile
from edgeplc.radio.usrp.settings import UsrpSettings


def examine(config_path: Path | None) -> Iterator[CheckResult]:
    try:
        config = load_config(config_path)
    except (InputError, OSError) as error:
        yield CheckResult(
            "config", "FAIL", str(error), "correct this; the other checks depend on it"
        )
        yield check_uhd(is_needed=False)
        return
    origin = config_path or "the defaults (no --config)"
    yield CheckResult("config", "ok", f"{origin}: site {config.site}, profile {config.profile}")
    yield CheckResult("C core", "ok", f"vector instructions: {instruction_set()}")
    yield from config.source.kind_record.examine(config)
    yield _check_broker(config_path, config)
    # Root reads every file, so it would not notice what the service cannot.
    if config_path and (host.is_service_config(config_path) or os.geteuid() == 0):
        yield from host.check_service_files(config_path, config)
    yield host.check_state(Path(config.state_dir), config.store.max_size_mb)
    if config.console.port:
        yield host.check_serial_port(Path(config.console.port))


def examine_usrp(config: Config) -> Iterator[CheckResult]:
    usrp = UsrpSettings(**usrp_options(config.source))
    yield (uhd := check_uhd(is_needed=True))
    yield check_socket_buffers(is_needed=usrp.address is not None)
    yield from list_sound_cards(is_needed=False)
    if uhd.verdict != "ok":
        yield CheckResult("device", "note", "not tried, since UHD does not work")
    elif host.daemon_is_running(Path(config.state_dir)):
        yield host.HELD_BY_THE_DAEMON
    else:
        yield check_device(load_profile(config.profile), usrp)


def examine_soundcard(config: Config) -> Iterator[CheckResult]:
    yield from _notes_on_usrp_support()
    yield from check_sound_cards(config)


def examine_by_reading(config: Config) -> Iterator[CheckResult]:
    """For a source that needs no hardware. It also notes what hardware this host could use."""
    yield from _notes_on_usrp_support()
    yield from list_sound_cards(is_needed=False)
    yield _read_first_batch(config)


def _notes_on_usrp_support() -> Iterator[CheckResult]:
    yield check_uhd(is_needed=False)
    yield check_socket_buffers(is_needed=False)


def _read_first_batch(config: Config) -> CheckResult:
    try:
        source = open_source(config)
        if source.traits.is_pipe:
            return CheckResult("source", "note", f"{source.traits.description} is a pipe: not read")
        next(source.batches(threading.Event()), None)
    except (Error, OSError) as error:
        return CheckResult(
            "source", "FAIL", str(error), "correct the file, or its keys in [source]"
        )
    return CheckResult("source", "ok", source.traits.description)


def _check_broker(config_path: Path | None, config: Config) -> CheckResult:
    settings = config.mqtt
    if config_path and host.is_service_config(config_path):
        if host.may_miss_credentials(settings):
            detail = "not tried, since only root can read the service's credentials"
            return CheckResult("broker", "note", detail, "run this with sudo")
        settings = host.with_credentials(settings)
    is_running = host.daemon_is_running(Path(config.state_dir))
    return check_broker(config.site, settings, is_running=is_running)
