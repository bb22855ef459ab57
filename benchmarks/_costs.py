"""The CPU time and memory of other processes."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

# The command reports its own peak, since `getrusage` would count this process's memory too.
_EDGEPLC_WITH_ITS_PEAK = """
import atexit, edgeplc.cli
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
edgeplc.cli.main()
"""


class Cost(NamedTuple):
    elapsed_s: float
    cpu_s: float
    peak_mb: float


def command_cost(*arguments: object, cwd: Path | None = None) -> Cost:
    """The cost of one `edgeplc` command, with its start-up."""
    command = [sys.executable, "-c", _EDGEPLC_WITH_ITS_PEAK, *map(str, arguments)]
    before, start_s = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    after, elapsed_s = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter() - start_s
    if done.returncode:
        sys.exit(f"edgeplc {arguments[0]} failed: {done.stderr}")
    peak_mb = int(done.stdout.split()[-1]) * 1024 / 1e6
    return Cost(elapsed_s, sum(after[:2]) - sum(before[:2]), peak_mb)


def least_costs(*commands: Callable[[], Cost], rounds: int = 3) -> list[Cost]:
    """The quickest run of each. They take turns, since a shared machine's speed comes and goes."""
    runs = [[command() for command in commands] for _ in range(rounds)]
    return [min(costs) for costs in zip(*runs, strict=True)]


def proc_figure(pid: int, file: str, name: str) -> int:
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))


def resident_mb(pid: int, *, peak: bool = False) -> float:
    return proc_figure(pid, "status", "VmHWM" if peak else "VmRSS") * 1024 / 1e6


def cpu_s(pid: int) -> float:
    """Returns the CPU time of all threads, in user and kernel mode."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
