"""What the daemon and its UHD process cost together, in memory and CPU.

The daemon sends and receives through UHD's Ethernet driver, on the tests' emulated N210, with four
trackers, the store and a real broker. The memory is the sum of the two peaks, in which the pages
that the processes share count twice. Release 1.1 then runs in the same way, as the peer.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks import _release
from benchmarks._costs import cpu_s, proc_figure, resident_mb
from benchmarks._scorecard import (
    MEMORY_MARGIN,
    TIME_RATIO_MARGIN,
    Row,
    at_most,
    check,
    conclude,
    note,
)
from support.broker import Mosquitto
from support.daemon import Listener, RunningDaemon, write_config
from support.n210.analogue import Cable
from support.n210.device import ARGS, N210
from support.n210.fpga import TICK_RATE_HZ
from support.namespace import isolated
from support.usrp import driver_processes

MEASURED_S, MAX_MB = 12, 150
#: Enough noise for errors, so that the trackers have models to fit.
NOISE = 0.085


class Usage(NamedTuple):
    #: Each list has the daemon's figure, and then that of its UHD process.
    core_shares: list[float]
    peaks_mb: list[float]
    proportional_mb: float
    last_link: dict


@isolated
def measure(profile: str, folder: Path, source_tree: Path | None) -> Usage:
    source = {"kind": "usrp", "role": "both", "args": ARGS}
    with (
        N210(line=Cable(NOISE)) as n210,
        Mosquitto(folder) as broker,
        Listener(broker.port) as listener,
    ):
        config = write_config(folder, broker.port, profile=profile, source=source)
        with RunningDaemon(config, cwd=source_tree) as daemon:
            listener.wait_for("model")
            pids = [daemon.process.pid, *driver_processes(daemon.process.pid)]
            before_s = [cpu_s(pid) for pid in pids]
            start_ticks = n210.fpga.ticks
            time.sleep(MEASURED_S)
            # The emulator's clock falls behind if it is held up.
            line_s = (n210.fpga.ticks - start_ticks) / TICK_RATE_HZ
            used_s = [cpu_s(pid) - s for pid, s in zip(pids, before_s, strict=True)]
            peaks_mb = [resident_mb(pid, peak=True) for pid in pids]
            shared_mb = sum(proc_figure(pid, "smaps_rollup", "Pss") for pid in pids) * 1024 / 1e6
            link = listener.documents("link")[-1]
            daemon.stop()
    return Usage([each / line_s for each in used_s], peaks_mb, shared_mb, link)


def profile_rows(profile: str) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        ours = measure(profile, Path(folder, "ours"), None)
        peer = measure(profile, Path(folder, "peer"), _release.directory("1.1"))
    name, peak_mb = f"{profile}: peak resident memory", sum(ours.peaks_mb)
    parts = " + ".join(f"{mb:.0f}" for mb in ours.peaks_mb)
    yield at_most(f"{name}, {parts}", peak_mb, "{:.0f} MB", goal=MAX_MB)
    yield _release.no_worse(name, peak_mb / sum(peer.peaks_mb), MEMORY_MARGIN)
    yield note(f"{profile}: proportional set size", f"{ours.proportional_mb:.0f} MB")
    name = f"{profile}: share of a core"
    yield note(name, " + ".join(f"{share:.1%}" for share in ours.core_shares))
    yield _release.no_worse(name, sum(ours.core_shares) / sum(peer.core_shares), TIME_RATIO_MARGIN)
    errors, bits = ours.last_link["errors"], ours.last_link["bits"]
    has_worked = len(ours.peaks_mb) == 2 and errors > 0
    yield check(f"{profile}: errors in bits", f"{errors:,} in {bits:,}", has_worked)


def main() -> int:
    profiles = sys.argv[1:] or ("cenelec-a", "fcc")
    return conclude(row for profile in profiles for row in profile_rows(profile))


if __name__ == "__main__":
    sys.exit(main())
