"""Turns a source into a stream of batches: samples go through the receiver, and errors as they are.

What differs from one kind of source to another is in `source_kinds`.
"""

import itertools
import logging
import os
import stat
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from edgeplc._cautions import Caution
from edgeplc._core.runs import Runs
from edgeplc._errors import InputError
from edgeplc._text import virtual_probe_note
from edgeplc.agent.batch_queue import Batch
from edgeplc.agent.config import Config
from edgeplc.agent.pipeline.cutter import AnchorFollower, pieces_of_marked_runs
from edgeplc.link.results import Piece
from edgeplc.link.survey.looks import LISTENING, WITH_A_PROBE, NoiseSurvey
from edgeplc.radio.profiles import load_profile
from edgeplc.radio.protocol import Fault, Idle, Loss, Radio, Samples
from edgeplc.radio.receive_chain import ReceiveChain, Sampling
from edgeplc.radio.stall_guard import StallGuard

_log = logging.getLogger(__name__)

_BATCH_S = 0.2
_MAX_BATCH_PIECES = 1000
# After this long, a fault of the recorder has an eighth of its weight in a model.
_CAUTION_HALF_LIVES = 3


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What the rest of the daemon needs to know about a source."""

    description: str
    bit_rate_bps: float
    #: Its samples come in real time and cannot wait.
    is_live: bool = False
    #: A read may block for any time.
    is_pipe: bool = False
    #: The level of the probe that is added to the line's noise. None if the probe is real.
    virtual_probe_dbfs: float | None = None


class Source(Protocol):
    @property
    def traits(self) -> Traits: ...

    def batches(self, stop: threading.Event) -> Iterator[Batch]:
        """Until the source ends or `stop` is set. Ending the iteration closes the source."""


def open_source(config: Config, duration_s: float | None = None) -> Source:
    """Raises at once for a source that cannot be read. `duration_s` is line time."""
    with _naming_config_keys(config):
        if open_radio := config.source.kind_record.open_radio:
            return _RadioSource(config, open_radio, duration_s)
        return _TraceSource(config)


def lineage(config: Config, bit_rate_bps: float) -> str:
    """Describes what is measured. Trackers resume after a restart only if this is unchanged."""
    source = config.source
    origin = source.kind_record.lineage_name
    if source.given_centre_hz is not None:
        origin += f" around {source.given_centre_hz:.12g} Hz"
    if source.virtual_probe_dbfs is not None:
        origin += f" with a virtual probe at {source.virtual_probe_dbfs:.12g} dBFS"
    states = config.model.states
    order = states if isinstance(states, str) else "+".join(map(str, states))
    return f"{config.profile} at {bit_rate_bps:.12g} bit/s from {origin}, states {order}"


def _traits(config: Config, bit_rate_bps: float) -> Traits:
    source, kind = config.source, config.source.kind_record
    description = kind.describe(source)
    if source.virtual_probe_dbfs is not None:
        description += f", with a virtual probe at {source.virtual_probe_dbfs:g} dBFS"
    return Traits(
        description=description,
        bit_rate_bps=bit_rate_bps,
        is_live=kind.is_live(source),
        is_pipe=kind.is_file and _is_pipe(str(source.path)),
        virtual_probe_dbfs=source.virtual_probe_dbfs,
    )


def _is_pipe(path: str) -> bool:
    try:
        mode = (os.fstat(0) if path == "-" else Path(path).stat()).st_mode
    except OSError:
        # The reader says what is wrong.
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def _with_config_keys(error: InputError, config: Config) -> InputError:
    """Makes a reader's error name this source's keys, and drops advice that needs other options."""
    keys = {key: key for key in config.source.kind_record.keys}
    return error.with_config_keys(keys | {"sent": "sent_path"})


@contextmanager
def _naming_config_keys(config: Config) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise _with_config_keys(error, config) from None


class _TraceSource:
    def __init__(self, config: Config) -> None:
        from edgeplc.formats.reader import ReadOptions, stream_runs

        self._config = config
        source, profile = config.source, load_profile(config.profile)
        self.traits = _traits(config, source.bit_rate_bps or profile.bit_rate_bps)
        options = ReadOptions(
            format=source.format,
            column=source.column,
            invert=source.invert,
            sent=source.sent_path,
            sent_column=source.sent_column,
            sent_format=source.sent_format,
            sequence=source.sequence,
            bits=source.bits,
            bit_rate_bps=source.bit_rate_bps if source.format == "edges" else None,
        )
        stream = stream_runs(str(source.path), options)
        self._runs: Iterator[Runs] = stream
        self._reading = stream.reading
        if not self.traits.is_pipe:
            self._runs = itertools.chain([next(self._runs)], self._runs)

    def batches(self, stop: threading.Event) -> Iterator[Batch]:
        from edgeplc.formats.marks import anchors_in, cautions_in

        rate_bps, bits = self.traits.bit_rate_bps, 0
        follower = AnchorFollower(rate_bps)
        cautions: tuple[Caution, ...] = ()
        with _naming_config_keys(self._config):
            for runs in self._runs:
                self._take_probe_mark()
                self._log_notes()
                follower.anchors += anchors_in(comments := self._reading.take_comments())
                cautions = cautions_in(comments) or cautions
                pieces = follower.phased(pieces_of_marked_runs(runs, bits / rate_bps, rate_bps))
                while some := list(itertools.islice(pieces, _MAX_BATCH_PIECES)):
                    if stop.is_set():
                        return
                    yield Batch(some, time.time(), trace_cautions=cautions)
                bits += int(runs.lengths.sum())
        self._log_notes()
        if last := cautions_in(self._reading.take_comments()):
            yield Batch([], time.time(), trace_cautions=last)

    def _take_probe_mark(self) -> None:
        """The mark stays out of the lineage, since stores hold that of marked traces without it."""
        level_dbfs = self._reading.virtual_probe_dbfs
        if level_dbfs is not None and self.traits.virtual_probe_dbfs is None:
            self.traits = replace(self.traits, virtual_probe_dbfs=level_dbfs)
            _log.info("%s: %s", self._reading.path, virtual_probe_note(level_dbfs))

    def _log_notes(self) -> None:
        while self._reading.notes:
            note = self._reading.notes.pop(0)
            if isinstance(note, InputError):
                note = _with_config_keys(note, self._config)
            _log.warning("%s: %s", self._reading.path, note)


class _RadioSource:
    def __init__(
        self,
        config: Config,
        open_radio: Callable[[Config], tuple[Radio, Sampling]],
        duration_s: float | None,
    ) -> None:
        self._config, self._open_radio, self._duration_s = config, open_radio, duration_s
        self.traits = _traits(config, 2 * config.symbol_rate_hz)
        has_probe = self.traits.virtual_probe_dbfs is None
        pace = WITH_A_PROBE if has_probe else LISTENING
        # Analysing a look can take longer than a sound card's buffer lasts.
        self._surveyor = ThreadPoolExecutor(1, "survey")
        submit = self._surveyor.submit if self.traits.is_live else None
        self._survey = NoiseSurvey(config.symbol_rate_hz, has_probe, pace, submit)
        # Opening a pipe waits for its writer, so that is left to the thread that reads.
        if not self.traits.is_pipe:
            self._open()

    def _open(self) -> None:
        self._radio, sampling = self._open_radio(self._config)
        try:
            self._chain = ReceiveChain(
                sampling,
                self._config.symbol_rate_hz,
                self.traits.virtual_probe_dbfs,
                modulations=self._config.model.modulations,
                survey=self._survey,
                caution_memory_s=_CAUTION_HALF_LIVES * self._config.model.half_life_s,
            )
        except InputError:
            self._radio.close()
            raise

    def batches(self, stop: threading.Event) -> Iterator[Batch]:
        with _naming_config_keys(self._config):
            if self.traits.is_pipe:
                self._open()
            if self.traits.is_live:
                self._radio = StallGuard(self._radio)
            try:
                yield from self._receive(stop)
            finally:
                self._radio.close()
                self._surveyor.shutdown()

    def _receive(self, stop: threading.Event) -> Iterator[Batch]:
        """Samples are gathered first: on small blocks, the calls cost more than the work."""
        chain, batch_samples = self._chain, _BATCH_S * self._radio.sample_rate_hz
        gathered: list[Samples] = []
        gathered_samples = 0
        fault: Fault | None = None

        def process() -> list[Piece]:
            return chain.process(Samples.joined(gathered)) if gathered else []

        for item in self._read(stop):
            if not isinstance(item, Loss):
                fault = item if isinstance(item, Fault) else None
            if isinstance(item, Samples):
                gathered_samples += item.values.size
                if gathered_samples < batch_samples:
                    # The radio may use its array again.
                    gathered.append(Samples.joined([item]))
                    continue
                gathered.append(item)
            pieces = process()
            gathered, gathered_samples = [], 0
            if isinstance(item, Loss):
                pieces += chain.skip(item)
            yield Batch(pieces, time.time(), chain.status(), fault, self._survey.take_results())
        pieces, status = process() + chain.flush(), chain.status()
        pieces += chain.finish()
        yield Batch(pieces, time.time(), status, fault, self._survey.take_results())

    def _read(self, stop: threading.Event) -> Iterator[Samples | Loss | Fault | Idle]:
        left = 2**63
        if self._duration_s is not None:
            left = round(self._duration_s * self._radio.sample_rate_hz)
        while left and not stop.is_set() and (item := self._radio.read()) is not None:
            if isinstance(item, Samples):
                item = item.part(slice(min(left, item.values.size)))
                left -= item.values.size
            elif isinstance(item, Loss):
                item = Loss(min(item.samples, left), item.cause)
                left -= item.samples
            yield item
