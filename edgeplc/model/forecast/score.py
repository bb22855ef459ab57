"""The score: frames predicted and counted lost, and how sure the count is."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from edgeplc._core.markov import Floats
from edgeplc._core.tally import FrameLayout, FrameTally
from edgeplc.model.forecast.reference import PredictedLosses

# A few losses say little about how they cluster, so one block that lost half its frames is assumed.
_ASSUMED_CLUSTER_FRAMES = 3.0


@dataclass(frozen=True)
class ReferenceScore:
    n: int
    t: int
    symbol_bits: int
    depth: int
    predicted_frame_error_rate: float
    counted_frame_error_rate: float


@dataclass(frozen=True)
class Forecast:
    #: The number of frames that each code was scored on. Older frames count for less.
    frames: float
    #: The number of independent frames that would give an equally certain count.
    effective_frames: float
    #: The interleaved code, and then the code without interleaving.
    codes: tuple[ReferenceScore, ...]

    @property
    def predicted_frame_error_rate(self) -> float:
        return sum(code.predicted_frame_error_rate for code in self.codes) / len(self.codes)

    @property
    def counted_frame_error_rate(self) -> float:
        return sum(code.counted_frame_error_rate for code in self.codes) / len(self.codes)


@dataclass
class ScoreSums:
    """The sums behind a `Forecast`. `predicted` and `counted` are each code's lost frames."""

    layout: FrameLayout
    frames: float = 0.0
    predicted: Floats = field(default_factory=lambda: np.zeros(2))
    counted: Floats = field(default_factory=lambda: np.zeros(2))
    #: The sum over blocks of the squared number of lost frames, which is averaged over the codes.
    squares: float = 0.0

    @classmethod
    def of(cls, forecast: Forecast) -> Self:
        interleaved, plain = codes = forecast.codes
        sums = cls(
            FrameLayout(
                interleaved.n, interleaved.symbol_bits, interleaved.depth, (interleaved.t, plain.t)
            ),
            forecast.frames,
            forecast.frames * np.array([code.predicted_frame_error_rate for code in codes]),
            forecast.frames * np.array([code.counted_frame_error_rate for code in codes]),
        )
        sums._set_dispersion_index(forecast.frames / forecast.effective_frames)
        return sums

    def forecast(self) -> Forecast:
        n, symbol_bits, depth, corrected_symbols = self.layout
        rates = np.minimum(np.column_stack((self.predicted, self.counted)) / self.frames, 1)
        codes = zip(corrected_symbols, (depth, 1), rates.tolist(), strict=True)
        return Forecast(
            self.frames,
            self.frames / self.dispersion_index,
            tuple(ReferenceScore(n, t, symbol_bits, each, *pair) for t, each, pair in codes),
        )

    def fade(self, kept_share: float) -> None:
        self.frames *= kept_share
        self.predicted *= kept_share
        self.counted *= kept_share
        self.squares *= kept_share

    def add(self, prediction: PredictedLosses, tally: FrameTally) -> None:
        frames = tally.blocks * prediction.layout.depth
        self.layout = prediction.layout
        self.frames += frames
        self.predicted += np.multiply(prediction.frame_error_rates, float(frames))
        self.counted += tally.lost
        self.squares += tally.squares / 4

    @property
    def dispersion_index(self) -> float:
        """The variance of the count, divided by the variance that independent frames would give."""
        squares_of_mean, binomial = self._if_independent()
        variance = self.squares - squares_of_mean + _ASSUMED_CLUSTER_FRAMES**2
        return max(variance / (binomial + _ASSUMED_CLUSTER_FRAMES), 1.0)

    def _set_dispersion_index(self, index: float) -> None:
        squares_of_mean, binomial = self._if_independent()
        variance = index * (binomial + _ASSUMED_CLUSTER_FRAMES)
        self.squares = max(variance + squares_of_mean - _ASSUMED_CLUSTER_FRAMES**2, 0.0)

    def _if_independent(self) -> tuple[float, float]:
        lost = float(self.counted.sum()) / 2
        rate = lost / self.frames
        return lost * rate * self.layout.depth, lost * (1 - rate)
