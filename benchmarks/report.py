"""The time, memory and size of `edgeplc report` on campaigns of growing length.

The errors are drawn from a known Λ of 2+1 states and written through the real store, a record a
minute, at the bit rate of cenelec-a. No run is thinned out, which is the most work for a report.
"""

import sys
import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from benchmarks._costs import command_cost
from benchmarks._scorecard import (
    MEMORY_MARGIN,
    TIME_MARGIN,
    Row,
    at_most,
    check,
    conclude,
    note,
)
from support.campaign import Recorder, bursty, read_csv

#: For each length in days, the recorded CPU time in seconds, peak memory in MB, and page in MB.
RECORDED = {2: (3.4, 180, 0.11), 7: (7.4, 279, 0.26), 21: (16.7, 261, 0.68)}
RATE_BPS = 50_000
PERIOD_BITS = 6 * 3600 * RATE_BPS
# The chance that a burst starts, at night, in the morning, at noon and in the evening.
BURST_RATES = (2e-6, 3e-5, 1e-5, 1e-4)
MAX_MEMORY_MB, MAX_PAGE_MB, MAX_MODEL_ERROR = 400, 1.5, 0.05


def record(state: Path, days: range) -> int:
    """Adds those days, and returns their errors."""
    with Recorder(state, f"2026-06-{days.start + 1:02}T00:00Z", RATE_BPS) as recorder:
        for period in range(4 * days.start, 4 * days.stop):
            errors = bursty(BURST_RATES[period % 4]).sample_runs(PERIOD_BITS, period)
            recorder.measure(errors, step_s=60).commit()
    return recorder.errors


def report_rows(directory: Path, days: int, errors: int) -> Iterator[Row]:
    cost = command_cost(
        "report", directory / "state", "--csv", directory, "-o", directory / "page.html"
    )
    page_mb = (directory / "page.html").stat().st_size / 1e6
    periods = read_csv(directory / "site-lab-periods.csv")
    counted = sum(int(row["errors"]) for row in periods)
    good = sum(row["verdict"] == "good fit" for row in periods)
    worst = max(
        abs(float(row["model_error_probability"]) / float(row["measured_error_probability"]) - 1)
        for row in periods
    )
    name, (time_s, memory_mb, size_mb) = f"{days} days", RECORDED[days]
    yield check(f"{name}: errors counted exactly", counted, counted == errors)
    yield check(
        f"{name}: each model's P_e within {MAX_MODEL_ERROR:.0%}",
        f"{worst:.1%}",
        worst < MAX_MODEL_ERROR,
    )
    yield note(f"{name}: good fits", f"{good} of {len(periods)}")
    yield at_most(f"{name}: CPU time", cost.cpu_s, "{:.1f} s", recorded=time_s, margin=TIME_MARGIN)
    size = {"form": "{:.3g} MB", "margin": MEMORY_MARGIN}
    yield at_most(
        f"{name}: peak memory", cost.peak_mb, goal=MAX_MEMORY_MB, recorded=memory_mb, **size
    )
    yield at_most(f"{name}: page", page_mb, goal=MAX_PAGE_MB, recorded=size_mb, **size)


def main() -> int:
    rows, errors = [], 0
    with tempfile.TemporaryDirectory() as name:
        for done, days in pairwise((0, *RECORDED)):
            errors += record(Path(name, "state"), range(done, days))
            rows += report_rows(Path(name), days, errors)
    return conclude(rows)


if __name__ == "__main__":
    sys.exit(main())
