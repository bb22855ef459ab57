"""The daemon logs a reader's notes in the terms of its config."""

import threading

from edgeplc.agent.config_file import parse_config
from edgeplc.agent.sources import open_source


def test_notes_name_config_keys_and_the_last_is_logged_too(tmp_path, caplog):
    rows = "".join(f"{int(n % 9 == 0)},{n * 7 % 40 + 2}\n" for n in range(200))
    (tmp_path / "a.csv").write_text(f"x,length\n{rows}Total,23\n")
    source = open_source(parse_config('source = {kind = "trace", path = "a.csv"}', tmp_path))
    list(source.batches(threading.Event()))
    assert 'give format = "runs" in [source]' in caplog.text
    assert "rows of totals passed over: 1" in caplog.text
