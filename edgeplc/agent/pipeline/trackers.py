"""One tracker for each modulation, and the score of how well its published models predicted.

The half-life counts measured bits, so nothing is forgotten during a gap or a restart.
"""

import logging
from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from edgeplc._core.runs import Runs
from edgeplc._errors import Error
from edgeplc.agent.config import Config
from edgeplc.agent.pipeline.payloads import model_document
from edgeplc.link.results import BITS_PER_SYMBOL, Measured, Modulation
from edgeplc.messages.model_document import (
    ModelDocument,
    decode_model_document,
    document_of_forecast,
    forecast_of,
    shortened,
)
from edgeplc.model.changes.watch import ChangeWatch
from edgeplc.model.forecast.reference import shape_for
from edgeplc.model.forecast.scorekeeper import Scorekeeper
from edgeplc.model.results import Change, Fit
from edgeplc.model.tracking.tracker import Tracker, note_mains, totals
from edgeplc.noise.phase import SINE_EPOCH

_log = logging.getLogger(__name__)

# The order of publishing: a subscriber that has the QPSK model has the whole round.
_DERIVED: tuple[Modulation, ...] = ("bpsk", "8psk", "16qam")


class Trackers:
    def __init__(self, config: Config, bit_rate_bps: float) -> None:
        has_noise = config.model.modulations and config.source.kind_record.has_samples
        names: tuple[Modulation, ...] = (*(_DERIVED if has_noise else ()), "qpsk")
        self._bit_rate_bps = bit_rate_bps
        self._half_life_s = config.model.half_life_s
        self._trackers = {
            name: Tracker(config.model.states, self._half_life_bits(name)) for name in names
        }
        self._scores = {name: Scorekeeper(shape_for(self._half_life_bits(name))) for name in names}
        self._watch = ChangeWatch(BITS_PER_SYMBOL)
        self._bits_since_round = 0

    def resume(self, snapshots: Mapping[str, bytes], since: Iterable[Runs | None]) -> None:
        """Only QPSK errors are stored, so only that tracker catches up from its snapshot."""
        try:
            names = [name for name in self._trackers if name in snapshots]
            self._trackers |= {name: Tracker.restore(snapshots[name]) for name in names}
        except Error as error:
            _log.warning("the stored tracker cannot be used, so tracking starts afresh: %s", error)
            return
        measured = self._trackers["qpsk"]
        for runs in since:
            if runs is None:
                measured.gap()
            else:
                measured.update(runs)
        self.gap()
        self.set_half_life(self._half_life_s)

    def resume_scores(self, last_round: Iterable[bytes]) -> None:
        """The stored documents hold the score, so a restart loses none of it."""
        for payload in last_round:
            document = decode_model_document(payload)
            score = self._scores.get(document.modulation or "qpsk")
            if score and (forecast := forecast_of(document)):
                score.resume(forecast)

    def set_half_life(self, half_life_s: float) -> None:
        self._half_life_s = half_life_s
        for name, tracker in self._trackers.items():
            tracker.half_life_bits = self._half_life_bits(name)
            self._scores[name].shape = shape_for(tracker.half_life_bits)

    def update(self, piece: Measured) -> dict[Modulation, tuple[Change, ...]]:
        """Returns the changes of channel that each modulation's errors show."""
        self._bits_since_round += piece.bits
        if (mains := piece.mains) is not None:
            for name, tracker in self._trackers.items():
                cycles_per_bit = mains.cycles_per_bit * 2 / BITS_PER_SYMBOL[name]
                note_mains(
                    tracker, mains.cycles, cycles_per_bit, mains.epoch, mains.epoch == SINE_EPOCH
                )
        changes = {}
        for name, tracker in self._trackers.items():
            changes[name] = tracker.update(piece.runs[name])
            self._scores[name].update(piece.runs[name])
            if changes[name]:
                self._watch.note_restart(name)
        return changes

    def gap(self) -> None:
        for name, tracker in self._trackers.items():
            tracker.gap()
            self._scores[name].gap()

    def documents(self) -> dict[Modulation, ModelDocument]:
        """Makes a round. Its models are scored on the errors from here to the next round."""
        fits = {name: tracker.estimate() for name, tracker in self._trackers.items()}
        documents = {name: model_document(fit) for name, fit in fits.items()}
        for name, document in documents.items():
            self._watch.take(name, document)
        self._watch.end_round()
        scored = {name: self._scored(name, fit, documents[name]) for name, fit in fits.items()}
        self._bits_since_round = 0
        return scored

    def _scored(self, name: Modulation, fit: Fit, document: ModelDocument) -> ModelDocument:
        """A model that is published as overtaken predicts nothing."""
        score, is_overtaken = self._scores[name], self._watch.is_overtaken(name)
        half_lives = self._bits_since_round / self._half_life_bits("qpsk")
        score.replace_model(None if is_overtaken else fit.best.model, half_lives)
        forecast = score.forecast
        scored = document_of_forecast(forecast) if forecast else None
        return shortened(replace(document, forecast=scored, overtaken=is_overtaken))

    @property
    def has_surge(self) -> bool:
        """Whether the errors since the last round are far more than its models allow for."""
        return any(self._watch.shows_surge(n, *totals(t)) for n, t in self._trackers.items())

    def snapshots(self) -> dict[str, bytes]:
        return {name: tracker.snapshot() for name, tracker in self._trackers.items()}

    def _half_life_bits(self, name: Modulation) -> float:
        bits = self._half_life_s * self._bit_rate_bps * BITS_PER_SYMBOL[name] / 2
        return max(bits, 1.0)
