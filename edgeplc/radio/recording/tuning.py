"""Where in a recording the signal lies."""

from dataclasses import dataclass

from edgeplc._errors import InputError, Option, Remedy
from edgeplc.link.downconverter import check_band
from edgeplc.link.waveform import MIN_SAMPLES_PER_SYMBOL, samples_per_symbol
from edgeplc.radio.profiles import load_profile
from edgeplc.radio.receive_chain import Sampling
from edgeplc.radio.recording.radio import RecordingRadio
from edgeplc.radio.recording.readers.contents import IQ, Contents


@dataclass(frozen=True)
class WantedTuning:
    """What the user says of the signal. Frequencies are those on the line."""

    symbol_rate_hz: float
    profile_centre_hz: float | None = None
    #: It overrides the profile's.
    given_centre_hz: float | None = None
    #: The level of a virtual probe, when listening.
    signal_dbfs: float | None = None

    @classmethod
    def of(
        cls,
        profile: str | None,
        symbol_rate_hz: float | None,
        centre_hz: float | None,
        signal_dbfs: float | None = None,
    ) -> "WantedTuning":
        band = None if profile is None else load_profile(profile)
        if symbol_rate_hz is None:
            if band is None:
                raise InputError("name the band with --profile, or give --symbol-rate")
            symbol_rate_hz = band.symbol_rate_hz
        return cls(symbol_rate_hz, band.centre_hz if band else None, centre_hz, signal_dbfs)

    @property
    def centre_hz(self) -> float | None:
        return self.profile_centre_hz if self.given_centre_hz is None else self.given_centre_hz

    def sampling(self, recording: RecordingRadio) -> Sampling:
        contents = recording.contents
        rate_hz, is_real = contents.sample_rate_hz, contents.is_real
        with recording.naming_the_file():
            centre_hz = self.real_centre_hz() if is_real else self._offset_hz(contents)
            if not (is_real or centre_hz or rate_hz > MIN_SAMPLES_PER_SYMBOL * self.symbol_rate_hz):
                # Plain baseband is best told its fault in samples a symbol.
                samples_per_symbol(rate_hz, self.symbol_rate_hz)
            check_band(rate_hz, self.symbol_rate_hz, centre_hz, is_real)
        return Sampling(rate_hz, is_real, centre_hz, contents.has_full_scale)

    def real_centre_hz(self) -> float:
        if self.centre_hz is None:
            raise InputError(
                "the samples are real, and their band is not known",
                Remedy("name it with ", Option("profile"), " or ", Option("centre_hz")),
            )
        return self.centre_hz

    def is_at_zero_hz(self, contents: Contents, is_sent: bool) -> bool:
        """Whether the signal is taken to lie where complex samples are tuned."""
        is_heeded = contents.tuned_hz and (not is_sent or contents.tuned_by == "user")
        return (
            not contents.is_real and (self.centre_hz if is_heeded else self.given_centre_hz) is None
        )

    def _offset_hz(self, contents: Contents) -> float:
        """Complex samples are taken to be tuned to the signal, unless a centre is given.

        A mistake about that costs a sent probe its lock, but a virtual one locks in any noise. So
        a listener heeds the file's own frequency, and does not guess what two channels are.
        """
        is_listening = self.signal_dbfs is not None
        if is_listening and contents.is_iq_assumed and self._would_fit_if_real(contents):
            raise InputError(
                "its two channels may be two inputs, or I and Q",
                Remedy(Option("channel"), f" takes 1, 2 or {IQ}"),
            )
        centre_hz = self.centre_hz
        if centre_hz is None or self.is_at_zero_hz(contents, not is_listening):
            return 0.0
        if len(contents.tuned_hz) > 1:
            raise InputError("its captures are tuned to different frequencies: split it")
        tuned_hz = next(iter(contents.tuned_hz), 0.0)
        rate_hz = contents.sample_rate_hz
        if abs(centre_hz - tuned_hz) > rate_hz / 2:
            is_offset = centre_hz == self.given_centre_hz and 2 * abs(centre_hz) <= rate_hz
            if is_offset and contents.tuned_by == "wav":
                # Version 1.1 did not read a WAV's tuning, so a centre was given from its 0 Hz.
                return centre_hz
            raise InputError(
                f"its complex samples lie around {tuned_hz:g} Hz, and do not reach "
                f"{centre_hz:g} Hz",
                Remedy("give a frequency within them with ", Option("centre_hz")),
                Remedy("if they were tuned otherwise, say where with ", Option("tuned_hz")),
            )
        return centre_hz - tuned_hz

    def _would_fit_if_real(self, contents: Contents) -> bool:
        return contents.sample_rate_hz > 2 * (self.centre_hz or float("inf"))
