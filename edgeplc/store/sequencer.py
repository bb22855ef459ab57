"""Sequence numbers that rise and never repeat, whatever becomes of the disk.

They rise by one as long as the last number is known. Two small files back the store up. The first
lies beside it and notes a round that the store could not take; it is overwritten in place, which a
full disk allows. The second notes every round, and lasts until a clean stop or a reboot.

After a reboot or the loss of the store, the last number is unknown. The numbers then leap by more
rounds than can have gone unrecorded. The leap also adds ten for each second on the clock, so that
two boots which could both write nothing still differ. It is repeated if the clock is set forward.

A restored copy may have missed any number of leaps, so it continues from the clock's microseconds.
A copy is recognised by the stamp. That is an empty file whose inode and change time are kept in the
store, and no copy of the file has the same ones.
"""

import hashlib
import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path

NOTE_NAME = "sequence"
STAMP_NAME = "stamp"

# Fifteen years of rounds at the default interval.
_LEAP = 10**8
_NOTE_EVERY = 10**6
_CLOCK_START_S = 1_700_000_000
_TICKS_PER_S = 10
_MAX_TICKS = 10**11
_MAX_MICROSECONDS = 2**52
_CLOCK_STEP_S = 60
_DIGITS = 19


def boot_id() -> str:
    """The kernel's id of this boot, or "" if it gives none."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""


def read_stamp(directory: Path) -> str:
    """The stamp's inode and change time, or "" if there is no stamp."""
    try:
        found = (directory / STAMP_NAME).stat()
    except OSError:
        return ""
    return f"{found.st_ino}:{found.st_ctime_ns}"


def is_copied(directory: Path, stored_stamp: str) -> bool:
    if (stamp := read_stamp(directory)) or stored_stamp:
        return stamp != stored_stamp
    # Release 1.0 made no stamp. A copy can keep a file's mtime, but not its ctime.
    with suppress(OSError):
        note = (directory / NOTE_NAME).stat()
        return note.st_ctime_ns != note.st_mtime_ns
    return False


def renew_stamp(directory: Path) -> None:
    """After this, no earlier copy of the store matches the stamp."""
    with suppress(OSError):
        (directory / STAMP_NAME).touch()


class Sequencer:
    def __init__(self, directory: Path) -> None:
        self._durable = directory / NOTE_NAME
        self._volatile = _volatile_note(directory)
        self._noted = _read_note(self._durable)
        #: No number above this has been published.
        self.last = max(self._noted, _read_note(self._volatile))
        self._leap_from: int | None = None
        self._is_copy = False
        self._clock_offset_s = _clock_offset_s()

    def resume(self, stored: int, *, certain: bool, is_copy: bool) -> None:
        """`certain` says that the two files cover every round published after `stored`."""
        self.last, self._is_copy = max(self.last, stored), is_copy
        if is_copy or not certain:
            self._leap_from = self.last + _LEAP
            self._leap(self._leap_from)

    def next(self) -> int:
        offset_s = _clock_offset_s()
        if self._leap_from is not None and offset_s > self._clock_offset_s + _CLOCK_STEP_S:
            # The clock has been set, so the leap may have been too short.
            self._leap(self._leap_from)
        self._clock_offset_s = offset_s
        self.last += 1
        return self.last

    def confirm(self, *, stored: bool) -> None:
        """Notes `last` in the backup files. Call this before it is published."""
        _write_note(self._volatile, self.last, synced=False)
        if not stored or not self._noted or self.last - self._noted >= _NOTE_EVERY:
            self._note()

    def close(self, *, stored: bool) -> None:
        if self.last > self._noted:
            self._note()
        if stored and self._volatile:
            with suppress(OSError):
                self._volatile.unlink()

    def _leap(self, start: int) -> None:
        clock_s = max(time.time() - _CLOCK_START_S, 0)
        self.last = max(self.last, start + min(int(clock_s * _TICKS_PER_S), _MAX_TICKS))
        if self._is_copy:
            self.last = max(self.last, min(int(clock_s * 1e6), _MAX_MICROSECONDS))

    def _note(self) -> None:
        if _write_note(self._durable, self.last, synced=True):
            self._noted = self.last


def _clock_offset_s() -> float:
    return time.time() - time.monotonic()


def _volatile_note(directory: Path) -> Path | None:
    digest = hashlib.sha256(os.fsencode(os.path.realpath(directory))).hexdigest()[:16]
    place = os.environ.get("RUNTIME_DIRECTORY", "").partition(":")[0]
    try:
        return Path(place or tempfile.gettempdir(), f"edgeplc-{os.geteuid()}-{digest}.sequence")
    except OSError:
        return None


def _open_note(path: Path, flags: int) -> int:
    """One of the notes may lie in a directory that anyone can write to."""
    descriptor = os.open(path, flags | os.O_NOFOLLOW | os.O_NONBLOCK, 0o644)
    if path.name != NOTE_NAME and os.fstat(descriptor).st_uid != os.geteuid():
        os.close(descriptor)
        raise PermissionError(path)
    return descriptor


def _read_note(path: Path | None) -> int:
    if path is not None:
        with suppress(OSError, ValueError), open(_open_note(path, os.O_RDONLY), "rb") as file:
            number, copy = map(int, (file.read(4 * _DIGITS) or b"").split())
            return number if number == copy and 0 <= number < 2**53 else 0
    return 0


def _write_note(path: Path | None, number: int, *, synced: bool) -> bool:
    """The number is written twice, so that a garbled note is not believed."""
    if path is not None:
        flags = os.O_WRONLY | os.O_CREAT | (os.O_DSYNC if synced else 0)
        with suppress(OSError), open(_open_note(path, flags), "wb", buffering=0) as file:
            file.write(f"{number:0{_DIGITS}}\n".encode() * 2)
            return True
    return False
