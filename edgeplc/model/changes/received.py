"""Tells a subscriber which of a site's models are overtaken.

A daemon says so itself. For an older one that does not, the same watch is run on the counts in its
documents.
"""

from collections.abc import Mapping
from typing import Generic

from edgeplc.model.changes.watch import ChangeWatch, Name, Published

# A tracker has restarted if its effective bits fall to this share. Forgetting never lowers them.
_RESTART_SHARE = 0.9


class OvertakenModels(Generic[Name]):
    def __init__(self, bits_per_symbol: Mapping[Name, int]) -> None:
        self._watch = ChangeWatch(bits_per_symbol)
        # Each newest document's flag, bits and effective bits.
        self._newest: dict[Name, tuple[bool | None, int, float]] = {}

    def __contains__(self, name: Name) -> bool:
        flag = self._newest[name][0] if name in self._newest else None
        return self._watch.is_overtaken(name) if flag is None else flag

    def take(self, name: Name, model: Published) -> None:
        """The QPSK model ends a round."""
        bits, effective_bits = model.bits or 0, model.effective_bits or 0
        if name in self._newest:
            _, last_bits, last_effective_bits = self._newest[name]
            min_bits = max(last_effective_bits, bits - last_bits)
            if bits > last_bits and effective_bits / _RESTART_SHARE < min_bits:
                self._watch.note_restart(name)
        self._newest[name] = model.overtaken, bits, effective_bits
        self._watch.take(name, model)
        if name == "qpsk":
            self._watch.end_round()
