"""Runs a benchmark on a copy of edgeplc whose C core keeps to 128-bit vectors, as on a site's ARM.

The copy sees no feature of the CPU, so on x86-64 it has SSE2, with no fused multiply-add.
"""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks import ROOT

_COPY = ROOT / "build" / "128-bit"
#: Elsewhere, the ordinary build has only 128-bit vectors already.
IS_NEEDED = platform.machine() == "x86_64"


def build() -> None:
    ignored = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "edgeplc", _COPY / "edgeplc", ignore=ignored, dirs_exist_ok=True)
    flags = {"CPPFLAGS": "-DONLY_128_BITS '-D__builtin_cpu_supports(feature)=0'"}
    command = [sys.executable, "setup.py", "--quiet", "build_ext", "-b", _COPY, "-t", _COPY / "c"]
    subprocess.run(command, cwd=ROOT, env=os.environ | flags, check=True)


def run(module: str, *arguments: str | Path) -> str:
    """What the module prints. Its working directory comes first on the path."""
    command = [sys.executable, "-m", module, *arguments]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.check_output(command, cwd=_COPY, env=environment, text=True)
