"""Keeps two edgeplc processes from opening one device. An N2x0 would let the second take it.

A claim is a Unix socket bound to an abstract name. Such a name needs no folder and has no owner, so
it holds between users and through systemd's sandbox, and the kernel frees it when its holder dies.
It reaches as far as the network namespace, which is also as far as an address means one device.
"""

import errno
import socket
import zlib

from edgeplc.radio.usrp.messages import DeviceTrouble

#: Other releases must find our claims, so the form of the names is fixed.
PREFIX = "edgeplc-radio"
_MAX_NAME_BYTES = 80


class DeviceClaim:
    """The claimed names of one device. They are kept while the device is absent, too."""

    def __init__(self) -> None:
        self._held: dict[str, socket.socket] = {}

    def take(self, name: str) -> bool:
        """Claims the name, or returns False if another process holds it.

        In that case every name is given up, so that two processes cannot block each other.
        """
        if name not in self._held:
            try:
                self._held[name] = _bind(name)
            except OSError as error:
                self.keep_only([])
                if error.errno == errno.EADDRINUSE:
                    return False
                detail = f"the device cannot be claimed: {error.strerror}"
                raise DeviceTrouble("driver_failed", detail) from None
        return True

    def keep_only(self, names: list[str]) -> None:
        for name in self._held.keys() - names:
            self._held.pop(name).close()


def _bind(name: str) -> socket.socket:
    text = name.encode(errors="replace")
    if len(text) > _MAX_NAME_BYTES:
        text = b"%s %08x" % (text[:_MAX_NAME_BYTES], zlib.crc32(text))
    holder = socket.socket(socket.AF_UNIX)
    try:
        holder.bind(f"\0{PREFIX} ".encode() + text)
    except OSError:
        holder.close()
        raise
    return holder
