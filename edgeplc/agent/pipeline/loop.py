"""The thread that turns errors into models: it tracks, stores, and then hands to the publisher.

A round falls every `publish_interval_s` of line time, however the input is cut. It is on the disk,
with the errors behind it, before it is published. An interval with no measured bit makes no round,
so a dead line shows as a model that grows old while the link reports go on.

What the noise survey finds goes to the store, the status and the broker as it comes.
"""

import logging
import threading
from collections import Counter
from collections.abc import Iterable

from edgeplc._cautions import Caution, for_payload
from edgeplc._process.heap import return_free_memory
from edgeplc.agent.batch_queue import Batch, BatchQueue
from edgeplc.agent.pipeline import payloads
from edgeplc.agent.pipeline.announcer import Announcer
from edgeplc.agent.pipeline.committer import Committer
from edgeplc.agent.pipeline.cutter import Cutter
from edgeplc.agent.pipeline.link_monitor import LinkMonitor
from edgeplc.agent.pipeline.timing import LineClock, RoundSchedule
from edgeplc.agent.pipeline.trackers import Trackers
from edgeplc.agent.publisher import Publisher
from edgeplc.agent.sources import Traits, lineage
from edgeplc.agent.status import Status
from edgeplc.link.results import Gap, Measured, Piece
from edgeplc.link.survey.figures import Omission, SurveyResult
from edgeplc.messages.link_report import encode_link
from edgeplc.messages.noise_report import decode_noise, encode_noise, noise_report
from edgeplc.messages.times import unix_seconds
from edgeplc.store.writer import Store

_log = logging.getLogger(__name__)


def report_noise(
    results: Iterable[SurveyResult | Omission],
    now_s: float,
    cautions: Iterable[Caution],
    store: Store,
    publisher: Publisher,
    status: Status,
) -> None:
    """A report waits in the store for the next commit, and so costs no sync."""
    for result in results:
        config, omissions = status.state.config, Counter(status.state.noise_omissions)
        if isinstance(result, SurveyResult):
            report = noise_report(
                result,
                config.site,
                now_s,
                config.centre_hz,
                config.source.full_scale_dbuv,
                cautions,
            )
            payload = encode_noise(report)
            store.noise.add(now_s, payload)
            publisher.offer_noise(payload)
            omissions["not_stored"] = store.noise.discarded
            status.update(noise=decode_noise(payload), noise_omissions=omissions)
        else:
            status.update(noise_omissions=omissions + Counter([result]))


