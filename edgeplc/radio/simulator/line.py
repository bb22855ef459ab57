"""A transmitter, a power line and a converter, as a stream of samples.

The line reads no clock. It is made in fixed frames, so a scenario and a seed give the same samples
however they are read or skipped. The receiver learns nothing from it but samples.

It leaves out the mirror image and DC offset of a USRP in real mode, quantisation and phase noise.
Loads switch at once, with no transient.
"""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgeplc._core.simulator import Carrier, add_signal, add_tone
from edgeplc._errors import InputError
from edgeplc.link.transmitter import Transmitter
from edgeplc.link.waveform import PERIOD
from edgeplc.radio.profiles import Profile
from edgeplc.radio.simulator.noise import (
    background_filter,
    band_noise,
    noise_power,
    power_ratio,
    repeating_impulses,
    white_noise,
)
from edgeplc.radio.simulator.scenario import (
    Appliance,
    BandNoise,
    Comb,
    Echo,
    Event,
    Load,
    RepeatingImpulse,
    Scenario,
    Tone,
    TransmitterOff,
)
from edgeplc.radio.simulator.timing import FRAME_S, Frame, Mains, Span, Stream, Switch, sample_at

_DIRECT_PATH = Echo(delay_symbols=0, gain_db=0)

#: Each event, and when it is active in a frame.
_Activity = list[tuple[Event, list[Span]]]


