"""The lines that a config can name: the built-in scenarios, and files that vary one of them.

Their figures are chosen, not measured, except that `phase-cut` imitates one real recording.
"""

import tomllib
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import msgspec

from edgeplc._errors import InputError
from edgeplc.radio.simulator.scenario import (
    Appliance,
    BandNoise,
    Blackout,
    Comb,
    Dropouts,
    Echo,
    Impulses,
    MainsBursts,
    MainsLoad,
    RandomAppliance,
    RepeatingImpulse,
    Scenario,
    SteadyNoise,
    Tone,
    TransmitterOff,
)

SCENARIO_FILE_SUFFIX = ".toml"
_MAX_FILE_BYTES = 65536
#: The keys of a scenario file, with their types. Noise and events come from its `base`.
_FILE_KEYS = {f.name: f.type for f in fields(Scenario) if f.name not in ("noise", "events")}

_QUIET = Scenario(
    ebn0_db=18, background_tilt_db=3, clock_offset_ppm=8, carrier_offset_hz=3, mains_drift_hz=0.05
)
_TYPICAL = replace(
    _QUIET,
    ebn0_db=14,
    echoes=(Echo(delay_symbols=0.7, gain_db=-16, phase_deg=60),),
    noise=(
        Impulses(index=0.025, power_db=16, duration_s=0.6e-3),
        Tone(offset_symbol_rates=1.3, power_db=-3),
    ),
)
_QUIET_WITH_MORE_DRIFT = replace(_QUIET, mains_drift_hz=0.1)
_DIMMER = MainsBursts(power_db=17, duration_s=0.8e-3, phase_deg=70)
_MOTOR = (Impulses(index=0.2, power_db=18, duration_s=0.5e-3), SteadyNoise(power_db=7))
# A real phase-cut load's impulse, as it looks from a centre of 26 kHz at 25 kBd.
_TRIAC_SPECTRUM = ((-1.3, 0), (-1, 77), (-0.64, 65), (-0.42, 59), (-0.2, 34), (0.1, 37), (1, 0))

SCENARIOS = {
    "quiet": _QUIET,
    "typical": _TYPICAL,
    "mains": replace(_TYPICAL, noise=(_DIMMER,)),
    "appliances": replace(
        _QUIET,
        ebn0_db=17,
        noise=(Impulses(index=0.008, power_db=18, duration_s=0.4e-3),),
        events=(
            RandomAppliance(_MOTOR, mean_off_s=150, mean_on_s=60, loss_db=1),
            RandomAppliance((_DIMMER,), mean_off_s=240, mean_on_s=120),
            RandomAppliance(
                (SteadyNoise(power_db=5), Tone(offset_symbol_rates=0.3, power_db=-18)),
                mean_off_s=90,
                mean_on_s=90,
            ),
        ),
    ),
    "outages": replace(
        _TYPICAL,
        events=(
            Blackout(start_s=5, duration_s=0.5),
            TransmitterOff(start_s=10, duration_s=3),
            TransmitterOff(start_s=18, duration_s=0),
        ),
    ),
    "severe": Scenario(
        ebn0_db=7,
        background_tilt_db=6,
        level_dbfs=-26,
        clock_offset_ppm=-45,
        carrier_offset_hz=40,
        mains_drift_hz=0.1,
        echoes=(Echo(1.2, -10, 130), Echo(2.8, -16, -40)),
        noise=(
            Impulses(index=0.08, power_db=14, duration_s=1e-3),
            MainsBursts(power_db=30, duration_s=0.4e-3, phase_deg=20),
            Tone(offset_symbol_rates=-1.1, power_db=6),
            Tone(offset_symbol_rates=0.3, power_db=-18),
        ),
    ),
    "demo": replace(
        _QUIET,
        noise=(Impulses(index=0.01, power_db=19, duration_s=0.3e-3),),
        events=(Appliance(_MOTOR, start_s=12),),
    ),
    "dropouts": replace(
        _QUIET_WITH_MORE_DRIFT, events=(Dropouts(mean_off_s=0.28, duration_s=0.02),)
    ),
    "dips": replace(
        _QUIET_WITH_MORE_DRIFT,
        events=(
            RandomAppliance((), mean_off_s=0.3, mean_on_s=0.05, loss_db=10),
            RandomAppliance((), mean_off_s=0.2, mean_on_s=0.2, loss_db=1, turn_deg=50),
        ),
    ),
    "rectifier": replace(
        _QUIET_WITH_MORE_DRIFT,
        ebn0_db=15,
        events=(MainsLoad(on_s=3e-3, phase_deg=60, loss_db=8, turn_deg=25),),
    ),
    "echoes": replace(
        _QUIET_WITH_MORE_DRIFT,
        ebn0_db=12,
        events=(
            RandomAppliance((), mean_off_s=2, mean_on_s=2, echoes=(Echo(1.6, -7, 110),)),
            MainsLoad(on_s=4e-3, phase_deg=50, echoes=(Echo(0.8, -15, -70),)),
        ),
    ),
    "lamps": replace(
        _QUIET_WITH_MORE_DRIFT,
        ebn0_db=15,
        noise=(Comb(power_db=-18),),
        events=(
            MainsLoad(on_s=2e-3, phase_deg=10, noise=(BandNoise(17, -0.7, -0.2),)),
            MainsLoad(on_s=3e-3, phase_deg=100, noise=(BandNoise(12, 0.1, 0.7),)),
        ),
    ),
    "phase-cut": replace(
        _QUIET,
        ebn0_db=31,
        background_tilt_db=7,
        level_dbfs=-60,
        mains_hz=60,
        noise=(
            RepeatingImpulse(_TRIAC_SPECTRUM, phase_deg=45, inverted=True, spread_db=0.2),
            RepeatingImpulse(_TRIAC_SPECTRUM, phase_deg=223.7, spread_db=0.2),
            # The background rests for a part of each half cycle.
            MainsBursts(power_db=3, duration_s=6.5e-3, phase_deg=150),
            MainsBursts(power_db=10, duration_s=0.25e-3, phase_deg=102),
            # The real half cycles differ less. This burst is for code that assumes them alike.
            MainsBursts(power_db=16, duration_s=0.25e-3, phase_deg=102, per_cycle=1),
        ),
    ),
}


