"""The band profiles of firmware-config/bands, which the wheel carries."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

from edgeplc._errors import InputError

_BANDS = Path(__file__).with_name("bands")


@dataclass(frozen=True)
class Profile:
    name: str
    centre_hz: float
    symbol_rate_hz: float
    sample_rate_hz: float
    band_hz: tuple[float, float]

    @property
    def bit_rate_bps(self) -> float:
        return 2 * self.symbol_rate_hz


def profile_names() -> list[str]:
    return sorted(path.stem for path in _BANDS.glob("*.toml"))


def load_profile(name: str) -> Profile:
    if name not in profile_names():
        raise InputError(f"unknown profile {name!r}: choose from {', '.join(profile_names())}")
    table = tomllib.loads((_BANDS / f"{name}.toml").read_text(encoding="utf-8"))
    low_hz, high_hz = table.pop("band_hz")
    return Profile(name, band_hz=(low_hz, high_hz), **{k: float(v) for k, v in table.items()})
