"""The old name of `edgeplc.files.byte_source`."""

import sys

from edgeplc.files import byte_source
from edgeplc.files.byte_source import ByteSource, open_bytes, source_of

__all__ = ["ByteSource", "open_bytes", "source_of"]
sys.modules[__name__] = byte_source
