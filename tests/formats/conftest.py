import re
import shlex

import pytest

from edgeplc import InputError, read_errors
from edgeplc.cli.fit import command
from edgeplc.formats.reader import ReadOptions, read_error_file


@pytest.fixture
def saved(tmp_path):
    def saved(content, name="a file"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return saved


@pytest.fixture
def follow():
    """Reads a file that must be refused, with the options that the refusal offers."""

    def follow(path, cause, *, remedy=0, bits=None, leave_out=None, **given):
        with pytest.raises(InputError, match=cause) as refusal:
            read_error_file(path, ReadOptions(**given))
        given.pop(leave_out, None)
        offered = re.findall(r"give (--.*?)(?=;| or --|$)", str(refusal.value))[remedy]
        words = shlex.split(offered.replace("--bits N", f"--bits {bits}"))
        parsed = command.make_context("fit", [str(path), *words]).params
        flags = {name: option.opts[0] for option in command.params for name in [option.name]}
        return read_errors(path, **given | {k: v for k, v in parsed.items() if flags[k] in words})

    return follow
