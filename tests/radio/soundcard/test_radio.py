"""The daemon's source on a sound server and an imitation card. Load adds gaps, but no errors."""

import signal
import threading
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from edgeplc.agent.config_file import parse_config
from edgeplc.agent.sources import open_source
from edgeplc.link.results import Gap
from edgeplc.radio.protocol import Loss, Samples
from edgeplc.radio.soundcard.dropouts import DropoutDetector
from edgeplc.radio.soundcard.portaudio import look_for_cards_again
from support.commands import wait_until
from support.daemon import Listener, RunningDaemon, write_config
from support.real_line import hum, sent_probe, signal_dbfs, white_noise
from support.sound_server import SoundServer


@pytest.fixture
def server(monkeypatch):
    with SoundServer(monkeypatch) as server:
        look_for_cards_again()
        yield server


class Site:
    def __init__(self, role, more="", device="pulse"):
        text = f'[source]\nkind = "soundcard"\ndevice = "{device}"\nrole = "{role}"\n{more}'
        self._batches = open_source(parse_config(text, Path())).batches(threading.Event())
        self.bits = self.errors = 0
        self.gaps, self.faults = Counter(), set()

    def step(self):
        self.last = next(self._batches)
        self.faults |= {self.last.fault.cause} if self.last.fault else set()
        for piece in self.last.pieces:
            if isinstance(piece, Gap):
                self.gaps[piece.cause] += piece.bits
            else:
                self.bits += piece.bits
                self.errors += int(piece.runs["qpsk"].lengths @ piece.runs["qpsk"].symbols)

    def until(self, condition, beside=None):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, (self.bits, self.gaps, self.faults)
            self.step()
            beside and beside.step()

    def measure(self, bits=25_000, beside=None):
        wanted = self.bits + bits
        self.until(lambda: self.bits >= wanted, beside)

    def close(self):
        self._batches.close()


def test_both_hears_itself_and_a_stalled_host_or_a_lost_card_is_only_a_gap(server):
    with closing(Site("both")) as site:
        site.measure()
        assert site.last.status.level_dbfs == pytest.approx(-12, abs=0.3)
        time.sleep(1.8)
        site.until(lambda: site.faults & {"overrun", "underrun"})
        site.measure()
        assert site.gaps["overrun"] + site.gaps["underrun"] > 80_000
        server.stop()
        site.until(lambda: "no_device" in site.faults)
        server.start()
        site.measure()
        assert site.gaps["device_lost"]
        site.until(lambda: site.last.fault is None)
    assert site.errors == 0
    # The server learns of the closing a moment later.
    wait_until(lambda: server.players() == 0)


def test_one_site_transmits_and_another_receives(server):
    with closing(Site("transmit", "amplitude = 0.1")) as far, closing(Site("receive")) as near:
        far.step()
        near.measure(beside=far)
        assert near.last.status.level_dbfs == pytest.approx(-20, abs=0.3)
    assert (near.errors, far.bits, far.gaps) == (0, 0, {})


def test_another_transmitters_flipped_bits_are_counted(server):
    samples, _ = sent_probe(150_000, flips=0.01)
    with server.playing(np.tile(samples, 5)), closing(Site("receive")) as site:
        site.measure(50_000)
    assert site.errors / site.bits == pytest.approx(0.01, rel=0.2)


def test_a_listener_plays_nothing_and_takes_silence_for_a_fault(server):
    with closing(Site("listen", f"signal_dbfs = {signal_dbfs(2)}")) as site:
        site.until(lambda: "silence" in site.faults)
        assert (site.bits, server.players()) == (0, 0)
        with server.playing(white_noise(30)):
            site.measure(50_000)
    assert site.errors / site.bits == pytest.approx(0.0375, rel=0.12)


def test_a_server_that_hangs_is_a_gap_to_a_listener(server):
    noise = white_noise(30, dbfs=-90) + hum(30 * 192_000, 192e3, -5)
    with server.playing(noise), closing(Site("listen", "signal_dbfs = -65")) as site:
        site.measure()
        server.process.send_signal(signal.SIGSTOP)
        waking = threading.Timer(2, server.process.send_signal, [signal.SIGCONT])
        waking.start()
        site.until(lambda: site.faults)
        waking.join()
        site.measure()
    lost_bits = sum(site.gaps[cause] for cause in ("device_lost", "overrun", "stalled"))
    assert site.errors == 0 and lost_bits > 50_000


def test_a_missing_or_wrong_card_is_waited_for(server):
    with closing(Site("receive", device="absent")) as site:
        site.until(lambda: site.faults)
        assert site.last.fault.detail == "no sound input is 'absent'"
    with closing(Site("receive", "channel = 40")) as site:
        site.until(lambda: "wrong_device" in site.faults)
        assert "on channel 40" in site.last.fault.detail


