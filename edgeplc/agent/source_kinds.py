"""The kinds of source. Each is one record in `SOURCE_KINDS`, so the daemon never asks which.

The config's keys are declared in `config`, and `sources` turns an open source into batches. The
functions here import what they use when they are called, so a daemon loads only its own kind.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from edgeplc._errors import InputError
from edgeplc.radio.profiles import load_profile

if TYPE_CHECKING:
    from edgeplc.agent.config import Config, SourceConfig
    from edgeplc.agent.doctor.check_result import CheckResult
    from edgeplc.radio.protocol import Radio
    from edgeplc.radio.receive_chain import Sampling
    from edgeplc.radio.soundcard.settings import SoundcardSettings

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class SourceKind:
    #: The keys of [source] that this kind uses, besides `kind`.
    keys: tuple[str, ...]
    #: Raises InputError for settings that cannot work. It opens nothing.
    check: Callable[[Config], object]
    #: The source in words, for the log and the console.
    describe: Callable[[SourceConfig], str]
    #: Its name in the lineage. Stores hold this text, so it must never change.
    lineage_name: str
    #: Whether the input comes in real time, and so cannot wait for the daemon.
    is_live: Callable[[SourceConfig], bool]
    #: None for a kind that gives bit errors instead of samples.
    open_radio: Callable[[Config], tuple[Radio, Sampling]] | None
    #: The checks of `edgeplc doctor`.
    examine: Callable[[Config], Iterator[CheckResult]]
    #: A device can transmit, and the clock dates its samples.
    is_device: bool = False
    #: Whether `--duration` counts line time instead of real time.
    has_duration_in_line_time: bool = False
    #: The virtual probe's level when the config gives none. None if the config must give it.
    default_signal_dbfs: Callable[[SourceConfig], float] | None = None
    #: What its reader calls standard input.
    standard_input: str = "-"

    @property
    def has_samples(self) -> bool:
        return self.open_radio is not None

    @property
    def is_file(self) -> bool:
        return "path" in self.keys


def check_source(config: Config) -> None:
    """Raises InputError if the keys of [source] do not fit together."""
    source, kind = config.source, config.source.kind_record
    if source.role == "listen" and not kind.has_samples:
        raise InputError(f'role = "listen" needs samples, and a {source.kind} holds only errors')
    if source.role == "listen" and source.signal_dbfs is None and not kind.default_signal_dbfs:
        raise InputError('role = "listen" needs signal_dbfs, the level of the virtual probe')
    if kind.is_file and source.path is None:
        raise InputError(f'kind = "{source.kind}" needs a path')
    if kind.is_device and source.start_time is not None:
        raise InputError("the clock dates a device's samples, so start_time does not apply")
    kind.check(config)


def _scenario_level_dbfs(source: SourceConfig) -> float:
    from edgeplc.radio.simulator.named_scenarios import load_scenario

    return float(load_scenario(source.scenario).level_dbfs)


def _open_simulator(config: Config) -> tuple[Radio, Sampling]:
    from edgeplc.radio.simulator.radio import SimulatedRadio

    source, profile = config.source, load_profile(config.profile)
    sends = source.role != "listen"
    radio = SimulatedRadio(profile, source.scenario, source.seed, source.paced, transmitting=sends)
    return radio, radio.sampling


_USRP_KEYS = ("role", "args", "device", "amplitude", "gain_db", "clock_source", "subdev", "antenna")


def usrp_options(source: SourceConfig) -> dict[str, Any]:
    """The arguments of `UsrpSettings`. To the device, listening is the same as receiving."""
    options = {key: getattr(source, key) for key in _USRP_KEYS}
    return options | {"role": "receive"} if source.role == "listen" else options


def _check_usrp(config: Config) -> None:
    from edgeplc.radio.usrp.settings import UsrpSettings

    UsrpSettings(**usrp_options(config.source))


def _open_usrp(config: Config) -> tuple[Radio, Sampling]:
    from edgeplc.radio.receive_chain import Sampling
    from edgeplc.radio.usrp.radio import UsrpRadio

    radio = UsrpRadio(load_profile(config.profile), **usrp_options(config.source))
    return radio, Sampling(radio.sample_rate_hz)


def _examine_usrp(config: Config) -> Iterator[CheckResult]:
    from edgeplc.agent.doctor.examination import examine_usrp

    return examine_usrp(config)


def soundcard_settings(config: Config) -> SoundcardSettings:
    from edgeplc.radio.soundcard.settings import USUAL_RATE_HZ, SoundcardSettings

    source = config.source
    channel: Any = 1 if source.channel is None else source.channel
    mains_channel: Any = source.mains_channel
    return SoundcardSettings(
        symbol_rate_hz=config.symbol_rate_hz,
        centre_hz=config.centre_hz,
        device=source.device,
        role=source.role,
        sample_rate_hz=source.sample_rate_hz or USUAL_RATE_HZ,
        channel=channel,
        mains_channel=mains_channel,
        amplitude=source.amplitude,
    )


def _open_soundcard(config: Config) -> tuple[Radio, Sampling]:
    from edgeplc.radio.receive_chain import Sampling
    from edgeplc.radio.soundcard.radio import SoundcardRadio

    card = soundcard_settings(config)
    return SoundcardRadio(card), Sampling(card.sample_rate_hz, True, card.centre_hz)


def _examine_soundcard(config: Config) -> Iterator[CheckResult]:
    from edgeplc.agent.doctor.examination import examine_soundcard

    return examine_soundcard(config)


def _open_recording(config: Config) -> tuple[Radio, Sampling]:
    from edgeplc.radio.recording.radio import RecordingRadio
    from edgeplc.radio.recording.readers.contents import Wanted
    from edgeplc.radio.recording.tuning import WantedTuning

    source = config.source
    tuning = WantedTuning.of(
        config.profile, source.symbol_rate_hz, source.centre_hz, source.virtual_probe_dbfs
    )
    wanted = Wanted(
        sample_rate_hz=source.sample_rate_hz,
        sample_format=source.sample_format,
        channel=source.channel,
        mains_channel=source.mains_channel,
        tuned_hz=source.tuned_hz,
    )
    radio = RecordingRadio(str(source.path), wanted)
    if doubt := radio.contents.doubt:
        keys = {key: key for key in vars(wanted)}
        _log.warning("%s: %s", source.path, doubt.with_config_keys(keys))
    try:
        return radio, tuning.sampling(radio)
    except InputError:
        radio.close()
        raise


def _examine_by_reading(config: Config) -> Iterator[CheckResult]:
    from edgeplc.agent.doctor.examination import examine_by_reading

    return examine_by_reading(config)


_RECEIVER_KEYS = ("role", "signal_dbfs", "full_scale_dbuv")
_AUDIO_KEYS = ("symbol_rate_hz", "centre_hz", "sample_rate_hz", "channel", "mains_channel")

SOURCE_KINDS = {
    "simulated": SourceKind(
        keys=(*_RECEIVER_KEYS, "scenario", "seed", "paced", "start_time"),
        check=lambda config: _scenario_level_dbfs(config.source),
        describe=lambda source: f"the simulated line, scenario {source.scenario}",
        lineage_name="the simulator",
        is_live=lambda source: source.paced,
        open_radio=_open_simulator,
        examine=_examine_by_reading,
        has_duration_in_line_time=True,
        default_signal_dbfs=_scenario_level_dbfs,
    ),
    "usrp": SourceKind(
        keys=(*_RECEIVER_KEYS, *_USRP_KEYS),
        check=_check_usrp,
        describe=lambda source: f"the USRP at {source.args}, role {source.role}",
        lineage_name="the USRP",
        is_live=lambda _: True,
        open_radio=_open_usrp,
        examine=_examine_usrp,
        is_device=True,
    ),
    "soundcard": SourceKind(
        keys=(*_RECEIVER_KEYS, *_AUDIO_KEYS, "device", "amplitude"),
        check=soundcard_settings,
        describe=lambda source: f"the sound card {source.device}, role {source.role}",
        lineage_name="the sound card",
        is_live=lambda _: True,
        open_radio=_open_soundcard,
        examine=_examine_soundcard,
        is_device=True,
    ),
    "recording": SourceKind(
        keys=(*_RECEIVER_KEYS, *_AUDIO_KEYS, "path", "start_time", "sample_format", "tuned_hz"),
        check=lambda _: None,
        describe=lambda source: f"the recording {source.path}",
        lineage_name="files",
        is_live=lambda _: False,
        open_radio=_open_recording,
        examine=_examine_by_reading,
        standard_input="/dev/stdin",
    ),
    "trace": SourceKind(
        keys=(
            *("path", "start_time", "bit_rate_bps", "format", "column", "invert"),
            *("sent_path", "sent_column", "sent_format", "sequence", "bits"),
        ),
        check=lambda _: None,
        describe=lambda source: (
            "the trace on standard input" if source.path == "-" else f"the trace {source.path}"
        ),
        lineage_name="files",
        is_live=lambda _: False,
        open_radio=None,
        examine=_examine_by_reading,
    ),
}
