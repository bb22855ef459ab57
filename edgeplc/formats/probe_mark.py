"""The comment lines that edgeplc writes into `text` and `runs` error files."""

import re

#: A line that starts with one of these may stand anywhere in such a file.
COMMENT_PREFIXES = ("# virtual probe", "# mains", "# caution")
_MARK = re.compile(r"(?m)^# virtual probe at (-?\d{1,4}(?:\.\d{1,20})?(?:e-\d{1,3})?) dBFS\b")


def mark(level_dbfs: float) -> bytes:
    return f"# virtual probe at {level_dbfs:g} dBFS\n".encode()


def marked_level_dbfs(head: str) -> float | None:
    found = _MARK.search(head)
    return float(found[1]) if found else None