class SimulatedLine:
    """Complex baseband of a line, whose noise and events do not depend on what is sent.

    Without `transmitting`, the samples are the line's noise alone. A `waveform` is one period of
    samples, which is sent in place of the probe and at the same power.
    """

    def __init__(
        self,
        profile: Profile,
        scenario: Scenario,
        seed: int = 1,
        *,
        transmitting: bool = True,
        waveform: ArrayLike | None = None,
    ) -> None:
        ratio = profile.sample_rate_hz / profile.symbol_rate_hz
        if ratio < 4 or ratio % 1:
            raise InputError("the simulator needs a whole number of samples a symbol, 4 or more")
        if seed < 0:
            raise InputError(f"the seed must be 0 or more, not {seed}")
        self.sample_rate_hz = profile.sample_rate_hz
        #: The number of the next sample.
        self.position = 0
        self._scenario, self._seed, self._samples_per_symbol = scenario, seed, int(ratio)
        #: The RMS magnitude that the signal has, or would have, while no load takes any of it.
        self.signal_rms = power_ratio(scenario.level_dbfs / 2)
        self._profile, self._transmitting = profile, transmitting
        if waveform is None:
            probe = Transmitter(profile.sample_rate_hz, profile.symbol_rate_hz)
            waveform = probe.generate(PERIOD * int(ratio))
        self._period = _received_period(waveform, ratio, scenario.echoes)
        self._noise_power = self.signal_rms**2 * ratio / 2 / power_ratio(scenario.ebn0_db)
        self._background_filter = background_filter(
            scenario.background_tilt_db, int(ratio), self._noise_power
        )
        self.mains = Mains(scenario, seed)
        self._switches = [
            Switch(
                event,
                self.mains,
                self.sample_rate_hz,
                np.random.default_rng([n, Stream.SWITCHING, seed]),
            )
            for n, event in enumerate((Appliance(scenario.noise), *scenario.events))
        ]
        self._starts = self._transmitter_starts()
        self._frame_size = round(FRAME_S * self.sample_rate_hz)
        self._frame_index = -1
        self._frame: NDArray[np.complex64] = np.empty(0, np.complex64)

    def generate(self, count: int) -> NDArray[np.complex64]:
        """The next `count` samples, in a new array."""
        samples = np.empty(count, np.complex64)
        done = 0
        while done < count:
            index, offset = divmod(self.position + done, self._frame_size)
            piece = self._frame_at(index)[offset:][: count - done]
            samples[done : done + piece.size] = piece
            done += piece.size
        self.position += count
        return samples

    def skip(self, count: int) -> None:
        """Lets `count` samples go by, at next to no cost."""
        self.position += count

    def _transmitter_starts(self) -> list[tuple[int, float, float]]:
        """The sample, the pattern position and the carrier phase at each transmitter start."""
        random = np.random.default_rng([0, Stream.TRANSMITTER_STARTS, self._seed])
        first = (0, random.uniform(0, self._period.size), random.random())
        restarts = sorted(
            sample_at(event.start_s + event.duration_s, self.sample_rate_hz)
            for event in self._scenario.events
            if isinstance(event, TransmitterOff)
        )
        return [first, *((sample, random.random(), random.random()) for sample in restarts)]

    def _frame_at(self, index: int) -> NDArray[np.complex64]:
        # After a skip, the previous frame is also made, to settle the background's filter.
        for missing in range(max(self._frame_index + 1, index - 1), index + 1):
            frame = Frame(missing, self._frame_size, self.sample_rate_hz, self._seed)
            self._frame_index, self._frame = missing, self._make_frame(frame)
        return self._frame

    def _make_frame(self, frame: Frame) -> NDArray[np.complex64]:
        samples = white_noise(frame.random(Stream.BACKGROUND), frame.size)
        self._background_filter.filter_in_place(samples)
        active = [(switch.event, switch.spans(frame)) for switch in self._switches]
        if self._transmitting:
            self._add_signal(samples, frame, active)
        self._add_noise(samples, frame, active)
        parts = samples.view(np.float32)
        # A recorder has a converter of its own.
        if not self._scenario.recorder and (parts.max() > 1 or parts.min() < -1):
            np.clip(parts, -1, 1, out=parts)
        return samples

    def _add_signal(self, samples: NDArray[np.complex64], frame: Frame, active: _Activity) -> None:
        edges = {edge for _, spans in active for span in spans for edge in span}
        clock_offset = self._scenario.clock_offset_ppm * 1e-6
        step_cycles = self._scenario.carrier_offset_hz / self.sample_rate_hz
        for first, end in pairwise(sorted(edges)):
            events = [e for e, spans in active if any(on <= first < off for on, off in spans)]
            loads = [event for event in events if isinstance(event, Load)]
            if len(loads) < len(events):  # An event that is not a load removes the signal.
                continue
            now = frame.start + first
            started, pattern_position, phase_cycles = next(
                s for s in reversed(self._starts) if s[0] <= now
            )
            age = now - started
            position = pattern_position + age % self._period.size + age * clock_offset
            gain = self.signal_rms * math.prod(power_ratio(-load.loss_db / 2) for load in loads)
            phase_cycles += age * step_cycles % 1 + sum(load.turn_deg for load in loads) / 360
            for path in (_DIRECT_PATH, *(echo for load in loads for echo in load.echoes)):
                path_gain = gain * power_ratio(path.gain_db / 2)
                carrier = Carrier(path_gain, phase_cycles + path.phase_deg / 360, step_cycles)
                delayed = position - path.delay_symbols * self._samples_per_symbol
                add_signal(samples[first:end], self._period, delayed, clock_offset, carrier)

    def _add_noise(self, samples: NDArray[np.complex64], frame: Frame, active: _Activity) -> None:
        sources = [
            (noise, spans)
            for event, spans in active
            if isinstance(event, Load)
            for noise in event.noise
        ]
        power = np.zeros(frame.size, np.float32)
        for stream, (noise, spans) in enumerate(sources, Stream.FIRST_NOISE_SOURCE):
            if not spans:
                continue
            if isinstance(noise, Tone | Comb):
                for tone in self._tones_of(noise):
                    for on, off in spans:
                        add_tone(samples[on:off], self._tone_at(tone, frame.start + on))
            elif isinstance(noise, BandNoise | RepeatingImpulse):
                waveform = (
                    band_noise(noise, self._samples_per_symbol, frame, stream)
                    if isinstance(noise, BandNoise)
                    else repeating_impulses(noise, self._profile, self.mains, frame, stream)
                )
                for on, off in spans:
                    samples[on:off] += math.sqrt(self._noise_power) * waveform[on:off]
            else:
                added = noise_power(noise, self.mains, frame, stream)
                for on, off in spans:
                    power[on:off] += added[on:off]
        noisy = np.flatnonzero(power > 0)
        deviation = np.sqrt(power[noisy]) * np.float32(math.sqrt(self._noise_power / 2))
        samples[noisy] += deviation * white_noise(frame.random(Stream.BURSTS), noisy.size)

    def _tones_of(self, noise: Tone | Comb) -> list[Tone]:
        """The tone itself, or those tones of a comb that lie in the sampled band."""
        if isinstance(noise, Tone):
            return [noise]
        centre_hz, spacing_hz = self._profile.centre_hz, noise.spacing_hz
        first = max(math.ceil((centre_hz - self.sample_rate_hz / 2) / spacing_hz), 1)
        end = math.ceil((centre_hz + self.sample_rate_hz / 2) / spacing_hz)
        return [
            Tone((harmonic * spacing_hz - centre_hz) / self._profile.symbol_rate_hz, noise.power_db)
            for harmonic in range(first, end)
        ]

    def _tone_at(self, tone: Tone, sample: int) -> Carrier:
        step_cycles = tone.offset_symbol_rates / self._samples_per_symbol
        gain = self.signal_rms * power_ratio(tone.power_db / 2)
        return Carrier(gain, sample * step_cycles % 1, step_cycles)


def _received_period(
    waveform: ArrayLike, ratio: float, echoes: tuple[Echo, ...]
) -> NDArray[np.complex64]:
    """One period of the signal with its fixed echoes added, at an RMS of 1."""
    sent = np.ascontiguousarray(waveform, np.complex64)
    if sent.ndim != 1 or not sent.any() or not np.isfinite(sent).all():
        raise InputError("the waveform must be one row of finite samples, not all zero")
    received = sent.copy()
    for echo in echoes:
        path = Carrier(power_ratio(echo.gain_db / 2), echo.phase_deg / 360, 0)
        add_signal(received, sent, -echo.delay_symbols * ratio, 0, path)
    received /= np.sqrt(np.mean(abs(received) ** 2))
    return received
