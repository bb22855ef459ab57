"""What fails a benchmark, and that each can still be imported. None is run here."""

import math
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).resolve().parents[1]
card = SimpleNamespace(**runpy.run_path(ROOT / "benchmarks/_scorecard.py"))
IMPORT_ALL = """
import importlib, pkgutil, benchmarks
for module in pkgutil.walk_packages(benchmarks.__path__, "benchmarks."):
    # This one is for the system's Python, which has GNU Radio.
    if module.name != "benchmarks._gnuradio_receiver":
        print(importlib.import_module(module.name).__name__)
from benchmarks.closed_loop import sweep
for name in sweep.OTHER_VALUES:
    getattr(sweep.policy, name)
"""


@pytest.mark.parametrize(
    ("judge", "value", "goal", "verdict", "status"),
    [
        ("at_most", 10, 10, "met", 0),
        ("at_most", 18, 10, "missed", 0),
        ("at_most", 18.1, 10, "missed", 1),
        ("at_most", 18.1, 100, "met", 1),
        ("at_most", math.nan, 100, "missed", 1),
        ("at_least", 20, 20, "met", 0),
        ("at_least", 8, 20, "missed", 0),
        ("at_least", 7.9, 20, "missed", 1),
        ("at_least", 7.9, 1, "met", 1),
        ("at_least", math.nan, 1, "missed", 1),
    ],
)
def test_a_step_back_fails_whatever_the_goal(capsys, judge, value, goal, verdict, status):
    row = getattr(card, judge)("size", value, "{:g} MB", goal=goal, recorded=12, margin=0.5)
    assert card.conclude([card.note("files", 1000), row]) == status
    limit, failure = {"at_most": 18, "at_least": 8}[judge], "STEP BACK" * status
    assert capsys.readouterr().out.strip().splitlines()[2:] == [
        "| files | 1,000 |  |  |  |",
        f"| size | {value} MB | {goal} MB: {verdict} | 12 MB, fails past {limit} MB | {failure} |",
    ]


def test_a_wrong_result_fails_and_a_missed_goal_alone_does_not(capsys):
    rows = [card.check("lost", 0, True), card.at_most("size", 99, "{}", goal=1)]
    assert card.conclude(iter(rows)) == 0
    assert card.conclude(iter([card.check("lost", 3, False), *rows])) == 1
    assert "| lost | 3 | missed |  | WRONG RESULT |" in capsys.readouterr().out


def test_every_benchmark_can_be_imported():
    done = subprocess.run(
        [sys.executable, "-c", IMPORT_ALL], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    scripts = {f"benchmarks.{path.stem}" for path in ROOT.glob("benchmarks/[a-z]*.py")}
    assert scripts | {"benchmarks.closed_loop.__main__"} <= set(done.stdout.split())
