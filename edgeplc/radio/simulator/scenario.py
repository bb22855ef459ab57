"""What is on a simulated line, as plain values.

Times are counted from the first sample. Noise is given in dB over the density of the background.
Frequencies are in symbol rates from the centre, and delays are in symbols, so that a scenario fits
any profile. Mains phase is in degrees from the rising zero crossing.
"""

import math
from dataclasses import dataclass

from edgeplc._errors import InputError


def _check_ranges(part: object, **ranges: tuple[float, float]) -> None:
    for name, (low, high) in ranges.items():
        value = getattr(part, name)
        if value is not None and not low <= value <= high:
            raise InputError(
                f"{type(part).__name__}.{name} must be from {low:g} to {high:g}, not {value}"
            )


_DB_RANGE = (-200, 200)
_DURATION_RANGE = (0, math.inf)
_START_RANGE = (0, 1e9)
_DEG_RANGE = (-360, 360)
_OFFSET_RANGE = (-2048, 2048)


@dataclass(frozen=True)
class SteadyNoise:
    """White Gaussian noise."""

    power_db: float

    def __post_init__(self) -> None:
        _check_ranges(self, power_db=_DB_RANGE)


@dataclass(frozen=True)
class Impulses:
    """Markov-Middleton noise: m impulses overlap, each adding white noise of `power_db`.

    m is 0 to 3 with probability in proportion to `index`^m / m!. It is drawn afresh at random
    moments, on average `duration_s` apart.
    """

    index: float
    power_db: float
    duration_s: float

    def __post_init__(self) -> None:
        _check_ranges(self, index=(0, 100), power_db=_DB_RANGE, duration_s=(1e-6, 1))


@dataclass(frozen=True)
class MainsBursts:
    """White noise for `duration_s`, `per_cycle` times in each mains cycle, from `phase_deg`."""

    power_db: float
    duration_s: float
    phase_deg: float = 0.0
    per_cycle: int = 2

    def __post_init__(self) -> None:
        _check_ranges(self, power_db=_DB_RANGE, duration_s=(0, 0.1), phase_deg=_DEG_RANGE)
        _check_ranges(self, per_cycle=(1, 100))


@dataclass(frozen=True)
class RepeatingImpulse:
    """The same waveform once in each mains cycle, from `phase_deg`, as when a triac fires.

    `spectrum` has pairs of an offset in symbol rates and a density in dB, which is the density that
    the impulse would have if its energy were spread over one symbol. Straight lines join the
    pairs, and the first and the last density hold beyond them. The waveform is the
    minimum-phase one.
    """

    spectrum: tuple[tuple[float, float], ...]
    phase_deg: float = 0.0
    inverted: bool = False
    #: The standard deviation of the height, from one cycle to the next.
    spread_db: float = 0.0

    def __post_init__(self) -> None:
        _check_ranges(self, phase_deg=_DEG_RANGE, spread_db=(0, 20))
        offsets = [offset for offset, _ in self.spectrum]
        in_range = all(abs(offset) <= 2048 and abs(db) <= 200 for offset, db in self.spectrum)
        if not (offsets and in_range and offsets == sorted(offsets)):
            raise InputError(
                "RepeatingImpulse.spectrum needs rising offsets, and densities from -200 to 200"
            )


@dataclass(frozen=True)
class Tone:
    """A narrowband interferer. The signal fills the offsets from -0.675 to 0.675."""

    offset_symbol_rates: float
    #: The tone's power over the signal's.
    power_db: float

    def __post_init__(self) -> None:
        _check_ranges(self, offset_symbol_rates=_OFFSET_RANGE, power_db=_DB_RANGE)


@dataclass(frozen=True)
class Comb:
    """The harmonics of a switching frequency, as from a lamp. They do not move with the profile."""

    #: Each tone's power over the signal's.
    power_db: float
    spacing_hz: float = 43e3

    def __post_init__(self) -> None:
        _check_ranges(self, power_db=_DB_RANGE, spacing_hz=(1e3, 1e7))


