"""Lists the sound cards, and checks the one that is configured. It plays nothing.

Many cards accept 192 kS/s but filter or resample far below 96 kHz. That shows in the input's own
noise as a cliff: within half an octave, the spectrum falls far under its lowest level so far, and
it stays down. A line's noise falls more gently, and a signal on it ends at the floor beside it.
"""

import math
import os
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgeplc._errors import InputError
from edgeplc.agent.config import Config
from edgeplc.agent.doctor.check_result import CheckResult
from edgeplc.agent.doctor.host import HELD_BY_THE_DAEMON, daemon_is_running
from edgeplc.agent.source_kinds import soundcard_settings
from edgeplc.link.waveform import ROLL_OFF
from edgeplc.radio.soundcard.card import Card, CardTrouble, load_portaudio
from edgeplc.radio.soundcard.settings import SoundcardSettings

_RECORDED_S = 0.5
_SEGMENT_SAMPLES, _BINS_PER_LEVEL = 2048, 8
# Noise that falls as the fourth power of frequency loses 6 dB in half an octave.
_CLIFF_DB, _CLIFF_WIDTH = 20, math.sqrt(2)
# Every card passes the audio band. Below it, a coupler may let nothing through.
_AUDIO_HZ = (5000, 15_000)


def check_sound_cards(config: Config) -> Iterator[CheckResult]:
    """For a config whose source is a sound card."""
    [listing] = list_sound_cards(is_needed=True)
    yield listing
    if listing.verdict != "FAIL":
        is_held = daemon_is_running(Path(config.state_dir))
        yield HELD_BY_THE_DAEMON if is_held else _check_card(soundcard_settings(config))


def list_sound_cards(is_needed: bool) -> Iterator[CheckResult]:
    """Yields nothing on a host that has no sound system and needs none."""
    if not (is_needed or Path("/dev/snd").exists() or "PULSE_SERVER" in os.environ):
        return
    try:
        cards = load_portaudio().query_devices()
    except InputError as error:
        remedy = "run `sudo apt install libportaudio2`"
        yield CheckResult("sound cards", "FAIL" if is_needed else "note", str(error), remedy)
        return
    listed = (
        f'"{card["name"]}" ({card["max_input_channels"]} in, {card["max_output_channels"]} out)'
        for card in cards
    )
    yield CheckResult("sound cards", "ok" if cards else "note", ", ".join(listed) or "none is free")


def _check_card(settings: SoundcardSettings) -> CheckResult:
    try:
        with closing(Card(settings)) as card:
            name = f'"{card.name}" takes {settings.sample_rate_hz:.9g} samples a second'
        if not settings.receives:
            detail = f"{name}; nothing was played, so its output filter is unchecked"
            return CheckResult("device", "ok", detail)
        return _judge(name, _record(replace(settings, role="receive")), settings)
    except InputError as error:
        remedy = "change device, sample_rate_hz or channel in [source]"
        return CheckResult("device", "FAIL", str(error), remedy)
    except CardTrouble as trouble:
        remedy = (
            "set device in [source] to a name from the list; the card must be plugged in and "
            "free, and this user in the group audio"
        )
        return CheckResult("device", "FAIL", str(trouble), remedy)


def _record(settings: SoundcardSettings) -> NDArray[np.float32]:
    """The first samples are left out, since a converter pops when it starts."""
    wanted = max(round(_RECORDED_S * settings.sample_rate_hz), _SEGMENT_SAMPLES)
    blocks: list[NDArray[np.float32]] = []
    with closing(Card(settings)) as card:
        while sum(map(len, blocks)) < 1.5 * wanted:
            blocks.append(card.record().values)
            time.sleep(card.poll_s)
    return np.concatenate(blocks)[-wanted:]


def _judge(name: str, samples: NDArray[np.float32], settings: SoundcardSettings) -> CheckResult:
    if not samples.any():
        remedy = "unmute the input, as with `alsamixer`, and check channel in [source]"
        detail = f"{name}; input: only zeros, so its filter is unchecked"
        return CheckResult("device", "note", detail, remedy)
    detail = f"{name}; input: {10 * math.log10(np.mean(samples.astype(float) ** 2)):.1f} dBFS"
    if (edge_hz := find_filter_edge_hz(samples, settings)) is not None:
        return CheckResult(
            "device",
            "FAIL",
            f"{detail}; a filter cuts the band: nothing passes above {edge_hz / 1e3:.0f} kHz",
            "name the card itself (hw:...) and not a sound server that resamples, or use another",
        )
    if np.mean(abs(samples) > 0.99) > 0.001:
        remedy = "lower the card's gain, or add an attenuator after the coupler"
        return CheckResult("device", "note", f"{detail}, and it clips", remedy)
    return CheckResult("device", "ok", f"{detail}; its noise shows no filter that cuts the band")


def find_filter_edge_hz(samples: NDArray[np.float32], settings: SoundcardSettings) -> float | None:
    """The frequency at which a filter cuts the spectrum, if it cuts into the signal's band."""
    frequencies_hz, levels_db = _spectrum_db(samples, settings.sample_rate_hz)
    top_hz = settings.centre_hz + (1 + ROLL_OFF) / 2 * settings.symbol_rate_hz
    foot_limit_hz = settings.centre_hz + settings.symbol_rate_hz / 2
    is_judged = (frequencies_hz >= _AUDIO_HZ[0]) & (frequencies_hz <= top_hz)
    frequencies_hz, levels_db = frequencies_hz[is_judged], levels_db[is_judged]
    for foot_hz in frequencies_hz[frequencies_hz <= foot_limit_hz]:
        is_before = frequencies_hz <= foot_hz / _CLIFF_WIDTH
        if foot_hz < _AUDIO_HZ[1] or not is_before.any():
            continue
        # The level just before the cliff, which a gentle slope leaves lower than all earlier ones.
        floor_db = levels_db[is_before].min()
        if levels_db[frequencies_hz >= foot_hz].max() < floor_db - _CLIFF_DB:
            return float(frequencies_hz[levels_db > floor_db - _CLIFF_DB / 2].max())
    return None


def _spectrum_db(
    samples: NDArray[np.float32], rate_hz: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Medians over time and over neighbouring bins leave out impulses and tones."""
    segments = samples[: samples.size // _SEGMENT_SAMPLES * _SEGMENT_SAMPLES]
    windowed = segments.reshape(-1, _SEGMENT_SAMPLES) * np.kaiser(_SEGMENT_SAMPLES, 14)
    power = np.median(abs(np.fft.rfft(windowed)[:, 1:]) ** 2, axis=0)
    levels = np.median(power.reshape(-1, _BINS_PER_LEVEL), axis=1)
    frequencies_hz = (np.arange(levels.size) + 0.5) * _BINS_PER_LEVEL * rate_hz / _SEGMENT_SAMPLES
    return frequencies_hz, 10 * np.log10(levels + 1e-30)
