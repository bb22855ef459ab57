import subprocess
import sys
from pathlib import Path

import pytest

import edgeplc.cli

COMMANDS = sorted(path.stem for path in Path(edgeplc.cli.__file__).parent.glob("[a-z]*.py"))
HEAVY = {"numpy", "rich", "paho", "matplotlib", "scipy", "sqlite3", "serial"}


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_has_an_example_and_waits_for_no_heavy_import(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "edgeplc", *command.split(), "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert f"  edgeplc {command}" in done.stdout.partition("Example")[2]
    assert max(map(len, done.stdout.splitlines())) <= 80
    assert not HEAVY & {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
