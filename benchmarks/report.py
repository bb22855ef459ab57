"""The time, memory and size of `edgeplc report` on campaigns of growing length.

The errors are drawn from a known Λ of 2+1 states and written through the real store, a record a
minute, at the bit rate of cenelec-a. No run is thinned out, which is the most work for a report.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import benchmarks._site  # noqa: F401 - it makes `support` importable
from support.campaign import Recorder, bursty, read_csv
from support.commands import EDGEPLC

DAYS = (2, 7, 21)
RATE_BPS = 50_000
PERIOD_BITS = 6 * 3600 * RATE_BPS
# The chance that a burst starts, at night, in the morning, at noon and in the evening.
BURST_RATES = (2e-6, 3e-5, 1e-5, 1e-4)
MOST_MEMORY_MB, MOST_PAGE_MB, MOST_MODEL_ERROR = 400, 1.5, 0.05


def record(state: Path, days: range) -> int:
    """Adds those days, and returns their errors."""
    with Recorder(state, f"2026-06-{days.start + 1:02}T00:00Z", RATE_BPS) as recorder:
        for period in range(4 * days.start, 4 * days.stop):
            errors = bursty(BURST_RATES[period % 4]).sample_runs(PERIOD_BITS, period)
            recorder.measure(errors, step_s=60).commit()
    return recorder.errors


def run_report(directory: Path) -> tuple[float, float]:
    """Its CPU time in seconds and its peak memory in MB."""
    arguments = [*EDGEPLC, "report", "state", "--csv", "."]
    process = subprocess.Popen(arguments, cwd=directory, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        sys.exit("edgeplc report failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def main() -> int:
    print("| days | bits | errors | CPU time | peak memory | page | good fits | worst model P_e |")
    print("|---|---|---|---|---|---|---|---|")
    passed, errors = True, 0
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        for done, days in zip((0, *DAYS), DAYS, strict=False):
            errors += record(directory / "state", range(done, days))
            cpu_s, memory_mb = run_report(directory)
            page_mb = (directory / "report.html").stat().st_size / 1e6
            rows = read_csv(directory / "site-lab-periods.csv")
            good = sum(row["verdict"] == "good fit" for row in rows)
            worst = max(
                abs(
                    float(r["model_error_probability"]) / float(r["measured_error_probability"]) - 1
                )
                for r in rows
            )
            size = f"{days} | {4 * days * PERIOD_BITS:.1e} | {errors:.1e}"
            cost = f"{cpu_s:.1f} s | {memory_mb:.0f} MB | {page_mb:.2f} MB"
            print(f"| {size} | {cost} | {good} of {len(rows)} | {worst:.1%} off |")
            passed &= sum(int(row["errors"]) for row in rows) == errors
            passed &= memory_mb < MOST_MEMORY_MB and page_mb < MOST_PAGE_MB
            passed &= worst < MOST_MODEL_ERROR
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
