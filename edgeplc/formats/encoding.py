"""Moved to `edgeplc.files.encoding`."""

from edgeplc.files.encoding import decode_text, read_small_text

__all__ = ["decode_text", "read_small_text"]
