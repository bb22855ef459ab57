"""An imitation sound card under the real ALSA library, with no sound server to hide its limits."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np

# PortAudio lists `board` and `default`. Like a real card's, the names `hw:CARD=Board` and
# `plughw:CARD=Board` are known only to ALSA. PortAudio aborts unless there is a `dmix`.
_CONFIG = """
pcm_type.imitation.lib "{plugin}"
pcm.board {{
    type imitation folder "{folder}" format {format}
    rate_hz "{rate_hz}" channels "{channels}" buffer_bytes "{buffer_bytes}"
}}
pcm.default {{ type plug slave.pcm board rate_converter linear }}
pcm.dmix {{ type null }}
cards.Board "board"
cards.plugBoard "default"
"""
_BY_NAME = """
pcm.{prefix}hw {{
    @args [ CARD DEV ] @args.CARD.type string @args.DEV {{ type integer default 0 }}
    type empty
    slave.pcm {{ @func refer name {{ @func concat strings [ "cards.{prefix}" $CARD ] }} }}
}}
"""


def build_plugin(folder):
    plugin, source = folder / "alsa_card.so", Path(__file__).with_suffix(".c")
    flags = ["-shared", "-fPIC", "-DPIC", "-O2", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["gcc", *flags, source, "-o", plugin, "-lasound"], check=True)
    return plugin


def reload_alsa_config():
    ctypes.CDLL("libasound.so.2").snd_config_update()


class AlsaCard:
    """`monkeypatch` makes it the only card of this process and its children."""

    def __init__(self, monkeypatch, plugin, folder):
        self._plugin, self._folder = plugin, folder
        self._write_config()
        monkeypatch.setenv("ALSA_CONFIG_PATH", str(folder / "alsa.conf"))
        monkeypatch.setenv("JACK_DEFAULT_SERVER", folder.name)
        reload_alsa_config()

    def plug_in(self, samples, **hardware):
        """From now on the card exists, and records `samples` in a loop."""
        self._write_config(**hardware)
        self._replace("input", np.rint(samples * 2**31).astype("<i4").tobytes())
        reload_alsa_config()

    def freeze(self):
        (self._folder / "frozen").touch()

    def thaw(self):
        (self._folder / "frozen").unlink(missing_ok=True)

    def played(self):
        return np.fromfile(self._folder / "output", "<i4") / 2**31

    def _write_config(self, format="S32_LE", rate_hz=192_000, channels=2, buffer_bytes=4 << 20):
        text = _CONFIG.format(
            plugin=self._plugin,
            folder=self._folder,
            format=format,
            rate_hz=rate_hz,
            channels=channels,
            buffer_bytes=buffer_bytes,
        )
        text += _BY_NAME.format(prefix="") + _BY_NAME.format(prefix="plug")
        self._replace("alsa.conf", text.encode())

    def _replace(self, name, content):
        (self._folder / "new").write_bytes(content)
        (self._folder / "new").replace(self._folder / name)
