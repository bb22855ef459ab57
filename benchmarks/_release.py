"""The releases, built from this repository's history, as peers to measure against."""

import subprocess
import sys
from pathlib import Path

from benchmarks import ROOT
from benchmarks._scorecard import Row, at_most

_COMMITS = {"1.0": "3c87b8a", "1.1": "fdef328"}


def directory(version: str) -> Path:
    """Python imports that release when it runs here, with `-c` or `-m`."""
    copy = ROOT / "build" / f"release-{version}"
    if not any(copy.glob("edgeplc/_core/*.so")):
        copy.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", _COMMITS[version]], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=copy, check=True)
        build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
        subprocess.run(build, cwd=copy, check=True)
    return copy


def no_worse(name: str, ratio: float, margin: float, recorded: float = 1) -> Row:
    """The row for a cost divided by that of release 1.1. By default it was recorded as equal."""
    return at_most(
        f"{name}, against release 1.1", ratio, "{:.2f}×", recorded=recorded, margin=margin
    )
