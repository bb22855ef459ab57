"""Says when a change or a surge brings the next round of models forward.

Each round costs a write to the disk, so a line that keeps changing gets only a few early ones.
"""

# The other modulations' trackers have this long to see the same change.
_AFTER_CHANGE_S = 0.25
_MAX_IN_A_ROW = 4


class EarlyRounds:
    """Each `after_` method returns the seconds until the round, or None to leave it as it is."""

    def __init__(self) -> None:
        self._in_a_row = 0
        self._is_next_early = self._has_reported_surge = False

    def after_change(self, due_in_s: float) -> float | None:
        if self._in_a_row >= _MAX_IN_A_ROW or due_in_s <= _AFTER_CHANGE_S:
            return None
        self._is_next_early = True
        return _AFTER_CHANGE_S

    def after_surge(self) -> float | None:
        """A surge makes a round at once, but only once between two regular rounds."""
        if self._has_reported_surge:
            return None
        self._is_next_early = self._has_reported_surge = True
        return 0.0

    def end_round(self) -> None:
        if self._is_next_early:
            self._in_a_row += 1
        else:
            self._in_a_row, self._has_reported_surge = 0, False
        self._is_next_early = False