@dataclass(frozen=True)
class BandNoise:
    """Gaussian noise with a density of `power_db` between two offsets, and none outside them."""

    power_db: float
    low_symbol_rates: float
    high_symbol_rates: float

    def __post_init__(self) -> None:
        _check_ranges(self, power_db=_DB_RANGE, low_symbol_rates=_OFFSET_RANGE)
        _check_ranges(self, high_symbol_rates=(self.low_symbol_rates, _OFFSET_RANGE[1]))


Noise = SteadyNoise | Impulses | MainsBursts | RepeatingImpulse | BandNoise | Tone | Comb


@dataclass(frozen=True)
class Echo:
    delay_symbols: float
    gain_db: float
    phase_deg: float = 0.0

    def __post_init__(self) -> None:
        _check_ranges(self, delay_symbols=(0, 1000), gain_db=_DB_RANGE, phase_deg=_DEG_RANGE)


@dataclass(frozen=True)
class Appliance:
    """An appliance that is on from `start_s` for `duration_s`.

    While on, it adds `noise`, attenuates the signal by `loss_db`, shifts its phase by `turn_deg`,
    and adds `echoes` of it.
    """

    noise: tuple[Noise, ...]
    start_s: float = 0.0
    duration_s: float = math.inf
    loss_db: float = 0.0
    turn_deg: float = 0.0
    echoes: tuple[Echo, ...] = ()

    def __post_init__(self) -> None:
        _check_ranges(
            self,
            start_s=_START_RANGE,
            duration_s=_DURATION_RANGE,
            loss_db=_DB_RANGE,
            turn_deg=_DEG_RANGE,
        )


@dataclass(frozen=True)
class RandomAppliance:
    """An appliance that starts off, and stays off and on for exponentially distributed times."""

    noise: tuple[Noise, ...]
    mean_off_s: float
    mean_on_s: float
    loss_db: float = 0.0
    turn_deg: float = 0.0
    echoes: tuple[Echo, ...] = ()

    def __post_init__(self) -> None:
        _check_ranges(self, mean_off_s=(1e-3, 1e9), mean_on_s=(1e-3, 1e9))
        _check_ranges(self, loss_db=_DB_RANGE, turn_deg=_DEG_RANGE)


@dataclass(frozen=True, kw_only=True)
class MainsLoad:
    """An appliance that conducts for `on_s`, `per_cycle` times a mains cycle, from `phase_deg`.

    A rectifier or a dimmer does so. It acts as an `Appliance` only while it conducts.
    """

    on_s: float
    phase_deg: float = 0.0
    per_cycle: int = 2
    noise: tuple[Noise, ...] = ()
    loss_db: float = 0.0
    turn_deg: float = 0.0
    echoes: tuple[Echo, ...] = ()
    start_s: float = 0.0
    duration_s: float = math.inf

    def __post_init__(self) -> None:
        _check_ranges(self, on_s=(0, 0.1), phase_deg=_DEG_RANGE, per_cycle=(1, 100))
        _check_ranges(
            self,
            start_s=_START_RANGE,
            duration_s=_DURATION_RANGE,
            loss_db=_DB_RANGE,
            turn_deg=_DEG_RANGE,
        )


@dataclass(frozen=True)
class Dropouts:
    """Blackouts of `duration_s`, with exponentially distributed times between them."""

    mean_off_s: float
    duration_s: float

    def __post_init__(self) -> None:
        _check_ranges(self, mean_off_s=(1e-3, 1e9), duration_s=(0, 1e9))


@dataclass(frozen=True)
class Blackout:
    """No signal gets through, while the transmitter runs on."""

    start_s: float
    duration_s: float

    def __post_init__(self) -> None:
        _check_ranges(self, start_s=_START_RANGE, duration_s=_DURATION_RANGE)


@dataclass(frozen=True)
class TransmitterOff:
    """The transmitter stops, then starts the pattern anew at another carrier phase.

    A duration of 0 is a restart with no pause.
    """

    start_s: float
    duration_s: float = math.inf

    def __post_init__(self) -> None:
        _check_ranges(self, start_s=_START_RANGE, duration_s=_DURATION_RANGE)


