"""Selects stored errors for `edgeplc export`, and describes what was found."""

from collections.abc import Iterator

from edgeplc._core.runs import Runs
from edgeplc._errors import Error
from edgeplc._text import printable, virtual_probe_note
from edgeplc.messages.times import format_time
from edgeplc.store.database import parse_source
from edgeplc.store.history import History, Stretch


class ErrorExport:
    """Streams the errors of a time range, and counts them as they pass."""

    def __init__(self, history: History, since_s: float, until_s: float) -> None:
        self._history, self._range_s = history, (since_s, until_s)
        self._totals = {"bits": 0, "errors": 0, "bits not measured": 0}
        self._profiles: set[str] = set()
        #: Known from the first of `runs` on. None for a sent probe.
        self.probe_dbfs: float | None = None

    def runs(self) -> Iterator[Runs]:
        """Raises Error if the range holds no bits, or those of different probes."""
        for stretch in self._history.stretches(*self._range_s):
            self._check_probe(stretch)
            self._totals["bits not measured" if stretch.gap_cause else "bits"] += stretch.bits
            self._totals["errors"] += stretch.errors
            self._profiles.add(stretch.session.profile)
            yield stretch.runs
        if not self._profiles:
            raise Error(nothing_found("stored bits", self._history))

    def summary(self) -> Iterator[str]:
        """Yields lines for the user, once `runs` has been read to its end."""
        yield ", ".join(f"{count:,} {name}" for name, count in self._totals.items())
        if len(self._profiles) > 1:
            yield printable(f"they mix the profiles {', '.join(sorted(self._profiles))}")
        if self.probe_dbfs is not None:
            yield virtual_probe_note(self.probe_dbfs)

    def _check_probe(self, stretch: Stretch) -> None:
        """Refuses to mix the errors of different probes, whose model would describe no line."""
        _, probe_dbfs = parse_source(stretch.session.source)
        if self._profiles and probe_dbfs != self.probe_dbfs:
            probes = (self.probe_dbfs, probe_dbfs)
            old, new = ("sent" if dbfs is None else f"virtual at {dbfs:g} dBFS" for dbfs in probes)
            raise Error(
                f"the probe went from {old} to {new}, and their errors do not mix: give "
                f"{format_time(stretch.session.started_s)} as --since or as --until"
            )
        self.probe_dbfs = probe_dbfs


def nothing_found(what: str, history: History) -> str:
    if (span_s := history.span_s()) is None:
        return "the store is still empty"
    earliest, latest = map(format_time, span_s)
    return f"no {what} in that range; the store reaches from {earliest} to {latest}"
