"""Starts the threads, watches them, and stops them in order.

    source ──queue──▶ pipeline ──▶ store
                            └───────▶ publisher ──▶ broker

The main thread does no work of its own, so it can always answer a signal and supervise the others.
An exception in any thread ends the daemon with a failure, and systemd starts it again.

No stage holds up a live source. If the pipeline is slow, the queue drops runs and counts a gap (a
file waits instead). If the broker is slow, the backlog stays in the store. If a console reader is
slow, its output is dropped.
"""

import logging
import math
import threading
import time
from collections.abc import Callable
from pathlib import Path

from edgeplc._errors import Error
from edgeplc._process import systemd
from edgeplc._process.log import log_to_standard_error
from edgeplc._process.signals import Signals
from edgeplc._text import counted
from edgeplc.agent.batch_queue import BatchQueue
from edgeplc.agent.config import Config, reloaded
from edgeplc.agent.config_file import load_config
from edgeplc.agent.console.server import Console
from edgeplc.agent.pipeline.loop import Pipeline
from edgeplc.agent.publisher import Publisher, connection_for
from edgeplc.agent.sources import Source, lineage, open_source
from edgeplc.agent.status import DaemonState, Status
from edgeplc.messages.times import unix_seconds
from edgeplc.radio.stall_guard import STALLED
from edgeplc.store.database import DaemonRun, source_text
from edgeplc.store.writer import Store

_log = logging.getLogger(__name__)

_TICK_S = 0.5
# Time limits for the steps of a shutdown.
_RADIO_CLOSE_S, _PIPELINE_END_S, _LAST_MESSAGES_S, _GOODBYE_S = 10.0, 30.0, 2.0, 3.0
# At the end of the input: how long a silent broker is waited for, and an absent one.
_SILENT_BROKER_S, _ABSENT_BROKER_S = 10.0, 3.0
# Looking up the broker's name can block for minutes on a bad network.
_MAX_CONNECT_S = 300.0


def run_daemon(config_path: Path | None, duration_s: float | None, signals: Signals) -> None:
    log_to_standard_error()
    try:
        config = load_config(config_path)
        in_line_time = config.source.kind_record.has_duration_in_line_time
        source = open_source(config, duration_s if in_line_time else None)
        daemon = Daemon(config, source, signals, config_path)
        with Console(daemon.status):
            daemon.run(None if in_line_time else duration_s)
    except Error as error:
        systemd.notify(STATUS=error)
        raise


