"""What both ends of the console's socket agree on. It is light, so the client starts quickly.

The socket lies in the state directory, whose permissions guard it. Where it cannot, as on a
read-only disk, it has an abstract name made from that directory's path, and the daemon checks
who calls.
"""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

SOCKET_NAME = "console.sock"
PROMPT = "edgeplc> "
WATCH_HEADING = "time UTC  link         SNR dB  BER       P_e        burst  fit"
#: How an answer begins if the command was wrong, and if the daemon could not serve it.
REFUSED, FAILED = "error: ", "failed: "

_MAX_ADDRESS_BYTES = 107


@contextmanager
def file_address(state_dir: Path) -> Iterator[str]:
    """A path too long for a socket's address is reached through its open directory."""
    path = state_dir / SOCKET_NAME
    if len(os.fsencode(path)) <= _MAX_ADDRESS_BYTES:
        yield str(path)
        return
    directory = os.open(state_dir, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{directory}/{SOCKET_NAME}"
    finally:
        os.close(directory)


def abstract_address(state_dir: Path) -> str:
    digest = hashlib.sha256(os.fsencode(os.path.realpath(state_dir))).hexdigest()
    return f"\0edgeplc-console-{digest[:32]}"