def load_scenario(name: str) -> Scenario:
    """`name` is a built-in scenario, or the path of a scenario file."""
    if not name.lower().endswith(SCENARIO_FILE_SUFFIX):
        return _built_in(name)
    try:
        return _from_table(_read_table(Path(name)))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _built_in(name: object) -> Scenario:
    if not isinstance(name, str) or name not in SCENARIOS:
        raise InputError(f"unknown scenario {name!r:.60}: choose from {', '.join(SCENARIOS)}")
    return SCENARIOS[name]


def _read_table(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _MAX_FILE_BYTES or not path.is_file():
            raise InputError(f"a scenario must be a file of at most {_MAX_FILE_BYTES:,} bytes")
        # A comment in another code page does no harm.
        text = path.read_text("utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(str(error.strerror)) from None
    if "\0" in text:
        raise InputError("not valid TOML: save it as UTF-8")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None


def _from_table(table: dict[str, Any]) -> Scenario:
    if "base" not in table:
        raise InputError('name the scenario to start from, such as base = "typical"')
    base, changes = _built_in(table.pop("base")), {}
    for key, value in table.items():
        if key not in _FILE_KEYS:
            raise InputError(f"unknown key {key!r:.60}: choose from base, {', '.join(_FILE_KEYS)}")
        try:
            changes[key] = msgspec.convert(value, _FILE_KEYS[key])
        except (msgspec.ValidationError, OverflowError) as error:
            raise InputError(f"{key}: {error}") from None
        _refuse_unknown_keys(value, changes[key], key)
    return replace(base, **changes)


def _refuse_unknown_keys(given: Any, converted: Any, place: str) -> None:
    """msgspec ignores the keys that a dataclass lacks, which would hide a misspelling."""
    if isinstance(given, list):
        for pair in zip(given, converted, strict=True):
            _refuse_unknown_keys(*pair, place)
    elif isinstance(given, dict):
        known = [field.name for field in fields(converted)]
        for key, value in given.items():
            if key not in known:
                raise InputError(
                    f"{place}: unknown key {key!r:.60}: choose from {', '.join(known)}"
                )
            _refuse_unknown_keys(value, getattr(converted, key), f"{place}.{key}")
