"""Lists the sound cards, and checks the one that is configured. It plays nothing."""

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
from edgeplc.noise.bandwidth import MIN_SAMPLES, find_narrowing
from edgeplc.noise.cautions import narrowing_text
from edgeplc.radio.soundcard.card import Card
from edgeplc.radio.soundcard.portaudio import CardTrouble, load_portaudio
from edgeplc.radio.soundcard.settings import SoundcardSettings

_RECORDED_S = 0.5
_REMEDIES = {
    "wrong_device": "change device, sample_rate_hz or channel in [source]",
    "wrong_format": "set device in [source] to the card's plughw: name from `arecord -L`",
    "no_device": (
        "set device in [source] to a name from the list or from `arecord -L`; the card must be "
        "plugged in and free, and this user in the group audio"
    ),
}
_OTHER_REMEDY = "check that the card is plugged in and free, and run this again on an idle host"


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
    except CardTrouble as trouble:
        remedy = "start the sound server, or correct ALSA's configuration"
        yield CheckResult("sound cards", "FAIL" if is_needed else "note", str(trouble), remedy)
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
    except CardTrouble as trouble:
        remedy = _REMEDIES.get(trouble.cause, _OTHER_REMEDY)
        return CheckResult("device", "FAIL", str(trouble), remedy)


def _record(settings: SoundcardSettings) -> NDArray[np.float32]:
    """The first samples are left out, since a converter pops when it starts."""
    wanted = max(round(_RECORDED_S * settings.sample_rate_hz), MIN_SAMPLES)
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
    half_hz = settings.symbol_rate_hz / 2
    band_hz = (settings.centre_hz - half_hz, settings.centre_hz + half_hz)
    if narrowing := find_narrowing(samples, settings.sample_rate_hz, band_hz):
        return CheckResult(
            "device",
            "FAIL",
            f"{detail}; its samples {narrowing_text(narrowing)}",
            "set device in [source] to the card's own hw: name from `arecord -L`, or use another",
        )
    if np.mean(abs(samples) > 0.99) > 0.001:
        remedy = "lower the card's gain, or add an attenuator after the coupler"
        return CheckResult("device", "note", f"{detail}, and it clips", remedy)
    return CheckResult("device", "ok", f"{detail}; its noise shows no filter that cuts the band")
