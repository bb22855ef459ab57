"""A real PulseAudio server of our own, whose output is looped to its input."""

import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from support.commands import wait_until


class SoundServer:
    """While it is entered, `monkeypatch` points this process and its children at it."""

    def __init__(self, monkeypatch, rate_hz=192_000, channels=1):
        # The path of a socket must be short.
        self._folder, self._rate_hz = Path(tempfile.mkdtemp(prefix="sound-")), rate_hz
        self._channels = channels
        monkeypatch.setenv("PULSE_SERVER", f"unix:{self._folder}/socket")
        monkeypatch.setenv("JACK_DEFAULT_SERVER", self._folder.name)
        for name in ("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"):
            monkeypatch.setenv(name, str(self._folder))

    def start(self):
        sink = f"rate={self._rate_hz} channels={self._channels} format=float32le norewinds=1"
        self.process = subprocess.Popen(
            [
                *("pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--disable-shm"),
                "--use-pid-file=no",
                f"--load=module-null-sink {sink}",
                f"--load=module-native-protocol-unix socket={self._folder}/socket auth-anonymous=1",
            ],
            stderr=subprocess.DEVNULL,
        )
        wait_until(lambda: not subprocess.run(["pactl", "info"], capture_output=True).returncode)

    def stop(self):
        self.process.kill()
        self.process.wait()
        (self._folder / "socket").unlink(missing_ok=True)

    def players(self):
        listing = subprocess.check_output(["pactl", "list", "short", "sink-inputs"], text=True)
        return len(listing.splitlines())

    @contextmanager
    def playing(self, samples):
        """At the server's own rate, through its own player."""
        path = self._folder / "played.f32"
        np.asarray(samples, "<f4").tofile(path)
        form = [
            "--raw",
            "--format=float32le",
            f"--channels={self._channels}",
            f"--rate={self._rate_hz}",
        ]
        with subprocess.Popen(["pacat", *form, path], stderr=subprocess.DEVNULL) as player:
            try:
                wait_until(self.players)
                yield
            finally:
                player.kill()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self._folder)
