"""Runs the real command in its own process."""

import subprocess
import sys
import time

EDGEPLC = (sys.executable, "-m", "edgeplc")


def edgeplc(*arguments, status=0, **options):
    done = subprocess.run(
        [*EDGEPLC, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def refusal(*arguments, status=2, **options):
    """The one line with which the command refuses."""
    lines = edgeplc(*arguments, status=status, **options).stderr.splitlines()
    assert len(lines) == 1, lines
    return lines[0]


def wait_until(condition, timeout_s=60):
    """The first true value of `condition()`. The timeout guards against a hang, not slowness."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value
