"""Keeps the score of a series of models on a stream of errors.

A block of frames is scored against the model that was current when it began. Between two models
only whole numbers are counted, and the older sums fade when a model is replaced, so the score does
not depend on how the input is cut.
"""

import math

import numpy as np

from edgeplc._core.runs import Runs
from edgeplc._core.tally import FrameCounter, FrameTally
from edgeplc.model.forecast.reference import FrameShape, PredictedLosses, predict
from edgeplc.model.forecast.score import Forecast, ScoreSums
from edgeplc.model.markov import ErrorModel
from edgeplc.model.sequence import GAP

A_GAP = Runs(np.array([GAP], np.uint8), np.zeros(1, np.int64))


class Scorekeeper:
    def __init__(self, shape: FrameShape) -> None:
        #: The frame shape at which the next models are scored. A new shape starts a new score.
        self.shape = shape
        self._counter = FrameCounter()
        self._sums: ScoreSums | None = None
        # The predictions of the newest model, and of the model under which the open block began.
        self._newest: PredictedLosses | None = None
        self._carried: PredictedLosses | None = None
        self._predicted_for: tuple[ErrorModel | None, FrameShape] = None, shape

    def update(self, runs: Runs) -> None:
        """Counts lost frames. The arrays must be contiguous and valid. The symbol GAP is a gap."""
        self._counter.count(runs)

    def gap(self) -> None:
        self._counter.count(A_GAP)

    def replace_model(self, model: ErrorModel | None, half_lives: float = 0.0) -> None:
        """Adds the outgoing model's frames to the score, which first ages by `half_lives`.

        Nothing is scored while the model is None.
        """
        if self._sums:
            self._sums.fade(math.exp2(-half_lives))
        newest, carried = self._counter.tallies
        self._add(self._carried, carried)
        self._add(self._newest, newest)
        if not self._counter.is_carrying:
            self._carried = self._newest
        # A periodic model stands for several rounds, and its prediction is costly.
        if (model, self.shape) != self._predicted_for:
            self._newest = predict(model, self.shape) if model else None
            self._predicted_for = model, self.shape
        self._counter.set_layout(self._newest.layout if self._newest else None)

    @property
    def forecast(self) -> Forecast | None:
        """The score up to the last `replace_model`, or None if less than a frame is remembered."""
        return self._sums.forecast() if self._sums and self._sums.frames >= 1 else None

    def resume(self, forecast: Forecast) -> None:
        """Continues from a score that was published earlier."""
        self._sums = ScoreSums.of(forecast)

    def _add(self, prediction: PredictedLosses | None, tally: FrameTally) -> None:
        if prediction and tally.blocks:
            if self._sums is None or self._sums.layout[:2] != prediction.layout[:2]:
                self._sums = ScoreSums(prediction.layout)
            self._sums.add(prediction, tally)