class Daemon:
    """The constructor raises if the settings are unusable. `run` returns once all has stopped."""

    def __init__(
        self, config: Config, source: Source, signals: Signals, config_path: Path | None = None
    ) -> None:
        self._source, self._signals, self._config_path = source, signals, config_path
        traits = source.traits
        connection = connection_for(config.site, config.mqtt)
        self.status = Status(DaemonState(config=config, source=traits.description))
        self._store = _open_store(config, traits.bit_rate_bps)
        _log.info(
            "site %s, profile %s: %s; state in %s",
            *(config.site, config.profile, traits.description, config.state_dir),
        )
        if ignored := config.source.ignored_keys:
            kind, keys = config.source.kind, ", ".join(ignored)
            _log.warning('[source]: kind = "%s" does not use %s', kind, keys)
        self._publisher = Publisher(connection, self._store, self.status)
        self._pipeline = Pipeline(traits, self._store, self._publisher, self.status)
        self._queue = BatchQueue(lossless=not traits.is_live)
        self._watchdog = systemd.Watchdog()
        self._stop_reading = threading.Event()
        self._reads = 0
        self._is_queueing = False
        self._publisher_seen = (0, time.monotonic())
        self._summary = ""
        self._ended: set[str] = set()

    def run(self, duration_s: float | None = None) -> None:
        """Runs until a signal, the end of the input, or `duration_s` of real time."""
        signals = self._signals
        self._start("publisher", self._publisher.run)
        self._start("pipeline", lambda: self._pipeline.run(self._queue))
        self._start("source", self._read)
        systemd.notify(READY=1, STATUS=self.status.state.summary())
        try:
            self._watch(lambda: self._must_stop() or "pipeline" in self._ended, duration_s)
        finally:
            has_input_ended = "pipeline" in self._ended and not self._must_stop()
            self._shut_down(has_input_ended)
        if signals.failure is not None:
            raise signals.failure
        self._conclude(has_input_ended)

    def _must_stop(self) -> bool:
        return bool(self._signals.stops or self._signals.failure)

    def _start(self, name: str, work: Callable[[], None]) -> None:
        def run() -> None:
            try:
                work()
            except BaseException as error:
                self._signals.failure = self._signals.failure or error
            self._ended.add(name)
            self._signals.wake()

        # As a daemon thread, one that is blocked on a pipe or the network cannot keep us alive.
        threading.Thread(target=run, name=name, daemon=True).start()

    def _read(self) -> None:
        for batch in self._source.batches(self._stop_reading):
            probe_dbfs = self._source.traits.virtual_probe_dbfs
            if probe_dbfs != self.status.state.source_probe_dbfs:
                self.status.update(source_probe_dbfs=probe_dbfs)
            self._is_queueing = True
            self._queue.put(batch)
            self._is_queueing = False
            # Only a restart frees a driver that hangs for good, so the watchdog must see that.
            self._reads += batch.fault != STALLED
        self._queue.close()

    def _watch(
        self, is_over: Callable[[], object], limit_s: float | None, tick_s: float = _TICK_S
    ) -> None:
        """Serves reloads, the watchdog and the status line until `is_over`, or for `limit_s`."""
        deadline = time.monotonic() + (math.inf if limit_s is None else limit_s)
        tick_s = min(tick_s, self._watchdog.period_s or tick_s)
        while not is_over() and (left_s := deadline - time.monotonic()) > 0:
            if self._signals.wants_reload and not self._stop_reading.is_set():
                self._signals.wants_reload = False
                self._reload()
            self._watchdog.tend(self._beats())
            if (summary := self.status.state.summary()) != self._summary:
                self._summary = summary
                systemd.notify(STATUS=summary)
                _log.debug("%s", summary)
            self._signals.wait(min(tick_s, left_s))

    def _beats(self) -> list[int | None]:
        """Each thread's heartbeat, or None where it may rightly stand still for now."""
        now, beats = time.monotonic(), self._publisher.beats
        if beats != self._publisher_seen[0]:
            self._publisher_seen = (beats, now)
        is_publisher_stuck = now - self._publisher_seen[1] > _MAX_CONNECT_S
        may_wait = self._source.traits.is_pipe or self._is_queueing or "source" in self._ended
        return [
            None if may_wait else self._reads,
            None if "pipeline" in self._ended else self._pipeline.beats,
            beats if is_publisher_stuck else None,
        ]

    def _reload(self) -> None:
        systemd.notify_reloading()
        try:
            if self._config_path is None:
                raise Error("there is no config file")
            if not self._config_path.is_file():
                raise Error(f"{self._config_path} is not a file that can be read again")
            config, unchanged = reloaded(self.status.state.config, load_config(self._config_path))
            connection = connection_for(config.site, config.mqtt)
        except (Error, OSError) as error:
            _log.error("not reloaded, so the old settings stay: %s", error)
        else:
            self.status.update(config=config)
            self._publisher.reconnect_with(connection)
            _log.info("reloaded %s", self._config_path)
            if unchanged:
                _log.warning("these change only at a restart: %s", ", ".join(unchanged))
        systemd.notify(READY=1)

    def _shut_down(self, has_input_ended: bool) -> None:
        systemd.notify(STOPPING=1)
        self._stop_reading.set()
        self._pipeline.hurry.set()
        if not self._source.traits.is_pipe:
            self._watch(lambda: {"source", "pipeline"} & self._ended, _RADIO_CLOSE_S)
        self._queue.close()
        self._watch(lambda: "pipeline" in self._ended, _PIPELINE_END_S)
        if self._source.traits.is_live:
            # Whatever else has failed, the transmitter is switched off.
            self._watch(lambda: "source" in self._ended, _RADIO_CLOSE_S)
        self._wait_for_broker(has_input_ended)
        self._publisher.stop()
        goodbye_s = _GOODBYE_S if self.status.state.broker_connected else 0.2
        self._watch(lambda: "publisher" in self._ended, goodbye_s)
        if "pipeline" not in self._ended:
            raise self._signals.failure or Error("the pipeline does not stop; the disk may hang")
        # After a bug, the trackers may not be fit to store.
        if self._signals.failure is None or isinstance(self._signals.failure, Error):
            self._pipeline.close()

    def _wait_for_broker(self, has_input_ended: bool) -> None:
        publisher = self._publisher

        def is_over() -> bool:
            connected = self.status.state.broker_connected
            if publisher.is_idle or "publisher" in self._ended:
                return True
            if not has_input_ended:
                return not connected and self.status.state.broker_fault is not None
            patience_s = _SILENT_BROKER_S if connected else _ABSENT_BROKER_S
            return self._must_stop() or publisher.silent_s > patience_s

        publisher.hurry()
        self._watch(is_over, None if has_input_ended else _LAST_MESSAGES_S, tick_s=0.02)

    def _conclude(self, has_input_ended: bool) -> None:
        """Logs the totals. Raises if a file gave no bits, or its models could not be kept."""
        state, monitor = self.status.state, self._pipeline.monitor
        is_file = has_input_ended and state.config.source.kind_record.is_file
        if is_file and not monitor.bits:
            traits = self._source.traits
            reason = f"it holds no QPSK test pattern at {traits.bit_rate_bps / 2:g} Bd"
            if traits.virtual_probe_dbfs is not None:
                reason = "it is too short, or signal_dbfs is too low for its noise"
            raise Error(
                f"no lock in {monitor.line_time_s:.3g} s of {state.source}, so there is no model: "
                f"{reason}"
            )
        _log.info(
            "stopped after %s bits with %s errors; %s bits were not measured",
            *(f"{n:,}" for n in (monitor.bits, monitor.errors, monitor.bit_times - monitor.bits)),
        )
        if not (backlog := len(self._store.outbox)):
            return
        verb = "has not acknowledged" if self._publisher.ever_connected else "was never reached for"
        models = counted(backlog, "model")
        undelivered = f"the broker at {state.config.mqtt.address} {verb} {models}"
        if self._store.fault is None:
            _log.warning("%s; the next run sends what is stored", undelivered)
        elif is_file:
            raise Error(f"{undelivered}, and the store cannot be written")
        else:
            _log.warning("%s, and the store cannot be written", undelivered)


def _open_store(config: Config, bit_rate_bps: float) -> Store:
    start = config.source.start_time
    started_s = time.time() if start is None else unix_seconds(start)
    source = source_text(config.source.kind, config.source.virtual_probe_dbfs)
    session = DaemonRun(
        started_s, config.site, config.profile, source, bit_rate_bps, config.timezone
    )
    directory = Path(config.state_dir)
    return Store(directory, session, lineage(config, bit_rate_bps), config.store.max_bytes)
