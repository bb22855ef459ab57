"""Each public module here is one benchmark. docs/reference/measurements.md records their figures.

`_scorecard` decides what fails a benchmark. They share the tests' helpers, as `support`.
"""

import os
import sys
from pathlib import Path

# As in the edgeplc command. This must come before numpy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).resolve().parents[1]
#: Measured error sequences, which are not ours to ship. Benchmarks leave them out if absent.
TRACES = ROOT.parent / "shared" / "data" / "traces"

sys.path.append(str(ROOT / "tests"))
