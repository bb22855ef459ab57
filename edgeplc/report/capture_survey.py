"""The first pass over captures: their noise, and their error rate against signal level."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from edgeplc._cautions import Caution
from edgeplc._errors import InputError
from edgeplc.link.downconverter import check_band
from edgeplc.link.listening.level_curve import LevelPoint
from edgeplc.link.results import Measured
from edgeplc.link.survey.figures import Omission, SurveyResult
from edgeplc.link.survey.looks import WHOLE, NoiseSurvey
from edgeplc.link.survey.spectrum import SpectrumSum
from edgeplc.radio.protocol import Loss, Samples
from edgeplc.radio.receive_chain import ReceiveChain, Sampling
from edgeplc.radio.recording.files import find_files
from edgeplc.radio.recording.level_table import LevelTable
from edgeplc.radio.recording.radio import RecordingRadio
from edgeplc.radio.recording.readers.contents import Contents, Wanted
from edgeplc.radio.recording.tuning import WantedTuning

# A sent probe is sought in so many symbols at the start.
_SOUGHT_SYMBOLS = 2**17
# The wide spectrum of real samples leaves out this share of the rate, where DC and hum lie.
_LOWEST_SHARE = 1 / 256
# In a slow recording, the probe takes about the middle half of the spectrum.
_SLOW_SAMPLES_PER_SYMBOL = 4.8

_Item = Sampling | Samples | Loss


@dataclass(frozen=True)
class Captures:
    """Recordings of one line, in order. Without a level in `tuning`, one is chosen."""

    paths: Sequence[str]
    wanted: Wanted
    tuning: WantedTuning
    #: Nobody has asked for this band, so a recording that cannot hold it may get another.
    is_band_assumed: bool = False

    def contents(self) -> Contents:
        """What the first says of itself."""
        with closing(RecordingRadio(self.paths[0], self.wanted)) as radio:
            return radio.contents

    def centre_hz(self, is_sent: bool) -> float:
        """On the line. A sent probe lies where complex samples are tuned, whatever the profile."""
        contents = self.contents()
        is_tuned_to_it = self.tuning.is_at_zero_hz(contents, is_sent)
        stated_hz = self.tuning.centre_hz or 0.0
        return min(contents.tuned_hz, default=stated_hz) if is_tuned_to_it else stated_hz

    def items(self, progress: Callable[[float], None] | None = None) -> Iterator[_Item]:
        """A `Sampling` begins each file."""
        for number, path in enumerate(self.paths):
            with closing(RecordingRadio(path, self.wanted)) as radio:
                if find_files(Path(path)).data_bytes is None:
                    raise InputError(
                        f"{path}: a report reads its recording twice, so save it first"
                    )
                yield self.tuning.sampling(radio)
                done = 0
                while (piece := radio.read()) is not None:
                    if isinstance(piece, Samples | Loss):
                        yield piece
                    if isinstance(piece, Samples) and progress and radio.total_samples:
                        done += piece.values.size
                        progress((number + min(done / radio.total_samples, 1)) / len(self.paths))


@dataclass
class SurveyedCaptures:
    sampling: Sampling
    seconds: float = 0.0
    cautions: tuple[Caution, ...] = ()
    figures: SurveyResult | None = None
    omissions: list[Omission] = field(default_factory=list)
    #: All that the samples hold, with frequencies as in `sampling`. None with a sent probe.
    wide: SpectrumSum | None = None
    curve: list[LevelPoint] = field(default_factory=list)


def within_reach(captures: Captures) -> tuple[Captures, str | None]:
    """Moves an assumed band down into slow real samples, and says why."""
    contents, tuning = captures.contents(), captures.tuning
    if not (captures.is_band_assumed and (contents.is_real or contents.is_iq_assumed)):
        return captures, None
    rate_hz = contents.sample_rate_hz
    try:
        check_band(rate_hz, tuning.symbol_rate_hz, tuning.real_centre_hz(), True)
    except InputError as shortfall:
        # Two channels hold a sent probe as I and Q, or else the user is asked what they are.
        may_be_iq = contents.is_iq_assumed and rate_hz >= 2 * tuning.symbol_rate_hz
        if not (may_be_iq and holds_a_probe(captures)):
            symbol_rate_hz = float(f"{rate_hz / _SLOW_SAMPLES_PER_SYMBOL:.2g}")
            lower = WantedTuning(symbol_rate_hz, float(f"{rate_hz / 4:.2g}"))
            tuning = replace(lower, signal_dbfs=tuning.signal_dbfs)
            return replace(captures, tuning=tuning), str(shortfall)
    return captures, None


def holds_a_probe(captures: Captures) -> bool:
    captures = replace(captures, tuning=replace(captures.tuning, signal_dbfs=None))
    symbol_rate_hz, symbols = captures.tuning.symbol_rate_hz, 0.0
    for item in captures.items():
        if isinstance(item, Sampling):
            chain, rate_hz = ReceiveChain(item, symbol_rate_hz), item.rate_hz
        elif isinstance(item, Loss):
            chain.skip(item)
        elif any(isinstance(piece, Measured) for piece in chain.process(item)):
            return True
        elif (symbols := symbols + item.values.size / rate_hz * symbol_rate_hz) > _SOUGHT_SYMBOLS:
            break
    return any(isinstance(piece, Measured) for piece in chain.finish())


def survey_captures(
    captures: Captures, progress: Callable[[float], None] | None
) -> SurveyedCaptures:
    """It listens if the tuning has a level, and otherwise takes a sent probe out."""
    symbol_rate_hz, level_dbfs = captures.tuning.symbol_rate_hz, captures.tuning.signal_dbfs
    is_sent, items = level_dbfs is None, captures.items(progress)
    sampling = next(items)
    assert isinstance(sampling, Sampling)
    found, survey = SurveyedCaptures(sampling), NoiseSurvey(symbol_rate_hz, is_sent, WHOLE)
    with closing(LevelTable(symbol_rate_hz, level_dbfs or 0)) as table:
        wide = _WideSpectrum(sampling)
        chain = ReceiveChain(
            sampling,
            symbol_rate_hz,
            level_dbfs,
            tap=None if is_sent else table.keep,
            source_tap=None if is_sent else wide.add,
            survey=survey,
        )
        counts = np.zeros(3)
        for item in items:
            if isinstance(item, Sampling):
                pieces, sampling = chain.begin_capture(item), item
                wide.is_paused = sampling != found.sampling
            elif isinstance(item, Loss):
                pieces = chain.skip(item)
            else:
                pieces = chain.process(item)
                found.seconds += item.values.size / sampling.rate_hz
            counts += LevelPoint.of(0, pieces)[1:4]
        counts += LevelPoint.of(0, chain.finish())[1:4]
        if level_dbfs is not None:
            found.curve = table.points(LevelPoint(level_dbfs, *counts.tolist()))
    found.cautions, found.wide = chain.status().cautions, wide.sum
    for result in survey.take_results():
        if isinstance(result, SurveyResult):
            found.figures = result
        else:
            found.omissions.append(result)
    return found


class _WideSpectrum:
    """Sums the spectrum of the source's own samples. No frame spans a break."""

    def __init__(self, sampling: Sampling) -> None:
        self._sampling = sampling
        self.sum: SpectrumSum | None = None
        #: Set while the samples have another rate or tuning.
        self.is_paused = False

    def add(self, piece: Samples | Loss) -> None:
        if isinstance(piece, Loss) or self.is_paused:
            return
        rate_hz, is_real = self._sampling.rate_hz, self._sampling.is_real
        band_hz = (_LOWEST_SHARE * rate_hz if is_real else -0.499 * rate_hz, 0.499 * rate_hz)
        # A hole in the mains sine would be a click, so the samples are split there.
        bounds = np.r_[-1, np.flatnonzero(~np.isfinite(piece.values)), piece.values.size]
        lengths = np.diff(bounds) - 1
        total = self.sum or SpectrumSum(rate_hz, band_hz, int(lengths.max()))
        for index in np.flatnonzero(lengths >= total.frame):
            values = piece.values[bounds[index] + 1 : bounds[index + 1]]
            # Half of the power of real samples lies at negative frequencies.
            total.add(values * np.complex128(math.sqrt(2) if is_real else 1), np.ones(values.size))
            self.sum = total