@pytest.mark.parametrize(
    ("device", "hardware"),
    [
        ("board", {"format": "S16_LE", "buffer_bytes": 512 << 10}),
        ("board", {"format": "S32_LE", "buffer_bytes": 512 << 10}),
        ("hw:CARD=Board,DEV=0", {"format": "S24_3LE", "buffer_bytes": 1 << 20}),
        ("hw:Board", {"channels": 4}),
        ("hw:Board", {"channels": 1}),
        ("plughw:CARD=Board", {"format": "S24_LE"}),
    ],
)
def test_cards_as_they_are_built_and_named_give_the_error_rate_of_theory(card, device, hardware):
    card.plug_in(white_noise(8), **hardware)
    look_for_cards_again()
    with closing(Site("listen", f"signal_dbfs = {signal_dbfs(2)}", device)) as site:
        site.measure(50_000)
    assert site.errors / site.bits == pytest.approx(0.0375, rel=0.12)
    assert not site.last.cautions and site.faults <= {"overrun", "stalled"}


def test_a_card_with_a_small_buffer_plays_the_probe(card):
    card.plug_in(white_noise(1), format="S16_LE", buffer_bytes=512 << 10)
    look_for_cards_again()
    with closing(Site("transmit", "amplitude = 0.1", "hw:CARD=Board")) as site:
        site.step()
        site.until(lambda: card.played().size > 192_000)
    powers = abs(np.fft.rfft(card.played()[:192_000], norm="forward")) ** 2
    assert 2 * powers[46_000:80_000].sum() == pytest.approx(0.1**2, rel=0.1)


def test_a_card_that_is_missing_and_then_wrong_is_used_once_it_is_right(card):
    look_for_cards_again()
    with closing(Site("listen", "signal_dbfs = -30", "hw:CARD=Board")) as site:
        site.until(lambda: "no_device" in site.faults)
        card.plug_in(white_noise(1), rate_hz=48_000)
        site.until(lambda: "wrong_device" in site.faults)
        card.plug_in(white_noise(1))
        site.measure()


def test_the_default_device_of_a_slow_card_is_said_to_resample(card):
    card.plug_in(white_noise(4, 48e3), format="S16_LE", rate_hz=48_000)
    look_for_cards_again()
    with closing(Site("listen", "signal_dbfs = -30", "auto")) as site:
        site.measure()
    assert "resampled from 48 kS/s" in site.last.cautions[0].message


def test_a_daemon_reports_a_frozen_card_and_stops_without_it(card, tmp_path, mosquitto):
    card.plug_in(white_noise(4))
    source = {"kind": "soundcard", "device": "board", "role": "listen", "signal_dbfs": -30}
    config = write_config(tmp_path, mosquitto.port, source=source, model={"publish_interval_s": 1})
    with Listener(mosquitto.port) as listener, RunningDaemon(config) as daemon:
        listener.wait_for("link", lambda link: link["locked"])
        card.freeze()
        listener.wait_for("event", lambda event: "stalled" in str(event))
        link = listener.wait_for("link", lambda link: link.get("gap_stalled_bits"))
        assert not link["locked"]
        card.thaw()
        listener.wait_for("link", lambda later: later["locked"] and later["bits"] > link["bits"])
        card.freeze()
        daemon.stop()
    assert "stopped after" in daemon.log


@pytest.mark.parametrize(("zeros", "is_lost"), [(191, False), (192, True)])
@pytest.mark.parametrize("start", [300, 900])
def test_a_millisecond_of_zeros_is_a_dropout_even_across_blocks(start, zeros, is_lost):
    samples, dropouts = np.ones(2000, np.float32), DropoutDetector(192e3)
    samples[start : start + zeros] = 0
    [piece] = dropouts.add(Samples(samples[:1000])) + dropouts.add(Samples(samples[1000:]))
    assert isinstance(piece, Loss if is_lost else Samples)


@pytest.mark.parametrize(("mains_hz", "mains_channel"), [(50, 1), (60, 2)])
def test_the_cards_sine_gives_the_zero_crossing(monkeypatch, mains_hz, mains_channel):
    cycles = np.arange(30 * 192_000) * mains_hz / 192_000
    channels = np.zeros((cycles.size, 2))
    channels[:, 0] = white_noise(30, dbfs=-70) * np.where(cycles % 1 // 0.05 == 13, 100, 1)
    channels[:, mains_channel - 1] += 0.5 * np.sin(2 * np.pi * cycles)
    keys = "signal_dbfs = -45\n" + "mains_channel = 2" * (mains_channel == 2)
    with SoundServer(monkeypatch, channels=2) as server, server.playing(channels):
        look_for_cards_again()
        with closing(Site("listen", keys)) as site:
            site.measure()
            site.until(lambda: site.last.status.ber_by_mains_phase)
    status = site.last.status
    assert (status.phase_zero, np.argmax(status.ber_by_mains_phase)) == ("zero_crossing", 13)
    assert status.mains_hz == pytest.approx(mains_hz, abs=0.01)
