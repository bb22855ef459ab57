import re
import subprocess
from pathlib import Path

import pytest
import soundfile

from edgeplc.agent.config_file import parse_config
from edgeplc.agent.doctor.soundcard import check_sound_cards
from edgeplc.radio.soundcard.card import Card
from edgeplc.radio.soundcard.portaudio import look_for_cards_again
from support.real_line import white_noise
from support.sound_server import SoundServer


def examine(folder, source):
    look_for_cards_again()
    config = parse_config(f'[source]\nkind = "soundcard"\n{source}', Path(folder))
    return list(check_sound_cards(config))


@pytest.mark.parametrize(
    ("rate_hz", "words"),
    [(192_000, "shows no filter"), (96_000, "nothing passes above 4"), (48_000, "passes above 2")],
)
def test_a_server_that_resamples_is_found_with_nothing_sent(tmp_path, monkeypatch, rate_hz, words):
    monkeypatch.delattr(Card, "play")
    with SoundServer(monkeypatch, rate_hz) as server, server.playing(white_noise(30, rate_hz)):
        cards, device = examine(tmp_path, 'device = "pulse"\nrole = "both"')
    assert '"pulse" (' in cards.detail
    assert words in device.detail and (device.verdict == "ok") == (rate_hz == 192_000)


def test_silence_and_a_missing_card_are_named(tmp_path, monkeypatch):
    with SoundServer(monkeypatch):
        assert "only zeros" in examine(tmp_path, 'device = "pulse"')[1].detail
        missing = examine(tmp_path, 'device = "absent"')[1]
    assert missing.verdict == "FAIL" and "'absent'" in missing.detail


@pytest.mark.parametrize(
    ("device", "hardware", "words", "remedy"),
    [
        ("auto", {"rate_hz": 48_000, "format": "S16_LE"}, "resampled from 48 kS/s", "hw: name"),
        ("auto", {"rate_hz": 44_100}, "resampled from 44.1 kS/s", "hw: name"),
        ("auto", {"rate_hz": 96_000}, "resampled from 96 kS/s", "hw: name"),
        ("board", {"format": "S24_LE"}, "no sample format", "plughw: name"),
        ("hw:CARD=Board", {"rate_hz": 48_000}, "does not take 192000", "sample_rate_hz"),
        ("hw:CARD=Other", {}, "no sound input is 'hw:CARD=Other'", "group audio"),
    ],
)
def test_each_fault_of_a_card_gets_its_own_advice(card, tmp_path, device, hardware, words, remedy):
    card.plug_in(white_noise(1), **hardware)
    result = examine(tmp_path, f'device = "{device}"')[1]
    assert result.verdict == "FAIL" and words in result.detail and remedy in result.remedy
    assert ("audio" in result.remedy) == ("audio" in remedy)


@pytest.mark.parametrize("format", ["S16_LE", "S24_3LE", "S24_LE", "S32_LE"])
def test_the_guides_device_and_recording_work_on_every_format(card, tmp_path, format):
    guide = (Path(__file__).parents[3] / "docs/guides/measure-a-line.md").read_text()
    card.plug_in(white_noise(1), format=format)
    device = re.search(r'device = "\w+:CARD=(\w+)"', guide)
    result = examine(tmp_path, device[0].replace(device[1], "Board"))[1]
    assert result.verdict == "ok" and "input: -40.0 dBFS" in result.detail
    command = re.search(r"\$ (arecord -D .*)", guide)[1].replace(device[1], "Board")
    subprocess.run(command.replace("-d 60", "-s 19200").split(), cwd=tmp_path, check=True)
    recorded, rate_hz = soundfile.read(tmp_path / "noise.wav")
    assert rate_hz == 192_000 and recorded[:, 0].std() == pytest.approx(0.01, rel=0.03)
