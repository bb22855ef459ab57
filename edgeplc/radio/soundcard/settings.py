"""What a user may ask of a sound card, checked without touching PortAudio."""

from dataclasses import dataclass

from edgeplc._errors import InputError
from edgeplc.link.downconverter import check_band
from edgeplc.radio.probe_signal import MAX_REAL_RMS

USUAL_RATE_HZ = 192_000
MAX_CHANNELS = 64
_MAX_RATE_HZ, _MIN_SYMBOL_RATE_HZ = 1_536_000, 1000


@dataclass(frozen=True, kw_only=True)
class SoundcardSettings:
    symbol_rate_hz: float
    centre_hz: float
    #: ALSA's name for the card, words of PortAudio's, or "auto" for the system's default.
    device: str = "auto"
    role: str = "receive"
    sample_rate_hz: float = USUAL_RATE_HZ
    #: The input that the coupler is on, from 1.
    channel: int = 1
    #: The input that carries the mains sine, if it is another.
    mains_channel: int | None = None
    #: The transmitted RMS, as a fraction of the converter's full scale.
    amplitude: float = 0.25

    def __post_init__(self) -> None:
        check_band(self.sample_rate_hz, self.symbol_rate_hz, self.centre_hz, is_real=True)
        # These two bound the period of the probe that is kept.
        if self.sample_rate_hz > _MAX_RATE_HZ:
            raise InputError(f"sample_rate_hz must be at most {_MAX_RATE_HZ} on a sound card")
        if self.transmits and self.symbol_rate_hz < _MIN_SYMBOL_RATE_HZ:
            raise InputError(f"symbol_rate_hz must be at least {_MIN_SYMBOL_RATE_HZ} to transmit")
        for key, number in (("channel", self.channel), ("mains_channel", self.mains_channel)):
            if number is not None and not (isinstance(number, int) and 1 <= number <= MAX_CHANNELS):
                raise InputError(f"{key} must be a number from 1 to {MAX_CHANNELS} on a sound card")
        if not 0 < self.amplitude <= MAX_REAL_RMS:
            raise InputError(
                f"amplitude must be above 0 and at most {MAX_REAL_RMS} on a sound card, "
                f"not {self.amplitude}"
            )

    @property
    def highest_channel(self) -> int:
        return max(self.channel, self.mains_channel or 1)

    @property
    def receives(self) -> bool:
        return self.role != "transmit"

    @property
    def transmits(self) -> bool:
        return self.role in ("transmit", "both")