class Pipeline:
    """`run` is the thread's body. It picks up a reloaded config from the status."""

    def __init__(self, traits: Traits, store: Store, publisher: Publisher, status: Status) -> None:
        #: A heartbeat for the watchdog, which rises with each step of work or of waiting.
        self.beats = 0
        #: Once this is set, the remaining input makes a single last round.
        self.hurry = threading.Event()
        self._traits, self._store, self._publisher, self._status = traits, store, publisher, status
        self._config = config = status.state.config
        self._trackers = Trackers(config, traits.bit_rate_bps)
        self._schedule = RoundSchedule(traits, config.model.publish_interval_s)
        self.monitor: LinkMonitor = LinkMonitor(
            traits.bit_rate_bps,
            lambda kind, message, **details: self._announcer.announce(kind, message, **details),
        )
        start = config.source.start_time
        start_s = None if start is None else unix_seconds(start)
        self._clock = LineClock(traits, start_s, lambda: self.monitor.bit_times)
        self._committer = Committer(store, self._trackers, self._clock, traits.bit_rate_bps)
        self._announcer: Announcer = Announcer(self._clock, self._committer, publisher, status)
        self._resume()
        self._commit()

    def run(self, queue: BatchQueue) -> None:
        self._schedule.start()
        while not queue.exhausted:
            self.beats += 1
            batch = queue.take(timeout_s=0.5)
            self._follow_config()
            if batch is not None:
                self._take_batch(batch)
            if self._schedule.time_out():
                self._clock.follow_wall_clock()
                self._end_interval()
            if self._committer.is_due:
                self._commit()
        if self._schedule.elapsed_bits:
            self._end_interval()
        self._committer.keep_last_link()
        self._commit()

    def close(self) -> None:
        """Call this after the publisher has stopped, so that delivered models are not resent."""
        self._committer.close()

    def _resume(self) -> None:
        """Continues from the last run's trackers and round, if it measured the same thing."""
        recovered = self._store.recovered
        stored, ours = recovered.state.lineage, lineage(self._config, self._traits.bit_rate_bps)
        if stored == ours:
            self._trackers.resume(recovered.snapshots, self._store.replay())
            if last_round := payloads.stored_round(recovered.newest, self._config.site):
                self._publisher.inherit(last_round)
                self._trackers.resume_scores(recovered.newest)
        elif stored:
            _log.info("tracking starts afresh: it was %s, and is %s", stored, ours)

    def _follow_config(self) -> None:
        if (config := self._status.state.config) is not self._config:
            self._config = config
            self._trackers.set_half_life(config.model.half_life_s)
            self._store.max_bytes = config.store.max_bytes
            self._schedule.set_interval(config.model.publish_interval_s)

    def _take_batch(self, batch: Batch) -> None:
        self._clock.synchronise(batch)
        self.monitor.observe(batch.status, batch.fault)
        self.monitor.cautions = for_payload(batch.cautions)
        if (fault := batch.fault and batch.fault.detail) != self._status.state.radio_fault:
            self._status.update(radio_fault=fault)
        for piece in batch.pieces:
            if isinstance(piece, Gap) or piece.bits <= self._schedule.bits_to_go:
                self._take(piece)
            else:
                self._take_in_parts(piece)
        now_s, cautions = self._clock.now_s(), self.monitor.cautions
        report_noise(batch.noise, now_s, cautions, self._store, self._publisher, self._status)

    def _take_in_parts(self, piece: Measured) -> None:
        cutter = Cutter(piece, self._traits.bit_rate_bps)
        while cutter.bits_left:
            bits = self._schedule.bits_to_take(cutter.bits_left_in_run)
            self._take(cutter.take(cutter.bits_left if self.hurry.is_set() else bits))

    def _take(self, piece: Piece) -> None:
        self.beats += 1
        self.monitor.count(piece)
        self._committer.errors.add(piece)
        self._schedule.count(piece.bits)
        if isinstance(piece, Gap):
            self._trackers.gap()
        else:
            self._track(piece)
        if self._schedule.roll_over() and not self.hurry.is_set():
            self._end_interval()
        if self._committer.errors.is_full:
            self._commit()

    def _track(self, piece: Measured) -> None:
        """Updates the trackers. This is the one place that reacts to a change or a surge."""
        changes = self._trackers.update(piece)
        if any(changes.values()):
            # Only a QPSK change is an event, but a controller must soon hear of any modulation's.
            for change in changes["qpsk"]:
                self._announcer.announce_change(change)
            self._committer.request_snapshots()
            self._schedule.hasten_for_change()
        elif self._schedule.reacts_to_surges and self._trackers.has_surge:
            self._schedule.hasten_for_surge()

    def _end_interval(self) -> None:
        now_s, has_bits = self._clock.now_s(), self.monitor.has_unreported_bits
        self._schedule.end_interval()
        state = self._status.state
        link = payloads.link_report(state, now_s, self.monitor, self._store, self._publisher)
        payload = encode_link(link)
        self._committer.add_link(now_s, payload)
        if not self._traits.is_live:
            self._publisher.wait_for_room()
        if has_bits:
            self._make_round(now_s)
        self._status.update(link=link)
        self._publisher.offer_link(payload)

    def _make_round(self, now_s: float) -> None:
        sequence = self._store.sequencer.next()
        documents = payloads.stamped(
            self._trackers.documents(),
            self._status.state,
            self._traits.bit_rate_bps,
            sequence,
            now_s,
            self.monitor.cautions,
        )
        models = payloads.encode_round(sequence, documents)
        self._committer.commit_round(now_s, models)
        self._announcer.announce_store_faults(self._store)
        self._status.update(models=documents)
        self._publisher.offer_round(models)
        return_free_memory()

    def _commit(self) -> None:
        self._committer.commit()
        self._announcer.announce_store_faults(self._store)
