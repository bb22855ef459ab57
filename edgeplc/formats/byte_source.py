"""Moved to `edgeplc.files.byte_source`."""

from edgeplc.files.byte_source import ByteSource, open_bytes, source_of

__all__ = ["ByteSource", "open_bytes", "source_of"]