Load = Appliance | RandomAppliance | MainsLoad
Event = Load | Dropouts | Blackout | TransmitterOff


@dataclass(frozen=True)
class VoltageDip:
    """The mains abruptly loses the share `depth` of its voltage, and jumps in phase.

    Both return when the dip ends. Noise that is synchronous with the mains follows the jump.
    """

    start_s: float
    duration_s: float
    depth: float
    phase_jump_deg: float = 0.0

    def __post_init__(self) -> None:
        _check_ranges(
            self,
            start_s=_START_RANGE,
            duration_s=_DURATION_RANGE,
            depth=(0, 1),
            phase_jump_deg=_DEG_RANGE,
        )

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


@dataclass(frozen=True)
class LostSamples:
    """After each block that it keeps, a recorder loses from `min_samples` to `max_samples`.

    The number lost is log-uniform. Unless the blocks are `regular`, their length is random, with
    a mean of `block_samples`.
    """

    block_samples: int
    min_samples: int
    max_samples: int
    regular: bool = True

    def __post_init__(self) -> None:
        _check_ranges(self, block_samples=(100, 1e12), min_samples=(1, 1e9))
        _check_ranges(self, max_samples=(self.min_samples, 1e9))


@dataclass(frozen=True)
class Recorder:
    """A sound card or an oscilloscope, which takes real samples of the line."""

    sample_rate_hz: float
    #: Where the signal lies. None is the profile's centre.
    centre_hz: float | None = None
    #: The RMS of the mains' fundamental. None is a coupler that removes the mains altogether.
    mains_dbfs: float | None = None
    #: The RMS of the mains' harmonics, as a share of the fundamental's.
    mains_distortion: float = 0.03
    #: Whether the mains goes to a second channel, instead of the signal's own.
    reference_channel: bool = False
    #: The converter's resolution. With None it only clips.
    bits: int | None = None
    lost_samples: LostSamples | None = None

    def __post_init__(self) -> None:
        _check_ranges(self, sample_rate_hz=(1e3, 1e7), centre_hz=(100, 5e6), bits=(2, 24))
        _check_ranges(self, mains_dbfs=(-200, 40), mains_distortion=(0, 0.2))
        if self.reference_channel and self.mains_dbfs is None:
            raise InputError("Recorder.reference_channel needs mains_dbfs, the level of the mains")


@dataclass(frozen=True, kw_only=True)
class Scenario:
    #: Eb/N0 of the signal, echoes included, against the background alone, after a matched filter.
    ebn0_db: float = 20.0
    #: How much denser the background is half a symbol rate below the centre than as far above.
    background_tilt_db: float = 0.0
    #: The signal's RMS. The converter clips at ±1.
    level_dbfs: float = -30.0
    #: Positive if the transmitter's clock is the faster.
    clock_offset_ppm: float = 0.0
    carrier_offset_hz: float = 0.0
    mains_hz: float = 50.0
    #: The mains frequency swings this far to each side, as a sine with a period of a minute.
    mains_drift_hz: float = 0.0
    echoes: tuple[Echo, ...] = ()
    noise: tuple[Noise, ...] = ()
    events: tuple[Event, ...] = ()
    voltage_dips: tuple[VoltageDip, ...] = ()
    #: In each interval of this length, one more dip comes at a random moment. It is 10 to 90% deep,
    #: lasts from half a cycle to a second, and jumps by up to 30° either way.
    dip_interval_s: float | None = None
    #: None gives complex baseband, as a USRP does.
    recorder: Recorder | None = None

    def __post_init__(self) -> None:
        _check_ranges(
            self, ebn0_db=(-100, math.inf), background_tilt_db=(0, 7), level_dbfs=(-200, 40)
        )
        _check_ranges(self, clock_offset_ppm=(-1000, 1000), carrier_offset_hz=(-1e6, 1e6))
        _check_ranges(self, mains_hz=(10, 1000), mains_drift_hz=(0, 5), dip_interval_s=(1, 1e9))
