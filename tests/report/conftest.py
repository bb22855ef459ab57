import sys

import pytest

from edgeplc.cli import main


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Runs the command in this process, where matplotlib is imported once. Returns the page."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        monkeypatch.setattr(
            sys, "argv", ["edgeplc", "report", *map(str, arguments), "--csv", "csv"]
        )
        with pytest.raises(SystemExit) as ending:
            main()
        assert ending.value.code == status
        return None if status else (tmp_path / "report.html").read_text(encoding="utf-8")

    return run
