"""The daemon's settings, with their defaults and ranges. `config_file` reads them."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Literal

import msgspec
from msgspec import Meta

from edgeplc.agent.source_kinds import SOURCE_KINDS, SourceKind
from edgeplc.link.listening.virtual_probe import HIGHEST_DBFS, LOWEST_DBFS
from edgeplc.messages.broker_settings import BrokerSettings, Text
from edgeplc.radio.profiles import load_profile

Rate = Annotated[float, Meta(ge=0.001, le=1e10)]
Frequency = Annotated[float, Meta(ge=-1e12, le=1e12)]
Order = Annotated[int, Meta(ge=1, le=8)]
if TYPE_CHECKING:
    KindName = str
else:
    KindName = Literal[*SOURCE_KINDS]


class _Table(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


class SourceConfig(_Table, frozen=True, kw_only=True):
    """The keys of every kind of source. `source_kinds` says which kind uses which."""

    kind: KindName = "simulated"
    role: Literal["receive", "transmit", "both", "listen"] = "receive"
    #: For a listener, `load_config` replaces None with the default level of its kind.
    signal_dbfs: Annotated[float, Meta(ge=LOWEST_DBFS, le=HIGHEST_DBFS)] | None = None
    #: The calibration: the level on the line that gives 0 dBFS.
    full_scale_dbuv: Annotated[float, Meta(ge=-100, le=300)] | None = None

    scenario: str = "typical"
    seed: Annotated[int, Meta(ge=0)] = 1
    paced: bool = True

    args: str = "type=usrp2,addr=192.168.10.2"
    gain_db: float = 0.0
    clock_source: str = "internal"
    subdev: Text | None = None
    antenna: Text | None = None
    device: str = "auto"
    amplitude: float = 0.25

    path: Text | None = None
    start_time: datetime | None = None

    symbol_rate_hz: Rate | None = None
    sample_rate_hz: Rate | None = None
    centre_hz: Frequency | None = None
    tuned_hz: Frequency | None = None
    channel: Text | int | None = None
    mains_channel: Text | int | None = None
    sample_format: Text | None = None

    bit_rate_bps: Rate | None = None
    format: Text = "auto"
    column: Text | int | None = None
    invert: bool = False
    sent_path: Text | None = None
    sent_column: Text | int | None = None
    sent_format: Text | None = None
    sequence: Text | int | None = None
    bits: Annotated[int, Meta(ge=1)] | None = None

    @property
    def kind_record(self) -> SourceKind:
        return SOURCE_KINDS[self.kind]

    @property
    def unused_keys(self) -> list[str]:
        """The keys that belong only to other kinds of source, and so have no effect."""
        used = ("kind", *self.kind_record.keys)
        return [key for key in self.__struct_fields__ if key not in used]

    @property
    def ignored_keys(self) -> list[str]:
        """The unused keys that the user has set to something other than their default."""
        default = SourceConfig()
        return [key for key in self.unused_keys if getattr(self, key) != getattr(default, key)]

    @property
    def given_centre_hz(self) -> float | None:
        """`centre_hz`, if it is set and this kind of source uses it."""
        return None if "centre_hz" in self.unused_keys else self.centre_hz

    @property
    def virtual_probe_dbfs(self) -> float | None:
        """The level of the virtual probe, or None if the source does not listen."""
        return self.signal_dbfs if self.role == "listen" else None

    @property
    def only_transmits(self) -> bool:
        return self.role == "transmit" and self.kind_record.is_device


class ModelConfig(_Table, frozen=True, kw_only=True):
    states: Literal["auto"] | tuple[Order, Order] = "auto"
    half_life_s: Annotated[float, Meta(ge=0.01)] = 300.0
    publish_interval_s: Annotated[float, Meta(ge=0.01, le=86400)] = 5.0
    modulations: bool = True


class StoreConfig(_Table, frozen=True, kw_only=True):
    max_size_mb: Annotated[float, Meta(ge=1, le=1e6)] = 512.0

    @property
    def max_bytes(self) -> int:
        return round(self.max_size_mb * 1e6)


class ConsoleConfig(_Table, frozen=True, kw_only=True):
    port: Text | None = None
    baud: Annotated[int, Meta(ge=50, le=4_000_000)] = 115200


class Config(_Table, frozen=True, kw_only=True):
    """All settings. They hold no secret, and `load_config` makes their paths absolute."""

    site: str = "lab"
    profile: str = "cenelec-a"
    state_dir: Text = "state"
    #: An IANA name, for reports by the time of day. `load_config` puts the host's in place of None.
    timezone: Text | None = None
    source: SourceConfig = SourceConfig()
    model: ModelConfig = ModelConfig()
    store: StoreConfig = StoreConfig()
    mqtt: BrokerSettings = BrokerSettings()
    console: ConsoleConfig = ConsoleConfig()

    @property
    def symbol_rate_hz(self) -> float:
        """The symbol rate in force: the source's own, or else the profile's."""
        given = None if "symbol_rate_hz" in self.source.unused_keys else self.source.symbol_rate_hz
        return given or load_profile(self.profile).symbol_rate_hz

    @property
    def centre_hz(self) -> float:
        """The centre of the band in force: the source's own, or else the profile's."""
        given = self.source.given_centre_hz
        return load_profile(self.profile).centre_hz if given is None else given


def reloaded(running: Config, wanted: Config) -> tuple[Config, list[str]]:
    """Returns `running` with the reloadable changes, and the changed keys that need a restart."""
    model = msgspec.structs.replace(
        running.model,
        half_life_s=wanted.model.half_life_s,
        publish_interval_s=wanted.model.publish_interval_s,
    )
    merged = msgspec.structs.replace(
        running, model=model, store=wanted.store, mqtt=wanted.mqtt, console=wanted.console
    )
    taken, asked = flatten(merged), flatten(wanted)
    return merged, [key for key in asked if taken[key] != asked[key]]


def flatten(table: msgspec.Struct, prefix: str = "") -> dict[str, object]:
    """Every setting under its dotted key."""
    flat: dict[str, object] = {}
    for name, value in msgspec.structs.asdict(table).items():
        if isinstance(value, msgspec.Struct):
            flat |= flatten(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
    return flat
