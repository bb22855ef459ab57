"""The command reference is what the commands say today."""

import re
import runpy
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs/reference/commands.md").read_text(encoding="utf-8")


def test_the_page_is_current():
    made = runpy.run_path(str(ROOT / "scripts/write_command_reference.py"))["page"]()
    assert made == PAGE, "run .venv/bin/python scripts/write_command_reference.py"


def test_it_has_every_option_and_exit_status_of_the_releases():
    facts = "".join(path.read_text() for path in ROOT.glob("tests/released/*.txt"))
    sections = dict(re.findall(r"^#+ edgeplc ([a-z ]+)\n(.*?)(?=^#|\Z)", PAGE, re.M | re.S))
    options = re.findall(r"^command (?!edgeplc)(.+) argument (-\S+)$", facts, re.MULTILINE)
    statuses = re.findall(r"^exit status .* is (\d+)$", facts, re.MULTILINE)
    assert options and statuses
    for command, option in options:
        assert re.search(rf"^\| `([^`]*, )?{option}[ ,`]", sections[command], re.M), option
    assert set(statuses) <= set(re.findall(r"^\| (\d+) \|", PAGE, re.MULTILINE))
