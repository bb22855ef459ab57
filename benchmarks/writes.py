"""What the daemon writes to its disk in a day, from a quarter of an hour of each line.

Release 1.0, which has no periodic models, runs on the same lines.
"""

import resource
import sys
import tempfile
from pathlib import Path

from benchmarks import _release
from benchmarks._scorecard import (
    at_most,
    conclude,
    note,
)
from support.broker import Mosquitto
from support.daemon import RunningDaemon, write_config

LINE_TIME_S = 900
MAX_OVER_RELEASE = 1.25
#: The line, the interval between rounds in seconds, and the recorded ratio to release 1.0.
CASES = (
    ("quiet", 5, 1.01),
    ("typical", 5, 1.02),
    ("mains", 5, 1.19),
    ("severe", 5, 1.15),
    ("typical", 60, 1.08),
)
#: The count of pages moves a little with the moments at which the kernel writes them.
MARGIN = 0.1


def written_bytes() -> int:
    """Returns what finished child processes wrote, in the whole pages that reach the disk."""
    return 512 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock


def measure(scenario: str, interval_s: int, source_tree: Path | None = None) -> tuple[float, float]:
    """Megabytes a day: written, and added to the store."""
    # /tmp may be in memory.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name, Mosquitto(Path(name)) as broker:
        source, model = {"scenario": scenario, "paced": False}, {"publish_interval_s": interval_s}
        config = write_config(Path(name), broker.port, source=source, model=model)
        before = written_bytes()
        with RunningDaemon(config, "--duration", LINE_TIME_S, cwd=source_tree) as daemon:
            daemon.wait()
        grown = Path(name, "state", "edgeplc.sqlite").stat().st_size
        to_mb_a_day = 86400 / LINE_TIME_S / 1e6
        return (written_bytes() - before) * to_mb_a_day, grown * to_mb_a_day


def main() -> int:
    release, rows = _release.directory("1.0"), []
    for scenario, interval_s, recorded in CASES:
        written_mb, grown_mb = measure(scenario, interval_s)
        if written_mb < grown_mb:
            sys.exit("this file system does not count what is written to it")
        name = f"`{scenario}`, a round each {interval_s} s"
        rows.append(
            note(f"{name}: written and stored a day", f"{written_mb:.0f} and {grown_mb:.0f} MB")
        )
        ratio = written_mb / measure(scenario, interval_s, release)[0]
        levels = {"goal": MAX_OVER_RELEASE, "recorded": recorded, "margin": MARGIN}
        rows.append(at_most(f"{name}: against release 1.0", ratio, "{:.2f}×", **levels))
    return conclude(rows)


if __name__ == "__main__":
    sys.exit(main())
